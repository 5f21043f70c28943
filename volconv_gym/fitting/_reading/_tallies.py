"""A log that counts the arrivals in each interval, and has no row for each customer."""

import re
from dataclasses import replace

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.fitting._notes import MINOR, Notes, column_option
from volconv_gym.fitting._reading import _spellings as spelling
from volconv_gym.fitting._reading._files import MAX_ROWS
from volconv_gym.fitting._reading._options import Options
from volconv_gym.fitting._reading._table import Table, distinct, number_in
from volconv_gym.fitting._reading._times import Entries
from volconv_gym.fitting._records import DAY, MINUTE

_HALF_DAY = DAY / 2
_TIME = r"(?:\d\d?(?:[:.h]?\d\d(?::\d\d)?)?(?: ?[ap]\.? ?m?\.?| ?h)?|noon)"
_RANGE = re.compile(rf"(?P<date>.*\d[ t])??(?P<start>{_TIME}) ?(?:[-–—]|to) ?(?P<end>{_TIME})")
# In 1.250 or 20,000, the mark is for thousands only if other tallies are in the hundreds.
_THOUSANDS_OR_DECIMALS, _HUNDREDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}"), 100


def refuse_unnamed_tallies(entries: Entries, options: Options) -> None:
    """For a log with arrival times alone: ask if its rows are so regular that they may be tallies."""
    gaps = np.diff(np.unique(entries.came))
    gaps = gaps[gaps < DAY / 4]
    is_regular = len(gaps) >= 5 and gaps.min() >= 5 * MINUTE and (gaps == gaps.min()).mean() > 0.9
    if is_regular and len(entries) <= 1.5 * len(gaps) + 5 and not options.ignores("customers", "count"):
        raise InputError(
            f"customers: there is one row every {gaps.min() / MINUTE:g} minutes. Are the rows tallies? If so, name "
            f"their column with {column_option('count')}. If each is one customer, use "
            f"{column_option('count', None)}."
        )


def split_ranges(table: Table) -> None:
    """If a tally names its intervals as in "9:00 - 9:30", give their ends a column of their own."""
    codes, texts = distinct(table.cells["arrived"])
    ranges = {text: found for text in texts if (found := _RANGE.fullmatch(text.lower()))}
    starts, ends = ({found[part] for found in ranges.values()} for part in ("start", "end"))
    # The -06:00 of a time zone looks like the end of a range, but has only a summer's and a winter's value.
    are_zones = len(ends) <= 2 and len(ends) < len(starts)
    if not ranges or are_zones:
        return
    pairs = np.array(
        [_start_and_end(ranges[text]) if text in ranges else (text, "") for text in texts], object
    )
    table.cells = table.cells.assign(arrived=pairs[codes, 0], interval_end=pairs[codes, 1])
    table.headings["interval_end"] = table.headings["arrived"]


def _start_and_end(found: re.Match[str]) -> tuple[str, str]:
    """The two ends of a range. In "1-2 pm" and "11-1 pm", the start takes its am or pm from the end."""
    start, end = found["start"], found["end"]
    start_seconds, _, start_has_half = spelling.clock(start)
    end_seconds, _, end_has_half = spelling.clock(end)
    if end_has_half and not start_has_half and not np.isnan(start_seconds + end_seconds):
        length = (end_seconds - start_seconds) % _HALF_DAY
        start += " am" if (end_seconds - length) % DAY < _HALF_DAY else " pm"
    return (found["date"] or "") + start, end


def spread_out(table: Table, entries: Entries, notes: Notes) -> Entries:
    """A row for each arrival, spaced evenly in its interval."""
    counts, intervals = _counts(table, entries, notes), _intervals(table, entries, notes)
    row = np.repeat(np.arange(len(entries)), counts)
    place_in_row = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    arrivals = entries.where(row)
    came = arrivals.came + np.floor(intervals[row] * (place_in_row + 0.5) / counts[row])
    unknown, no = np.full(len(row), np.nan), np.zeros(len(row), bool)
    return replace(arrivals, came=came, left=unknown, is_unreadable=no, is_overnight=no, is_backwards=no)


def _counts(table: Table, entries: Entries, notes: Notes) -> Array:
    codes, texts = distinct(table.column("count", entries))
    numbers = np.array([number_in(re.sub(r" (?=\d{3}$)", "", text) or "0") for text in texts])[codes]
    has_mark = np.array([bool(_THOUSANDS_OR_DECIMALS.fullmatch(text)) for text in texts])[codes]
    if (numbers[~has_mark] >= _HUNDREDS).any():
        numbers[has_mark] = np.round(1000 * numbers[has_mark])
    elif (is_open := has_mark & (numbers % 1 > 0)).any():
        problem = "a tally such as 1.250 could have thousands or decimals. Write whole numbers, with no point or comma"
        raise table.error("count", entries.where(is_open), problem)
    is_count = numbers % 1 == 0
    if not is_count.all():
        problem = f"this cell is not a whole number. If the rows are not tallies, use {column_option('count', None)}"
        raise table.error("count", entries.where(~is_count), problem)
    if not 0 < numbers.sum() <= MAX_ROWS:
        raise InputError(f"customers: the tallies must add up to between 1 and {MAX_ROWS:,}.")
    is_blank = np.array([not text for text in texts])[codes]
    notes.about(entries, is_blank, "the tally is blank, which was taken as 0", severity=3)
    return np.asarray(numbers.astype(int))


def _intervals(table: Table, entries: Entries, notes: Notes) -> Array:
    """Each row's interval in seconds: that of its range, or else the commonest gap between rows."""
    # The remainder mends an end such as that of "12:30-1:00".
    ranges = (entries.left - entries.came) % _HALF_DAY
    has_range = ranges > 0
    if has_range.all():
        return np.asarray(ranges)
    gaps = np.diff(np.unique(entries.came))
    lengths, uses = np.unique(gaps[gaps < _HALF_DAY], return_counts=True)
    if not len(uses) or uses.max() < uses.sum() / 2:
        problem = (
            "tallies must have several intervals of one length in a day, to give rates by the hour. If each row is one "
            f"customer, use {column_option('count', None)}"
        )
        raise table.error("count", entries, problem)
    interval = lengths[uses.argmax()]
    notes.add(
        f"customers: each row was read as the tally of an interval of {interval / MINUTE:g} minutes.", MINOR
    )
    return np.asarray(np.where(has_range, ranges, interval))
