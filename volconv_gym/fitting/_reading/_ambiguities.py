"""What one cell leaves open: the order of day and month, the meaning of a bare number, and am or pm.

Each function looks at all the distinct texts of a table. Either they settle the matter, or the user is asked.
"""

from collections.abc import Callable

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._records import DAY, HOUR, MINUTE

# Makes the error for a problem, which names the first cell that holds one of the texts in a mask.
Refusal = Callable[[Array, str], InputError]

# One order of the dates wins if it makes this many times more of them valid, or brings them this many times closer.
_MORE_VALID, _CLOSER = 2, 20
# A spreadsheet keeps a time as a fraction of a day. A time after the next midnight is between 1 and 2.
_FRACTIONS_END = 2
# A fraction of a day with four decimals misses its minute by up to 4 seconds. This allows for rougher ones too.
_ROUNDING_SECONDS = 19
_NOON, _DAWN = 12 * HOUR, 6 * HOUR
# Up to this share of the times may be before dawn, or well before opening, without being taken for afternoons.
_STRAY_EARLY_SHARE = 0.05


def days_of_dates(texts: list[str], order: str | None, refusal: Refusal) -> Array:
    """Days since 1970, or NaN. Without an ``order``, it is the only one that makes sense of the dates."""
    if order:
        return np.array([spelling.date(text, order) for text in texts])
    day_first, month_first, year_first = (days_of_dates(texts, each, refusal) for each in spelling.ORDERS)
    if _is_clearly_better(year_first, day_first) and _is_clearly_better(year_first, month_first):
        return year_first
    needs_day_first = np.isnan(month_first) & ~np.isnan(day_first)
    needs_month_first = np.isnan(day_first) & ~np.isnan(month_first)
    depends_on_order = np.abs(day_first - month_first) > 0
    advice = f"Use {option('dates', 'dmy')}, mdy or ymd"
    if needs_day_first.any() and needs_month_first.any():
        problem = f"the dates do not agree on whether the day or the month is first. {advice}"
        raise refusal(needs_day_first | depends_on_order, problem)
    if needs_month_first.any():
        return month_first
    if depends_on_order.any() and not needs_day_first.any():
        raise refusal(depends_on_order, f"no date shows whether the day or the month is first. {advice}")
    return day_first


def _is_clearly_better(days: Array, rival: Array) -> bool:
    valid, rivals_valid = days[~np.isnan(days)], rival[~np.isnan(rival)]
    if len(valid) != len(rivals_valid) or not len(valid):
        return len(valid) > _MORE_VALID * len(rivals_valid)
    return bool(_CLOSER * np.ptp(valid) < np.ptp(rivals_valid))


def seconds_of_numbers(texts: list[str], meaning: str | None, refusal: Refusal) -> Array:
    """The seconds since midnight of each text that is a bare number; otherwise NaN.

    0930 is a clock time, and 0.375 is a fraction of a day. 9.50 is a clock time or hours, as ``meaning`` says.
    """
    values = np.array([float(text) if spelling.NUMBER.fullmatch(text) else np.nan for text in texts])
    is_hhmm = np.array([len(text) == len("0930") and text.isdigit() for text in texts]) | (values >= 100)
    hhmm = np.round(np.where(is_hhmm, values, 100 * values), 6)
    hours, minutes = np.divmod(hhmm, 100)
    fits_clock = (minutes % 1 == 0) & (minutes < 60) & (hhmm <= 2400)

    is_small = (values <= 24) & ~is_hhmm
    if (values[is_small] < _FRACTIONS_END).all():
        is_fraction = is_small
    else:
        is_fraction = (values < 1) & ~fits_clock & (meaning != "hours")
    is_decimal = is_small & ~is_fraction
    if meaning is None:
        # Decimals that are all .25, .5 or .75 may well be hours. Otherwise only .60 and above speak against a clock.
        are_all_quarters = not (minutes[is_decimal] % 25).any()
        may_be_hours = is_decimal & (minutes > 0 if are_all_quarters else ~fits_clock)
        if may_be_hours.any():
            advice = f"Use {option('numbers', 'clock')} or --numbers hours"
            raise refusal(may_be_hours, f"9.50 could be 9:50 or half past nine. {advice}")

    seconds = np.where(fits_clock & (is_decimal | is_hhmm), hours * HOUR + minutes * MINUTE, np.nan)
    if meaning == "hours":
        seconds[is_decimal] = values[is_decimal] * HOUR
    seconds[is_fraction] = values[is_fraction] % 1 * DAY
    whole_minutes = np.round(seconds / MINUTE) * MINUTE
    has_real_seconds = (np.abs(seconds - whole_minutes) >= _ROUNDING_SECONDS).any()
    return np.asarray(seconds.round() if has_real_seconds else whole_minutes)


def are_afternoons(seconds: Array, uses: Array, opens: float | None, refusal: Refusal) -> Array:
    """Which times lack their "pm", in a table that keeps a twelve-hour clock.

    ``uses`` counts the cells that hold each time with no am or pm.
    """

    def cells_between(start: float, end: float) -> int:
        return int(uses[(seconds >= start) & (seconds < end)].sum())

    none = np.zeros(len(seconds), bool)
    has_24_hour_clock = cells_between(0, HOUR) or cells_between(_NOON + HOUR, np.inf)
    earliest = _DAWN if opens is None else min(opens - HOUR, _NOON)
    if has_24_hour_clock or cells_between(0, earliest) <= _STRAY_EARLY_SHARE * cells_between(0, np.inf):
        return none
    is_early = np.asarray((uses > 0) & (seconds < earliest))
    if opens is not None:
        return is_early
    # A centre that is open from before dawn until noon has times around dawn, and none after noon.
    skips_dawn = cells_between(_NOON, np.inf) and not cells_between(_DAWN, _DAWN + HOUR)
    if skips_dawn or cells_between(_NOON + 1, np.inf):
        advice = 'Write which, or give the opening time in the base, as in opens = "09:00"'
        raise refusal(is_early, f"this time could be am or pm. {advice}")
    return none
