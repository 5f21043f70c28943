"""Rates of arrival, with errors that take each day as one observation."""

from typing import Any

import numpy as np
from scipy import stats

from volconv_gym._support import Array
from volconv_gym.fitting._numbers import Curve, Findings, Measured, Remarked
from volconv_gym.fitting._records import HOUR, Records, Visits


def ratio(counts: Array, exposures: Array, least_variance: float) -> tuple[float, float]:
    """The ratio of two totals over days. Its error is from the days' scatter, but never below the model's own."""
    days, value = len(counts), counts.sum() / exposures.sum()
    scatter = np.sum((counts - value * exposures) ** 2) * days / max(days - 1, 1)
    return float(value), float(np.sqrt(max(scatter, least_variance)) / exposures.sum())


def arrival_rate(what: str, arrivals: Visits, rows_each: Array, records: Records, found: Findings) -> Any:
    """By hour or steady. Each arrival stands for ``rows_each`` rows of its table."""
    hours, days = records.hours, records.days[arrivals.kind]
    edges, widths = hours.edges, np.diff(hours.edges) / HOUR
    period = np.searchsorted(edges, arrivals.time, "right") - 1
    cell = np.searchsorted(days, arrivals.day) * len(widths) + period
    counts = np.bincount(cell, minlength=len(days) * len(widths)).reshape(len(days), -1)
    rows = np.bincount(period, rows_each, len(widths))

    def rate(by_day: Array, width: float, rows: float, label: str = "") -> Measured:
        return Measured(*ratio(by_day, np.full(len(days), width), max(by_day.sum(), 1)), int(rows), label)

    starts = [hours.label(edge) for edge in edges[:-1]]
    hourly = [rate(*each) for each in zip(counts.T, widths, rows, starts, strict=True)]
    steady = rate(counts.sum(axis=1), widths.sum(), rows.sum())
    shown = [steady] * len(hourly) if found.steady else hourly
    recorded, fitted, errors = np.array(
        [[h.value, s.value, s.stderr] for h, s in zip(hourly, shown, strict=True)]
    ).T
    found.curves.append(Curve(f"Arrivals: {what}", "per hour", edges / HOUR, recorded, fitted, errors))
    _warn_of_scatter(what, counts, found)
    if found.steady:
        found.notes.warn_if_thin(f"the rate of {what}", len(arrivals), "arrivals")
        return steady
    found.notes.warn_if_thin(f"a usual hour's rate of {what}", int(np.median(counts.sum(axis=0))), "arrivals")
    return {"from_hour": Remarked(starts, "each rate holds until the next"), "rate": hourly}


def _warn_of_scatter(what: str, counts: Array, found: Findings) -> None:
    for unit, cells in (
        ("an hour's", counts[:, counts.any(axis=0)]),
        ("a day's", counts.sum(axis=1)[:, None]),
    ):
        freedom = (len(cells) - 1) * cells.shape[1]
        excess = np.sum((cells - cells.mean(axis=0)) ** 2 / cells.mean(axis=0)) / max(freedom, 1)
        if excess > 1.2 and stats.chi2.sf(excess * freedom, freedom) < 0.001:
            found.notes.add(
                f"The arrivals of {what} vary more from day to day than Poisson arrivals would: {unit} count has "
                f"{excess:.1f} times the variance. The errors allow for that, but the scenario has only average days, "
                "so a plan will do worse than it says on busy ones."
            )
            return
