"""The rows of a comparison, and what their gaps are measured from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from volconv_gym.baselines import LowerBound, Solution
from volconv_gym.evaluation import Choices, Estimate, PolicyLike, Profile, Report, estimate_mean, mean_report
from volconv_gym.models import is_day
from volconv_gym.scenario import suggest

Yardstick = Literal["optimal", "bound", "row"]


@dataclass(frozen=True, eq=False)
class Row:
    """One policy's place in a comparison, or the mean place of one learner's seeds.

    Attributes:
        name: Its label in the table.
        policy: The policy that was scored. Of several seeds it is the one with the median cost, which figures show.
        report: Its ``Report``, or on a model its ``ModelReport``.
        gap: The percentage by which its cost exceeds the table's reference.
        difference: Its cost minus the reference's, with a standard error and a 95% interval.
        profile: On a day, its expected course hour by hour.
        seeds: A row for each seed, if a list of policies was given.
    """

    name: str
    policy: PolicyLike = field(repr=False)
    report: Report = field(repr=False)
    gap: float = math.nan
    difference: Estimate | None = field(default=None, repr=False)
    profile: Profile | None = field(default=None, repr=False)
    seeds: tuple["Row", ...] = field(default=(), repr=False)
    _choices: Choices | None = field(default=None, repr=False)
    _reference: Report | LowerBound | None = field(default=None, repr=False)
    _is_from_optimum: bool = field(default=False, repr=False)
    _deterministic: bool = field(default=True, repr=False)
    _sees_outlook: bool = field(default=False, repr=False)

    @property
    def cost(self) -> float:
        """The report's cost."""
        return self.report.cost

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """The confidence interval of ``gap``. It covers the spread between seeds, and any error of simulation."""
        if self._reference is None or not 0 < (reference := abs(self._reference.cost)) < math.inf:
            return self.gap, self.gap
        low, high = self._difference(confidence)[2:]
        if self._is_from_optimum and self.report.exact:  # no learner's true mean is below the optimum
            low = max(low, min(self.cost - self._reference.cost, 0.0))
        return 100 * low / reference, 100 * high / reference

    def _difference(self, confidence: float = 0.95) -> Estimate:
        """Seeds meet the same simulated runs, so the spread between them leaves out the error that they share."""
        of_mean = self.report.difference(self._reference, confidence)
        if len(self.seeds) < 2 or not math.isfinite(of_mean.mean):
            return of_mean
        between = estimate_mean(np.array([seed.cost for seed in self.seeds]), confidence)
        margin = math.hypot(between.high - between.mean, of_mean.high - of_mean.mean)
        error = math.hypot(between.stderr, of_mean.stderr)
        return Estimate(of_mean.mean, error, of_mean.mean - margin, of_mean.mean + margin)

    def _at_optimum(self, solution: Solution[Any]) -> "Row":
        """A day's stored policy changes only between slices, and so costs a trace more than the optimum."""
        if not is_day(solution.scenario):
            return self
        return replace(self, report=replace(self.report, cost=solution.cost))


def over_seeds(name: str, seeds: Sequence[Row]) -> Row:
    """One row for a learner, from the rows of its seeds."""
    median = sorted(seeds, key=lambda seed: seed.cost)[len(seeds) // 2]
    return replace(median, name=name, report=mean_report([seed.report for seed in seeds]), seeds=tuple(seeds))


class ComparisonRows(Mapping[str, Row]):
    """What the sentences and the figures read of a ``Comparison``."""

    def __init__(
        self,
        scenario: Any,
        rows: Sequence[Row],
        reference: Row | LowerBound | None,
        notes: Sequence[str],
        settings: dict[str, Any],
    ) -> None:
        self.scenario, self.notes, self._settings = scenario, tuple(notes), settings
        self._yardstick: Yardstick = "bound" if isinstance(reference, LowerBound) else "row"
        if isinstance(reference, Row) and reference.report.exact:
            self._yardstick = "optimal"
        self._rows = {
            row.name: _measured(
                replace(row, _is_from_optimum=self._yardstick == "optimal"), reference or rows[0]
            )
            for row in rows
        }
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
    seeds = tuple(_measured(seed, reference) for seed in row.seeds)
    row = replace(row, gap=row.report.gap(best), seeds=seeds, _reference=best)
    return replace(row, difference=row._difference())
