"""Which days a table covers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._notes import Notes, counted
from volconv_gym.fitting._records import Sheet, Visits

_FEW_DAYS, _FEW_A_DAY = 10, 5


def days_of(visits: Visits, tables: Sequence[Visits], notes: Notes) -> Array:
    """Where a day without rows is likely, the other table may show one."""
    arrivals = (
        visits.where(np.unique(visits.batch, return_index=True)[1]) if isinstance(visits, Sheet) else visits
    )
    days, counts = np.unique(arrivals.day, return_counts=True)
    if counts.mean() < _FEW_A_DAY:
        every = np.unique(np.concatenate([table.day for table in tables]))
        days = every[(every >= days[0]) & (every <= days[-1])]
        notes.add(
            f"{visits.kind}: few come each day. If on some open days nobody is in any table, the rates are too high."
        )
    elif np.median(counts) > 4 * _FEW_A_DAY:
        # Days on which the rest of the day would have brought dozens, had it been open and recorded.
        times, by_day = np.sort(arrivals.time), pd.Series(visits.time).groupby(visits.day)
        seen = np.searchsorted(times, by_day.transform("max"), "right") - np.searchsorted(
            times, by_day.transform("min")
        )
        is_short = (1 - seen / len(times)) * np.median(counts) > max(15, 0.1 * np.median(counts))
        notes.about(
            visits,
            is_short,
            "on days that seem cut short, or misdated. Those count as whole days and lower the rates",
        )
    if len(days) < _FEW_DAYS:
        notes.add(
            f"Thin data: the {visits.kind} cover only {counted(len(days), 'day')}, too few to show how days differ. "
            "The errors may be too small."
        )
    return np.asarray(days)
