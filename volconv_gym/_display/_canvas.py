"""What all figures share. matplotlib loads only when one is drawn."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@contextmanager
def house_style() -> Iterator[None]:
    """For everything that is drawn inside. Dollar signs in a name are not mathematics."""
    import matplotlib

    style = {"text.parse_math": False, "font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style):  # type: ignore[arg-type]
        yield


def panels(count: int, most_columns: int, size: tuple[float, float]) -> tuple["Figure", list["Axes"]]:
    """A figure with ``count`` panels of ``size`` inches each, in lines of about equal length."""
    from matplotlib.figure import Figure

    lines = math.ceil(count / most_columns)
    columns = math.ceil(count / lines)
    figure = Figure(figsize=(max(size[0] * columns, 7), size[1] * lines + 0.8), layout="constrained")
    # So that a notebook shows it even if pyplot was never imported.
    figure._repr_png_ = partial(png, figure)  # type: ignore[attr-defined]
    return figure, [figure.add_subplot(lines, columns, number + 1) for number in range(count)]


def png(figure: "Figure") -> bytes:
    """The figure as the content of a PNG file."""
    return _saved(figure, format="png", dpi=120)


def svg(figure: "Figure") -> str:
    """The figure as an element of a web page. Its text stays text, and the same figure gives the same element."""
    import matplotlib

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "volconv"}):
        text = _saved(
            figure, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"])
        ).decode()
    return text[text.index("<svg") :]


def _saved(figure: "Figure", **options: Any) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():  # a letter that the font lacks is no reason to warn
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, **options)
    return buffer.getvalue()
