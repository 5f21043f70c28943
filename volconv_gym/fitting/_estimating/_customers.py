"""What the log of customers tells of each task: its arrivals, its work and its customers' patience."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._clock import true_spans
from volconv_gym.fitting._estimating._arrivals import arrival_rate, ratio
from volconv_gym.fitting._estimating._laws import Lengths, fit_law
from volconv_gym.fitting._estimating._pauses import shortages
from volconv_gym.fitting._notes import Notes
from volconv_gym.fitting._numbers import Findings, Measured
from volconv_gym.fitting._records import HOUR, Log, Records

# If fewer services than this share were free of shortages, the servers were probably miscounted.
_LEAST_UNTOUCHED = 0.2


def estimate_tasks(
    records: Records, log: Log, base: Mapping[str, Any], found: Findings
) -> dict[str, dict[str, Any]]:
    """The keys of each task that has rows."""
    services = None
    if records.has_services:
        short = shortages(log, records.sheet, base, records.hours)
        limit = _unpaused_until(log, short, len(records.task_names), found.notes)
        services = _services(log, limit, records.timezone, found.notes)
    tasks = {}
    for at, name in enumerate(records.task_names):
        own = log.where(log.task == at)
        if not len(own):
            found.notes.add(f"customers: no row is for {name}, which stays as it is in the base.")
            continue
        tasks[name] = {"arrival_rate": arrival_rate(name, own, np.ones(len(own)), records, found)}
        if services is not None:
            served = services.where((log.task == at) & (services.end >= services.start))
            tasks[name]["work"] = fit_law(f"the work of {name}", served, found)
            tasks[name]["patience"] = _patience(name, own, records.days[log.kind], found.notes)
    return tasks


def _unpaused_until(log: Log, short: Array | None, tasks: int, notes: Notes) -> Any:
    """For each row, until when its work surely went on without a pause.

    To censor there biases nothing, even if servers are undercounted, since it depends only on what came before.
    """
    if short is not None:
        first = np.append(short, np.inf)[np.searchsorted(short, np.nan_to_num(log.started, nan=np.inf))]
        is_touched = first < np.minimum(log.left, log.closing)
        if is_touched.sum() <= (1 - _LEAST_UNTOUCHED) * np.isfinite(log.started).sum():
            notes.about(
                log,
                is_touched,
                "counted as work only until more were in service than there were helpers, since it may then have "
                "been paused",
            )
            # A row that ends later lasted past that moment.
            return np.where(is_touched, first + 1, np.inf)
    if short is not None or tasks > 1:
        why = "takes" if short is None else "would leave too little, so check"
        notes.add(
            "customers: work may be overstated, since any pause is counted in it. To allow for pauses "
            f"{why} the sheet, and the staff in the base (0 if there are none)."
        )
    return np.inf


def _services(log: Log, unpaused_until: Any, timezone: str | None, notes: Notes) -> Lengths:
    """A length for each row of the log; NaN where there was no service, or its length is unknown."""
    # Work may well be finished after closing, but whether it was is not known. So it counts only until then.
    notes.about(log, log.left >= log.closing, "still there at closing counted as cut short")
    limit = np.minimum(log.closing, unpaused_until)
    start, end = true_spans(log, log.started, np.minimum(log.left, limit), timezone, notes)
    if _gave_up(log).mean() > 0.3:
        notes.about(
            log,
            _gave_up(log),
            "with an end and no start counted as giving up. Are starts just not written down?",
        )
    return Lengths(start, end, log.left >= limit, log.day, np.ones(len(log), int))


def _gave_up(log: Log) -> Array:
    return np.asarray(np.isnan(log.started) & (log.left < log.closing))


def _patience(name: str, log: Log, days: Array, notes: Notes) -> Measured | None:
    """All hours waited ÷ those who gave up: the likeliest exponential patience, when service censors it."""
    log = log.where(np.isfinite(np.fmin(log.started, log.left)))
    hours = (np.minimum(np.fmin(log.started, log.left), log.closing) - log.came) / HOUR
    day, count = np.searchsorted(days, log.day), int(_gave_up(log).sum())
    gave_up, waited = (np.bincount(day, values, len(days)) for values in (_gave_up(log), hours))
    if not count or not waited.any():
        notes.add(
            f"Nobody waited for {name} and then gave up, in {waited.sum():,.1f} hours of waiting. Unless the base has "
            "a patience, its customers wait for ever."
        )
        return None
    notes.warn_if_thin(f"the patience of {name}", count, "who gave up")
    rate, error = ratio(gave_up, waited, count)
    return Measured(1 / rate, error / rate**2, len(log), is_duration=True)
