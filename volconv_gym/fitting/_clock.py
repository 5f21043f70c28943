"""Facts about times on a wall clock that both reading and estimating need."""

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._notes import Notes, option
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Rows, Visits

_TICKS = (5, 15, 60, 300, 600, 900, 1_800, 3_600)
_ENOUGH_MOMENTS = 50_000
# To find a day's hours, this share of its arrivals is ignored at each end.
TRIMMED_SHARE = 0.01
# Hours count as shorter if they miss this share of all arrivals, with this log-likelihood ratio.
_LEAST_MISSED_SHARE, _LEAST_EVIDENCE = 0.15, 12
_SHORT_BIN = 5 * MINUTE


def clock_tick(moments: Array, negligible: float = 0.0, share: float = 0.95) -> int:
    """The resolution of the clock, in seconds: the longest step of which this ``share`` of the moments are multiples.

    A step of up to ``negligible`` seconds is accepted whatever the moments are.
    """
    known = moments[~np.isnan(moments)]
    known = known[:: 1 + len(known) // _ENOUGH_MOMENTS]
    for tick in reversed(_TICKS):
        if tick <= negligible or (len(known) and np.mean(known % tick == 0) > share):
            return tick
    return 1


def is_spike_at_zero(lengths: Array) -> Array:
    """Which lengths are 0, but only if there are too many of them to be short lengths that were rounded down."""
    is_zero = lengths == 0
    just_above = (lengths > 0) & (lengths <= 2 * clock_tick(lengths[lengths > 0]))
    return np.asarray(is_zero & (is_zero.sum() > 2 * just_above.sum() + 3))


def share_of_day_covered(times: Array, group: Array, trimmed: float = 0.0) -> Array:
    """For each group of times of day, the share of all times that lie between its first and its last."""
    by_group, everyone = pd.Series(times).groupby(group), np.sort(times)
    first, last = by_group.quantile(trimmed), by_group.quantile(1 - trimmed)
    return np.asarray(
        (np.searchsorted(everyone, last, "right") - np.searchsorted(everyone, first)) / len(times)
    )


def has_shorter_hours(times: Array, group: Array) -> Array:
    """For each group, whether its first and last times leave out far more of all the times than chance explains."""
    covered = share_of_day_covered(times, group, TRIMMED_SHARE) + 2 * TRIMMED_SHARE
    log_likelihood_ratio = np.bincount(group) / _clumping(times, group) * -np.log(covered)
    return np.asarray((1 - covered > _LEAST_MISSED_SHARE) & (log_likelihood_ratio > _LEAST_EVIDENCE))


def _clumping(times: Array, group: Array) -> float:
    """Roughly the variance ÷ the mean of the counts in short bins, and at least 1. So many rows are one piece of
    evidence.

    Each bin is set against the next but one, so the rate cancels. The first is left out, since it may hold a line.
    """
    bins = (times // _SHORT_BIN).astype(int)
    width = bins.max() + 1
    counts = np.bincount(group * width + bins, minlength=(group.max() + 1) * width).reshape(-1, width)
    earlier, later = counts[:, 1:-2], counts[:, 3:]
    return max(float(np.sum((earlier - later) ** 2) / max(np.sum(earlier + later), 1)), 1.0)


def between_first_and_last(visits: Visits, days: Array) -> Array:
    """For each day, the start and the end of the time between its first and its last arrival, in seconds from opening.

    Those two arrivals are outside it: a span that was chosen to hold them would overstate the rate.
    """
    times = pd.Series(visits.time).groupby(visits.day).agg(["min", "max"]).reindex(days, fill_value=0)
    end = times["max"].to_numpy()
    return np.column_stack([np.minimum(times["min"].to_numpy() + clock_tick(visits.came), end), end])


def is_spike(moments: Array) -> Array:
    """Which moments fall on a minute of the day that has far more moments than any other within half an hour."""
    known = ~np.isnan(moments)
    minutes = (np.where(known, moments, 0) % DAY // MINUTE).astype(int)
    counts = np.bincount(minutes[known], minlength=1440)
    around = np.max([np.roll(counts, shift) for shift in range(-30, 31) if shift], axis=0)
    return np.asarray(known & (counts > 3 * np.maximum(around, 1))[minutes])


def wall_seconds(moments: pd.DatetimeIndex) -> Array:
    return np.asarray((moments.tz_localize(None) - pd.Timestamp(0)) / pd.Timedelta(seconds=1))


def true_spans(
    rows: Rows, start: Array, end: Array, timezone: str | None, notes: Notes
) -> tuple[Array, Array]:
    """Starts and ends whose differences are true lengths, even across a change of the clocks.

    Without a time zone they are returned as they are, with a note on the rows that such a change may affect.
    """
    if timezone:
        true_start, true_end = _in_utc(start, timezone), _in_utc(end, timezone)
        is_lost = np.isnan(true_start + true_end) & ~np.isnan(start + end)
        notes.about(
            rows,
            is_lost,
            "a time falls in the hour when the clocks changed, so the row counts only as an arrival",
        )
        return true_start, true_end
    midnight = (end - HOUR) // DAY * DAY
    night = pd.to_datetime(midnight, unit="s")
    may_change = (night.day_of_week == 6) & night.month.isin([3, 4, 9, 10, 11])
    notes.about(
        rows,
        may_change & (start < midnight + 3 * HOUR),
        "the times span a Sunday night in spring or autumn, so a length is an hour off if the clocks "
        f"changed. To allow for that, give the time zone, as in {option('timezone', 'America/Chicago')}",
        severity=0.3,
    )
    return start, end


def _in_utc(wall: Array, timezone: str) -> Array:
    """The same moments in UTC. They are NaN in the hour that a change of the clocks repeats or skips."""
    local = pd.to_datetime(wall, unit="s").tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    return wall_seconds(local.tz_convert("UTC"))
