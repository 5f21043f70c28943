"""What the log of customers tells of each task: its arrivals, its work and its customers' patience."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._laws import Lengths, fit_law
from volconv_gym.fitting._numbers import Findings, Measured, arrival_rate, ratio
from volconv_gym.fitting._pauses import shortages
from volconv_gym.fitting._table import HOUR, Table, column_option
from volconv_gym.fitting._times import spans

# If fewer services than this share were free of shortages, the helpers were probably miscounted.
_LEAST_UNTOUCHED = 0.2


def estimate_tasks(
    table: Table, sheet: Table | None, base: Mapping[str, Any], days: Array, names: list[str], found: Findings
) -> dict[str, dict[str, Any]]:
    """The keys of each task that has rows."""
    is_timed = {"started", "ended"} <= set(table.rows)
    if is_timed:
        _measure(table, _sure_until(table, shortages(table, sheet, base, found.hours), len(names)), found)
    else:
        lacking = "ended" if "started" in table.rows else "started"
        found.notes.append(
            f"customers: with no column for {lacking!r}, the log tells nothing of work or patience. If there is one, "
            f"name it with {column_option(lacking)}."
        )
    tasks, everyone = {}, table.rows.assign(rows=1)
    for at, name in enumerate(names):
        rows = everyone[everyone["task"] == at]
        if rows.empty:
            found.notes.append(f"customers: no row is for {name}, which stays as it is in the base.")
            continue
        tasks[name] = {"arrival_rate": arrival_rate(name, rows, days, found)}
        if is_timed:
            served = rows[rows["known"] & (rows["end"] >= rows["start"])]
            lengths = Lengths(*(served[field].to_numpy() for field in Lengths._fields))
            tasks[name]["work"] = fit_law(f"the work of {name}", lengths, found)
            tasks[name]["patience"] = _patience(name, rows[rows["waited"].notna()], days, found)
    return tasks


def _sure_until(table: Table, short: Array | None, tasks: int) -> Any:
    """For each row, until when its work surely went on without a pause.

    To censor there biases nothing, even if helpers are undercounted, since it depends only on what came before.
    """
    rows = table.rows
    if short is not None:
        first = np.append(short, np.inf)[np.searchsorted(short, rows["started"].fillna(np.inf))]
        is_touched = rows["known"] & (first < np.minimum(rows["ended"], rows["closing"]))
        if is_touched.sum() <= (1 - _LEAST_UNTOUCHED) * rows["started"].count():
            table.tell(
                is_touched,
                "counted as work only until more were in service than there were helpers, since it may then have "
                "been paused",
            )
            # A row that ends later lasted past that moment.
            return np.where(is_touched, first + 1, np.inf)
    if short is not None or tasks > 1:
        why = "takes" if short is None else "would leave too little, so check"
        table.notes.append(
            "customers: work may be overstated, since any pause is counted in it. To allow for pauses "
            f"{why} the sheet, and the staff in the base (0 if there are none)."
        )
    return np.inf


def _measure(table: Table, sure_until: Any, found: Findings) -> None:
    """Give each row the ``start`` and ``end`` of its work, the hours that it ``waited``, and whether it ``gave_up``."""
    rows = table.rows
    started, ended, closing = rows["started"], rows["ended"], rows["closing"]
    # Work may well be finished after closing, but whether it was is not known. So it counts only until then.
    table.tell((ended >= closing) & rows["known"], "still there at closing counted as cut short")
    limit = np.minimum(closing, sure_until)
    rows["is_cut"] = ended >= limit
    rows["start"], rows["end"] = spans(table, started, np.minimum(ended, limit), found.timezone)
    rows["gave_up"] = started.isna() & rows["known"] & ~rows["is_cut"]
    # A start tells the wait, even if the end is blank.
    is_sound = rows["known"] | (started.notna() & ended.isna() & ~rows["backwards"])
    waited = np.minimum(started.fillna(ended), closing) - rows["arrived"]
    rows["waited"] = waited.where(is_sound) / HOUR
    if rows["gave_up"].mean() > 0.3:
        table.tell(
            rows["gave_up"],
            "with an end and no start counted as giving up. Are starts just not written down?",
        )


def _patience(name: str, rows: pd.DataFrame, days: Array, found: Findings) -> Measured | None:
    """All hours waited ÷ those who gave up: the likeliest exponential patience, when service censors it."""
    day, count = np.searchsorted(days, rows["day"]), int(rows["gave_up"].sum())
    gave_up, waited = (np.bincount(day, rows[column], len(days)) for column in ("gave_up", "waited"))
    if not count or not waited.any():
        found.notes.append(
            f"Nobody waited for {name} and then gave up, in {waited.sum():,.1f} hours of waiting. Unless the base has "
            "a patience, its customers wait for ever."
        )
        return None
    found.warn_if_thin(f"the patience of {name}", count, "who gave up")
    rate, error = ratio(gave_up, waited, count)
    return Measured(1 / rate, error / rate**2, len(rows), is_duration=True)
