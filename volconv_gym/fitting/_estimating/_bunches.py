"""Whether customers come in bunches, and how large these are.

With geometric bunches of mean size m, the counts in short bins have 2m − 1 times the variance of Poisson counts. That
variance is measured around a straight line through the bins of each cell, which is one period of one day. So busy
days, busy hours and a rate that climbs within an hour do not look like bunches.

The variance beyond Poisson's comes from pairs of customers who share a bin. In a cell with n customers in k bins, count
those pairs, take away what the line explains, and multiply by k ÷ (k − 2). That has the mean (m − 1) × n. Without
bunches, its variance is n(n − 1) ÷ 2 ÷ (k − 2).
"""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._clock import between_first_and_last, clock_tick
from volconv_gym.fitting._estimating._arrivals import period_edges
from volconv_gym.fitting._estimating._stream import Stream, ratio_over_days
from volconv_gym.fitting._measured import Measured
from volconv_gym.fitting._records import MINUTE, Log, Records

# An hour must hold a whole number of bins, and more than the two that a line would pass through.
_BIN_WIDTHS = np.array([0.25, 0.5, 1, 2, 3, 5, 10, 15]) * MINUTE
_USUAL_SERVICE = 5 * MINUTE
# If this share of the times are round, as when people write them by hand, a bin must hold a whole step.
_MOSTLY_ROUND = 0.6
# Bunches are reported if they are this large, and stand out from Poisson arrivals by this many standard errors.
_LEAST_MEAN, _CLEARLY_NOT_POISSON = 1.1, 3.5
# They must also stand out from the scatter between cells, so that one rush does not make a rule.
_CLEARLY_USUAL = 2


def mean_bunch(own: Log, everyone: Log, records: Records) -> Measured | None:
    """The mean size of a bunch of one task's customers; ``None`` unless they clearly come in bunches."""
    width = _bin_width(own)
    if width is None:
        return None
    customers, extra_pairs, poisson_variance = _extra_pairs(*_bins(own, everyone, records, width))
    if not poisson_variance:
        return None
    companions, error = ratio_over_days(extra_pairs, customers, poisson_variance)
    is_clear = extra_pairs.sum() > _CLEARLY_NOT_POISSON * np.sqrt(poisson_variance)
    if not is_clear or companions < max(_LEAST_MEAN - 1, _CLEARLY_USUAL * error):
        return None
    return Measured(1 + companions, error, int(customers.sum()))


def dispersion_of(bunch: Measured | None) -> float:
    """The variance ÷ the mean of a count of customers."""
    return 1.0 if bunch is None else 2 * bunch.value - 1


def _bin_width(log: Log) -> float | None:
    """About one service, since the members of a real bunch come a little apart. ``None`` if the clock is too coarse."""
    services = (log.left - log.started)[log.left > log.started]
    service = services.mean() if len(services) else _USUAL_SERVICE
    widths = _BIN_WIDTHS[_BIN_WIDTHS % clock_tick(log.came, share=_MOSTLY_ROUND) == 0]
    return float(widths[np.abs(np.log(widths / service)).argmin()]) if len(widths) else None


def _bins(own: Log, everyone: Log, records: Records, width: float) -> tuple[Array, Array, Array]:
    """For each bin that was surely watched: its customers, its place in the day, and the number of its cell."""
    stream = Stream.of(own, records)
    stream = stream._replace(watched=between_first_and_last(everyone, stream.days))
    edges, periods = np.arange(0, records.hours.length + width, width), period_edges(stream, records.hours)
    day, place = np.nonzero((edges[:-1] >= stream.watched[:, :1]) & (edges[1:] <= stream.watched[:, 1:]))
    period = np.searchsorted(periods, edges[place], "right")
    cell = np.unique(day * len(periods) + period, return_inverse=True)[1]
    return stream.counts(edges)[day, place], place, cell


def _extra_pairs(counts: Array, place: Array, cell: Array) -> tuple[Array, Array, float]:
    """Each cell's customers and extra pairs, and the variance of the sum of those pairs if there are no bunches."""

    def by_cell(values: Array) -> Array:
        return np.bincount(cell, values)

    bins, customers = np.bincount(cell), by_cell(counts)
    offset = place - (by_cell(place) / bins)[cell]
    all_pairs = customers * (customers - 1) / 2
    in_same_bin = by_cell(counts * (counts - 1) / 2)
    of_slope = (by_cell(offset * counts) ** 2 - by_cell(offset**2 * counts)) / 2
    can_tell = bins > 2
    bins, all_pairs = bins[can_tell], all_pairs[can_tell]
    explained = all_pairs / bins + of_slope[can_tell] / by_cell(offset**2)[can_tell]
    extra_pairs = (in_same_bin[can_tell] - explained) * bins / (bins - 2)
    return customers[can_tell], extra_pairs, float(np.sum(all_pairs / (bins - 2)))
