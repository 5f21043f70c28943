"""The rows of a comparison, and what their gaps are measured from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from volconv_gym.baselines import LowerBound, Solution
from volconv_gym.evaluation import AdmissionMap, Estimate, PolicyLike, Profile, Report
from volconv_gym.scenario import Scenario, suggest

Yardstick = Literal["optimal", "bound", "row"]


@dataclass(frozen=True, eq=False)
class Row:
    """One policy's place in a comparison.

    Attributes:
        name: Its label in the table.
        policy: The policy that was scored.
        report: Its ``Report``.
        gap: The percentage by which its cost exceeds the table's reference.
        difference: Its cost minus the reference's, with a standard error and a 95% interval.
        profile: On a day, its expected course hour by hour.
    """

    name: str
    policy: PolicyLike = field(repr=False)
    report: Report = field(repr=False)
    gap: float = math.nan
    difference: Estimate | None = field(default=None, repr=False)
    profile: Profile | None = field(default=None, repr=False)
    _admissions: AdmissionMap | None = field(default=None, repr=False)
    _deterministic: bool = field(default=True, repr=False)
    _sees_outlook: bool = field(default=False, repr=False)

    @property
    def cost(self) -> float:
        """The report's cost."""
        return self.report.cost

    def _at_optimum(self, solution: Solution[Scenario]) -> "Row":
        """A day's stored policy changes only between slices, and so costs a trace more than the optimum."""
        if solution.scenario.horizon is None:
            return self
        return replace(self, report=replace(self.report, cost=solution.cost))


class ComparisonRows(Mapping[str, Row]):
    """What the sentences and the figures read of a ``Comparison``."""

    def __init__(
        self,
        scenario: Scenario,
        rows: Sequence[Row],
        reference: Row | LowerBound | None,
        notes: Sequence[str],
        settings: dict[str, Any],
    ) -> None:
        self.scenario, self.notes, self._settings = scenario, tuple(notes), settings
        self._rows = {row.name: _measured(row, reference or rows[0]) for row in rows}
        self._yardstick: Yardstick = "bound" if isinstance(reference, LowerBound) else "row"
        if reference is not None and settings["method"] == "exact":
            self._yardstick = "optimal"
        reference = reference or next(iter(rows), None)
        self.reference = (
            self._rows.get(reference.name, reference) if isinstance(reference, Row) else reference
        )

    def __getitem__(self, name: str) -> Row:
        if name not in self._rows:
            raise KeyError(f"there is no row named {name!r}. {suggest(str(name), self._rows)}")
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _measured(row: Row, reference: Row | LowerBound) -> Row:
    best = reference.report if isinstance(reference, Row) else reference
    return replace(row, gap=row.report.gap(best), difference=row.report.difference(best))
