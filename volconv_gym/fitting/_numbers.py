"""Estimates with their errors, and the findings that the fit gathers. Errors take each day as one observation."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._hours import Hours
from volconv_gym.fitting._table import HOUR

THIN = 30


@dataclass(frozen=True)
class Measured:
    """A number from the records, in the scenario's units, with its standard error and the rows that it rests on."""

    value: float
    stderr: float
    rows: int
    label: str = field(default="", repr=False)
    is_duration: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Remarked:
    """A value that has no standard error, and where it came from."""

    value: Any
    remark: str


class Curve(NamedTuple):
    """One panel of the figure. With ``errors``, the fitted values hold between the ``x``."""

    title: str
    unit: str
    x: Array
    recorded: Array
    fitted: Array
    errors: Array | None = None


@dataclass
class Findings:
    hours: Hours
    steady: bool
    timezone: str | None
    notes: list[str] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)

    def warn_if_thin(self, what: str, count: int, unit: str) -> None:
        if count < THIN:
            self.notes.append(f"Thin data: {what} rests on only {count} {unit}. It and its error are rough.")


def ratio(counts: Array, exposures: Array, least_variance: float) -> tuple[float, float]:
    """The ratio of two totals over days. Its error is from the days' scatter, but never below the model's own."""
    days, value = len(counts), counts.sum() / exposures.sum()
    scatter = np.sum((counts - value * exposures) ** 2) * days / max(days - 1, 1)
    return float(value), float(np.sqrt(max(scatter, least_variance)) / exposures.sum())


def arrival_rate(what: str, arrivals: pd.DataFrame, days: Array, found: Findings) -> Any:
    """By hour or steady. ``arrivals`` has each one's ``day``, ``time`` and number of ``rows``."""
    edges, widths = found.hours.edges, np.diff(found.hours.edges) / HOUR
    period = np.searchsorted(edges, arrivals["time"], "right") - 1
    cell = np.searchsorted(days, arrivals["day"]) * len(widths) + period
    counts = np.bincount(cell, minlength=len(days) * len(widths)).reshape(len(days), -1)
    rows = np.bincount(period, arrivals["rows"], len(widths))

    def rate(by_day: Array, hours: float, rows: float, label: str = "") -> Measured:
        return Measured(*ratio(by_day, np.full(len(days), hours), max(by_day.sum(), 1)), int(rows), label)

    starts = [found.hours.label(edge) for edge in edges[:-1]]
    hourly = [rate(*each) for each in zip(counts.T, widths, rows, starts, strict=True)]
    steady = rate(counts.sum(axis=1), widths.sum(), rows.sum())
    shown = [steady] * len(hourly) if found.steady else hourly
    recorded, fitted, errors = np.array(
        [[h.value, s.value, s.stderr] for h, s in zip(hourly, shown, strict=True)]
    ).T
    found.curves.append(Curve(f"Arrivals: {what}", "per hour", edges / HOUR, recorded, fitted, errors))
    _warn_of_scatter(what, counts, found)
    if found.steady:
        found.warn_if_thin(f"the rate of {what}", len(arrivals), "arrivals")
        return steady
    found.warn_if_thin(f"a usual hour's rate of {what}", int(np.median(counts.sum(axis=0))), "arrivals")
    return {"from_hour": Remarked(starts, "each rate holds until the next"), "rate": hourly}


def _warn_of_scatter(what: str, counts: Array, found: Findings) -> None:
    for unit, cells in (
        ("an hour's", counts[:, counts.any(axis=0)]),
        ("a day's", counts.sum(axis=1)[:, None]),
    ):
        freedom = (len(cells) - 1) * cells.shape[1]
        excess = np.sum((cells - cells.mean(axis=0)) ** 2 / cells.mean(axis=0)) / max(freedom, 1)
        if excess > 1.2 and stats.chi2.sf(excess * freedom, freedom) < 0.001:
            found.notes.append(
                f"The arrivals of {what} vary more from day to day than Poisson arrivals would: {unit} count has "
                f"{excess:.1f} times the variance. The errors allow for that, but the scenario has only average days, "
                "so a plan will do worse than it says on busy ones."
            )
            return
