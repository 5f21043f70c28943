"""Draw a scene with matplotlib."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from volconv_gym._support import Array
from volconv_gym.envs._scene import Scene

_COLOURS = {
    "customers": ["#b3541e", "#f3c6a5"],
    "volunteers": ["#1f5f99", "#b5d3ee"],
    "items": ["#2e7d4f", "#b9e0c7"],
    "door": ["#4d4d4d"] * 2,
}
_LONGEST_LABEL = 16


class Picture:
    def __init__(self, rows: int, in_window: bool) -> None:
        # An even number of pixels, as video encoders need.
        size = (6.4, (0.48 if rows <= 18 else 0.32) * (rows + 3))
        if in_window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=size, dpi=100)
        else:
            self._figure = Figure(figsize=size, dpi=100)
        self._in_window = in_window
        self.has_window = self._figure.canvas.required_interactive_framework is not None
        self._axes = self._figure.add_axes((0.0, 0.0, 1.0, 1.0))

    def pixels(self, scene: Scene) -> Array:
        self._draw(scene)
        canvas = FigureCanvasAgg(self._figure)
        canvas.draw()  # type: ignore[no-untyped-call]
        return np.array(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]

    def show(self, scene: Scene, seconds: float) -> None:
        self._draw(scene)
        self._figure.show()
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._in_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _draw(self, scene: Scene) -> None:
        rows = scene.rows
        for artist in [*self._axes.texts, *self._axes.collections]:
            artist.remove()
        self._axes.set(xlim=(0, 1), ylim=(len(rows) + 2, -1))
        self._axes.set_axis_off()
        unit = 0.44 / max(20, *(row.active + row.inactive for row in rows if row.kind != "items"))
        self._write(0.03, -0.2, scene.title, "bold")
        for line, row in enumerate(rows, start=1):
            label = row.label if len(row.label) <= _LONGEST_LABEL else row.label[: _LONGEST_LABEL - 1] + "…"
            self._write(0.03, line - 0.2, label)
            # A large stock is cut short, or it would dwarf the people.
            active, whole = (min(count * unit, 0.44) for count in (row.active, row.active + row.inactive))
            spans = [(0.22, active), (0.22 + active, whole - active)]
            self._axes.broken_barh(spans, (line - 0.5, 0.6), facecolors=_COLOURS[row.kind], linewidth=0)
            self._write(0.68, line - 0.2, row.caption)
        self._write(0.03, len(rows) + 1, f"Last decision: {scene.last_decision}")

    def _write(self, x: float, y: float, text: str, weight: str = "normal") -> None:
        self._axes.text(x, y, text, va="center", fontsize=10, fontweight=weight, parse_math=False)
