"""A log that counts the arrivals in each interval, and has no row for each customer."""

import re
from dataclasses import replace

import numpy as np

from volconv_gym._support import InputError
from volconv_gym.fitting._notes import MINOR, Notes, column_option
from volconv_gym.fitting._reading._files import MAX_ROWS
from volconv_gym.fitting._reading._table import Table, distinct, number_in
from volconv_gym.fitting._reading._times import Entries
from volconv_gym.fitting._records import DAY, MINUTE


def warn_if_tallies(entries: Entries, notes: Notes) -> None:
    """For a log with arrival times alone: add a note if its rows are so regular that they may be tallies."""
    gaps = np.diff(np.unique(entries.came))
    gaps = gaps[gaps < DAY / 4]
    is_regular = len(gaps) >= 5 and gaps.min() >= 5 * MINUTE and (gaps == gaps.min()).mean() > 0.9
    if is_regular and len(entries) <= 1.5 * len(gaps) + 5:
        notes.add(
            f"customers: there is one row every {gaps.min() / MINUTE:g} minutes, and each was taken as one customer. "
            f"If the rows are tallies, name their column with {column_option('count')}.",
            1.0,
        )


def spread_out(table: Table, entries: Entries, notes: Notes) -> Entries:
    """A row for each arrival, spaced evenly in its interval. The interval is the commonest gap between rows."""
    codes, texts = distinct(table.column("count", entries))
    without_thousands_marks = (re.sub(r"[,. ](?=\d{3}$)", "", text) for text in texts)
    numbers = np.array([number_in(text or "0") for text in without_thousands_marks])[codes]
    is_count = numbers % 1 == 0
    if not is_count.all():
        problem = f"this cell is not a whole number. If the rows are not tallies, use {column_option('count', None)}"
        raise table.error("count", entries.where(~is_count), problem)
    if not 0 < numbers.sum() <= MAX_ROWS:
        raise InputError(f"customers: the tallies must add up to between 1 and {MAX_ROWS:,}.")
    notes.about(
        entries,
        np.array([not text for text in texts])[codes],
        "the tally is blank, which was taken as 0",
        severity=3,
    )
    gaps = np.diff(np.unique(entries.came))
    lengths, uses = np.unique(gaps[gaps < DAY / 2], return_counts=True)
    if not len(uses) or uses.max() < uses.sum() / 2:
        problem = (
            "tallies must have several intervals of one length in a day, to give rates by the hour. If each row is one "
            f"customer, use {column_option('count', None)}"
        )
        raise table.error("count", entries, problem)
    interval, counts = lengths[uses.argmax()], numbers.astype(int)
    notes.add(
        f"customers: each row was read as the tally of an interval of {interval / MINUTE:g} minutes.", MINOR
    )
    row = np.repeat(np.arange(len(entries)), counts)
    place_in_row = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    arrivals = entries.where(row)
    return replace(arrivals, came=arrivals.came + np.floor(interval * (place_in_row + 0.5) / counts[row]))
