"""The arrivals of one kind, with the time for which they were watched, and ratios whose errors come from the days."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._records import HOUR, Records, Visits


def ratio_over_days(counts: Array, exposures: Array, least_variance: float) -> tuple[float, float]:
    """The ratio of two totals over days, and its standard error.

    The error treats each day as one observation. Its variance is never taken below ``least_variance``, which is
    what the model itself implies for the total of ``counts``.
    """
    days, value = np.count_nonzero(exposures), counts.sum() / exposures.sum()
    scatter = np.sum((counts - value * exposures) ** 2) * days / max(days - 1, 1)
    return float(value), float(np.sqrt(max(scatter, least_variance)) / exposures.sum())


class Stream(NamedTuple):
    """Arrivals that were counted day by day. The ``edges`` of periods are always seconds from opening.

    Attributes:
        watched: For each of the ``days``, the start and the end of the time in which arrivals count.
        dispersion: The variance ÷ the mean of a count. It is 1 for Poisson arrivals, and more with bunches.
        levels: For each of the ``days``, its rates ÷ those of the day that the scenario is for.
        trend_error: What an uncertain slope adds to the error of that day's rates, as a share; 0 if all is steady.
        open_clock: Takes seconds from opening, with a row for each day, and reads a clock that stops while the door
            is shut.
    """

    arrivals: Visits
    days: Array
    watched: Array
    dispersion: float
    levels: Array
    trend_error: float = 0.0
    open_clock: Callable[[Array], Array] = np.asarray

    @classmethod
    def of(cls, arrivals: Visits, records: Records, dispersion: float = 1.0) -> Self:
        days = records.days[arrivals.kind]
        return cls(arrivals, days, records.watched[arrivals.kind], dispersion, np.ones(len(days)))

    def counts(self, edges: Array, weights: Array | None = None) -> Array:
        """A row for each day, and a column for each period."""
        day, time = np.searchsorted(self.days, self.arrivals.day), self.arrivals.time
        is_watched = (time >= self.watched[day, 0]) & (time < self.watched[day, 1])
        periods = len(edges) - 1
        cell = day * periods + np.searchsorted(edges[1:-1], time, "right")
        counted = is_watched if weights is None else is_watched * weights
        return np.bincount(cell, counted, len(self.days) * periods).reshape(-1, periods)

    def hours(self, edges: Array) -> Array:
        """The hours behind each of ``counts``. An hour at half the level counts as half an hour."""
        watched = self.open_clock(np.clip(edges, self.watched[:, :1], self.watched[:, 1:]))
        return np.asarray(np.diff(watched) / HOUR * self.levels[:, None])
