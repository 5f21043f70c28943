"""What the log of customers tells of each task: its arrivals, its work and its customers' patience."""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._clock import true_spans
from volconv_gym.fitting._estimating._arrivals import arrival_rate, line_at_opening, ratio
from volconv_gym.fitting._estimating._laws import Lengths, fit_law
from volconv_gym.fitting._estimating._servers import Servers, next_shortage
from volconv_gym.fitting._notes import WEIGHTY, Notes
from volconv_gym.fitting._numbers import Findings, Measured
from volconv_gym.fitting._records import HOUR, Log, Records

# If fewer services than this share were free of shortages, the servers were probably miscounted.
_LEAST_UNTOUCHED = 0.2


def estimate_tasks(
    records: Records, log: Log, servers: Servers | None, is_collaborative: bool, found: Findings
) -> dict[str, dict[str, Any]]:
    """The keys of each task that has rows."""
    services, notes = None, found.notes
    if records.has_work and is_collaborative:
        notes.add(
            "customers: with collaborative = true, a service in the log is a whole team's, and does not tell one "
            "person's work. The work must come from the base.",
            0.95 * WEIGHTY,
        )
    elif records.has_work:
        limit = _unpaused_until(log, servers, records, notes) if records.has_waits else np.inf
        services = _services(log, limit, records.timezone, notes)
    tasks: dict[str, dict[str, Any]] = {}
    for at, name in enumerate(records.task_names):
        own = log.where(log.task == at)
        if not len(own):
            notes.add(f"customers: no row is for {name}, which stays as it is in the base.", WEIGHTY)
            continue
        in_line, is_in_line, seconds = line_at_opening(own, records)
        later = own.where(~is_in_line)
        rate = arrival_rate(name, later, np.ones(len(later)), records, found, unwatched=seconds)
        tasks[name] = {"arrival_rate": rate, "waiting_at_opening": in_line}
        if services is not None:
            served = services.where((log.task == at) & (services.end >= services.start))
            tasks[name]["work"] = fit_law(f"the work of {name}", served, found)
        if records.has_waits:
            tasks[name]["patience"] = _patience(name, own, records.days[log.kind], notes)
    return tasks


def _unpaused_until(log: Log, servers: Servers | None, records: Records, notes: Notes) -> Any:
    """For each row, until when its work surely went on without a pause.

    To censor there biases nothing, even if servers are undercounted, since it depends only on what came before.
    """
    overstated = "customers: work may be overstated, since any pause is counted in it."
    if servers is None:
        if len(records.task_names) > 1:
            advice = "To correct for paused work, give the sign-in sheet and set staff in the base."
            notes.add(f"{overstated} {advice}", 0.5 * WEIGHTY)
        return np.inf
    first = next_shortage(log, servers)
    is_touched = first < np.minimum(log.left, log.closing)
    if is_touched.sum() > (1 - _LEAST_UNTOUCHED) * np.isfinite(log.started).sum():
        notes.add(
            f"{overstated} Most of the time, the log has more in service than there were staff and volunteers. "
            "Check the staff in the base.",
            3 * WEIGHTY,
        )
        return np.inf
    what = "counted as work only until more were in service than there were servers, since it may then have been paused"
    notes.about(log, is_touched, what, severity=0.05)
    # A row that ends later lasted past that moment.
    return np.where(is_touched, first + 1, np.inf)


def _services(log: Log, unpaused_until: Any, timezone: str | None, notes: Notes) -> Lengths:
    """A length for each row of the log; NaN where there was no service, or its length is unknown."""
    # Work may well be finished after closing, but whether it was is not known. So it counts only until then.
    notes.about(log, log.left >= log.closing, "still there at closing counted as cut short", severity=0.05)
    limit = np.minimum(log.closing, unpaused_until)
    start, end = true_spans(log, log.started, np.minimum(log.left, limit), timezone, notes)
    return Lengths(start, end, log.left >= limit, log.day, np.ones(len(log), int))


def waits_of(log: Log) -> Array:
    """In seconds; NaN if unknown. Who gave up at an unknown time waited half as long as those served around them."""
    waits = log.wait_ends - log.came
    is_guessed, is_served = log.gave_up & np.isnan(waits), ~np.isnan(log.started)
    if is_guessed.any() and is_served.any():
        order = np.argsort(log.came[is_served], kind="stable")
        waits[is_guessed] = (
            np.interp(log.came[is_guessed], log.came[is_served][order], waits[is_served][order]) / 2
        )
    return np.asarray(waits)


def _patience(name: str, log: Log, days: Array, notes: Notes) -> Measured | None:
    """All hours waited ÷ those who gave up: the likeliest exponential patience, when service censors it."""
    hours = waits_of(log) / HOUR
    log, hours = log.where(~np.isnan(hours)), hours[~np.isnan(hours)]
    day, count = np.searchsorted(days, log.day), int(log.gave_up.sum())
    gave_up, waited = (np.bincount(day, values, len(days)) for values in (log.gave_up, hours))
    if not count or not waited.any():
        notes.add(
            f"Nobody waited for {name} and then gave up, in {waited.sum():,.1f} hours of waiting. Unless the base has "
            "a patience, its customers wait for ever.",
            0.5 * WEIGHTY,
        )
        return None
    notes.warn_if_thin(f"the patience of {name}", count, "who gave up")
    rate, error = ratio(gave_up, waited, count)
    return Measured(1 / rate, error / rate**2, len(log), is_duration=True)
