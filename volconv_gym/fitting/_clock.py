"""What reading and estimating both need to know of moments on a wall clock."""

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._notes import Notes, option
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Rows


def is_spike(moments: Array) -> Array:
    """Which moments are at a minute of the day that has far more of them than any in the hour around it."""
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
    """Starts and ends whose differences are true lengths. Notes those that a change of the clocks may falsify."""
    if timezone:
        true_start, true_end = _in_utc(start, timezone), _in_utc(end, timezone)
        is_lost = np.isnan(true_start + true_end) & ~np.isnan(start + end)
        notes.about(rows, is_lost, "counted as arrivals only: a time is in the hour when the clocks changed")
        return true_start, true_end
    midnight = (end - HOUR) // DAY * DAY
    night = pd.to_datetime(midnight, unit="s")
    may_change = (night.day_of_week == 6) & night.month.isin([3, 4, 9, 10, 11])
    notes.about(
        rows,
        may_change & (start < midnight + 3 * HOUR),
        "on a Sunday night in spring or autumn may be an hour off, if the clocks changed. To allow for it, give the "
        f"zone, as in {option('timezone', 'America/Chicago')}",
    )
    return start, end


def _in_utc(wall: Array, timezone: str) -> Array:
    """NaN in the hour that a change of the clocks doubles or skips."""
    local = pd.to_datetime(wall, unit="s").tz_localize(timezone, ambiguous="NaT", nonexistent="NaT")
    return wall_seconds(local.tz_convert("UTC"))
