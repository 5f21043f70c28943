"""What the log of customers tells of each task: its arrivals, its work and its customers' patience."""

from typing import Any

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._laws import Lengths, fit_law
from volconv_gym.fitting._numbers import Findings, Measured, arrival_rate, ratio
from volconv_gym.fitting._table import HOUR, MINUTE, Table, column_option
from volconv_gym.fitting._times import spans


def estimate_tasks(table: Table, days: Array, names: list[str], found: Findings) -> dict[str, dict[str, Any]]:
    """The keys of each task that has rows."""
    is_timed = {"started", "ended"} <= set(table.rows)
    if is_timed:
        _measure(table, found)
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
            _warn_of_interruptions(name, served, everyone[everyone["task"] != at], found)
    return tasks


def _measure(table: Table, found: Findings) -> None:
    """Give each row the ``start`` and ``end`` of its work, the hours that it ``waited``, and whether it ``gave_up``."""
    rows = table.rows
    started, ended, closing = rows["started"], rows["ended"], rows["closing"]
    # Work may well be finished after closing, but whether it was is not known. So it counts only until then.
    rows["is_cut"] = ended >= closing
    table.tell(rows["is_cut"] & rows["known"], "still there at closing counted as cut short")
    rows["start"], rows["end"] = spans(table, started, np.minimum(ended, closing), found.timezone)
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


def _warn_of_interruptions(name: str, served: pd.DataFrame, others: pd.DataFrame, found: Findings) -> None:
    """No log shows a pause. A sign of one is that others are served at once, while this task has a line."""
    at_once = others["started"][others["started"] - others["arrived"] < MINUTE].to_numpy()

    def during(first: str, last: str) -> Array:
        lasting = served[served[last] > served[first]]
        begun, over = np.sort(lasting[first]), np.sort(lasting[last])
        return np.asarray(np.searchsorted(begun, at_once) > np.searchsorted(over, at_once, "right"))

    ahead = int(np.sum(during("arrived", "started") & during("started", "ended")))
    if ahead > max(10, 0.05 * len(served)):
        found.notes.append(
            f"The work of {name} may be overstated: {ahead:,} customers of other tasks were served at once while it "
            "had a line. If helpers broke off its work for them, those pauses are counted as work."
        )
