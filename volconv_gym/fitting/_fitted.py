"""What ``fit`` returns."""

import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volconv_gym._display import Grid, Part, as_html, as_text, document, png
from volconv_gym._support import InputError, PathLike, user_path
from volconv_gym._support.files import check_destination, write_together
from volconv_gym.fitting._figure import draw
from volconv_gym.fitting._numbers import Findings, Measured
from volconv_gym.fitting._records import OpeningHours
from volconv_gym.fitting._toml import as_toml, leaves, shown, values
from volconv_gym.scenario import Scenario, scenario_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fitted:
    """A scenario that was fitted to records, and how far to trust it.

    Attributes:
        scenario: Equal to what ``load_scenario`` reads from the saved file.
        notes: Every row that was left out and why, and whatever else may mislead.
        estimates: A ``Measured`` for each estimated number, by names such as ``"volunteers.stay.mean"``. The entries
            of a list count from 0, as in ``"tasks.groceries.arrival_rate.rate.0"``.
    """

    def __init__(
        self, tree: dict[str, Any], summary: list[str], found: Findings, hours: OpeningHours
    ) -> None:
        self._hours = hours
        self.scenario = Scenario(**values(tree))
        self.notes = (*found.notes.texts, *scenario_notes(self.scenario))
        self._tree, self._summary, self._found = tree | {"version": self.scenario.version}, summary, found
        tables = {"volunteers": tree["volunteers"], "tasks": {task["name"]: task for task in tree["tasks"]}}
        self._fields = dict(leaves(tables))
        self.estimates: dict[str, Measured] = {
            name: number
            for key, value in self._fields.items()
            for name, number in (
                leaves(dict(enumerate(value)), key) if isinstance(value, list) else [(key, value)]
            )
            if isinstance(number, Measured)
        }

    def plot(self) -> "Figure":
        """The model beside the records: arrivals by hour, stays, work, and the number on site."""
        return draw(self.scenario.name, self._found.curves, self._hours)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario to a ``.toml`` file, and the figure beside it as ``.png``: both or neither."""
        paths = self.files(path)
        check_destination(paths, overwrite)
        notes = [
            textwrap.fill(note, 110, initial_indent="# ", subsequent_indent="#   ") for note in self.notes
        ]
        text = as_toml(self._tree, [*(f"# {line}" for line in self._summary), *notes])
        write_together({paths[1]: png(self.plot()), paths[0]: text})

    @staticmethod
    def files(path: PathLike) -> list[Path]:
        """The two files that ``save`` writes."""
        if Path(path).suffix.lower() != ".toml":
            raise InputError(f"a scenario file ends in .toml; got {path}")
        return [user_path(path), user_path(path).with_suffix(".png")]

    def to_dict(self) -> dict[str, Any]:
        """What ``volconv fit --json`` prints."""
        estimates = {
            name: {"value": each.value, "stderr": each.stderr, "rows": each.rows}
            for name, each in self.estimates.items()
        }
        return document("fit", scenario=self.scenario.to_dict(), estimates=estimates, notes=list(self.notes))

    def _parts(self) -> list[Part]:
        rows, rates = [], {}
        for key, value in self._fields.items():
            name = key.removeprefix("tasks.").replace(".", " ").replace("_", " ")
            if key.endswith(".rate") and isinstance(value[0], Measured):
                rates[name.removesuffix(" arrival rate rate").replace("volunteers", "volunteer batches")] = (
                    value
                )
            elif key == "volunteers.batch_weights" and isinstance(value[0], Measured):
                rows += [[f"share of batches, {n.label}", *shown(n), f"{n.rows:,}"] for n in value if n.value]
            elif isinstance(value, Measured):
                law = self._fields.get(key.removesuffix("mean") + "distribution")
                rows.append([name + (f" ({law.value})" if law else ""), *shown(value), f"{value.rows:,}"])
        parts: list[Part] = [*self._summary, ""]
        if rates:
            by_hour = [
                [hour[0].label, *(" ".join(shown(n)) for n in hour)]
                for hour in zip(*rates.values(), strict=True)
            ]
            parts += [Grid(["arrivals per hour", *rates], by_hour), ""]
        parts += [Grid(["", "estimate", "standard error", "rows"], rows), ""] if rows else []
        return [*parts, *(f"Note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())
