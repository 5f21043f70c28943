"""What ``fit`` returns."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from volconv_gym._display import Part, as_html, as_text, document, png
from volconv_gym._support import InputError, PathLike, user_path
from volconv_gym._support.files import check_destination, write_together
from volconv_gym.fitting._figure import draw
from volconv_gym.fitting._measured import Diagnostics, Measured
from volconv_gym.fitting._printout import printout
from volconv_gym.fitting._records import OpeningHours
from volconv_gym.fitting._toml import as_toml, leaves, scenario_data
from volconv_gym.scenario import Check, Scenario, ScenarioError, TaskCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STILL_NEEDED = "A plan still needs these keys. Put them in the base file (--base), with your own numbers:"


class Fitted:
    """A scenario that was fitted to records, and how far to trust it.

    Attributes:
        check: By task name, the waits in the log as ``recorded``, and those of the fitted scenario as ``modelled``.
            Each has ``on_time``, ``waiting_time`` in hours and ``gave_up_share``, and their errors as ``stderr``.
        agrees: Whether the two agree for every task; ``None`` if the records cannot tell, because they have
            no waits, or too few days to rule out chance.
        notes: Every row that was left out and why, and whatever else may mislead. The most important come first.
        missing: What neither the records nor the base gave, as lines of TOML with example numbers.
        estimates: A ``Measured`` for each estimated number, by names such as ``"volunteers.stay.mean"``. The entries
            of a list count from 0, as in ``"tasks.groceries.arrival_rate.rate.0"``.
    """

    def __init__(
        self,
        tree: dict[str, Any],
        check: Check,
        missing: list[str],
        summary: list[str],
        diagnostics: Diagnostics,
        hours: OpeningHours,
    ) -> None:
        self._scenario = None if missing else Scenario(**scenario_data(tree), check=check)
        self._tree, self._check, self._summary = tree, check, summary
        self._curves, self._hours = diagnostics.curves, hours
        self.check: Mapping[str, TaskCheck] = {task.task: task for task in check.tasks}
        self.agrees, self.notes, self.missing = (
            check.agrees,
            tuple(diagnostics.notes.ranked()),
            tuple(missing),
        )
        self.estimates: dict[str, Measured] = {}
        for key, value in leaves(tree | {"tasks": {task["name"]: task for task in tree["tasks"]}}):
            entries = leaves(dict(enumerate(value)), key) if isinstance(value, list) else [(key, value)]
            self.estimates |= {name: number for name, number in entries if isinstance(number, Measured)}

    @property
    def scenario(self) -> Scenario:
        """The scenario, as ``load_scenario`` reads it from the saved file. It raises if any keys are ``missing``."""
        if self._scenario is None:
            raise ScenarioError("\n".join(self._what_is_missing()))
        return self._scenario

    def plot(self) -> "Figure":
        """The model beside the records: waits and arrivals by hour, stays, work, and the number on site."""
        return draw(self._tree["name"], self._curves, self._hours)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the scenario to a ``.toml`` file, and the figure beside it as ``.png``: both or neither."""
        paths = self.files(path)
        check_destination(paths, overwrite)
        remarks = (*self._summary, *self._what_is_missing(), *self.notes)
        write_together({paths[1]: png(self.plot()), paths[0]: as_toml(self._tree, self._check, remarks)})

    @staticmethod
    def files(path: PathLike) -> list[Path]:
        """The two files that ``save`` writes."""
        if Path(path).suffix.lower() != ".toml":
            raise InputError(f"a scenario file ends in .toml; got {path}")
        return [user_path(path), user_path(path).with_suffix(".png")]

    def to_dict(self) -> dict[str, Any]:
        """What ``volconv fit --json`` prints."""
        return document(
            "fit",
            version=2,
            agrees=self.agrees,
            check={name: task.model_dump(exclude={"task"}) for name, task in self.check.items()},
            scenario=self._scenario and self._scenario.to_dict(),
            missing=list(self.missing),
            estimates={
                name: {"value": each.value, "stderr": each.stderr, "rows": each.rows}
                for name, each in self.estimates.items()
            },
            notes=list(self.notes),
        )

    def _what_is_missing(self) -> list[str]:
        return [_STILL_NEEDED, *(f"  {line}" for line in self.missing)] if self.missing else []

    def _parts(self) -> list[Part]:
        return printout(self._check, self._tree, self._summary, self.notes, self._what_is_missing())

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())
