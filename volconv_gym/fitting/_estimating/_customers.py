"""What the log of customers tells of each task: its arrivals, its work and its customers' patience."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._clock import true_spans
from volconv_gym.fitting._estimating._arrivals import arrival_rate, line_at_opening
from volconv_gym.fitting._estimating._bunches import dispersion_of, mean_bunch
from volconv_gym.fitting._estimating._laws import LEAST_UNCENSORED, Lengths, fit_law
from volconv_gym.fitting._estimating._servers import Servers, next_shortage, too_many_served
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._measured import Diagnostics, Measured
from volconv_gym.fitting._notes import MAJOR, Notes, counted
from volconv_gym.fitting._records import HOUR, Log, Records

# If a smaller share of services than this is surely free of pauses, the servers were probably miscounted.
_LEAST_UNPAUSED = 0.2


def streams_of(log: Log, records: Records) -> tuple[dict[str, Stream], dict[str, Measured | None]]:
    """The arrivals of each task that has rows, and their mean bunch if the log could show one, both by its name."""
    streams, bunches = {}, {}
    for at, name in enumerate(records.task_names):
        own = log.where(log.task == at)
        if len(own):
            if not records.is_tallied:
                bunches[name] = mean_bunch(own, log, records)
            streams[name] = Stream.of(own, records, dispersion_of(bunches.get(name)))
    return streams, bunches


def estimate_tasks(
    records: Records,
    log: Log,
    streams: Mapping[str, Stream],
    servers: Servers | None,
    base: Mapping[str, Any],
    steady: bool,
    diagnostics: Diagnostics,
) -> dict[str, dict[str, Any]]:
    """The estimated keys of each task that has a stream. A key that such records cannot show is left out."""
    services, notes = None, diagnostics.notes
    if records.has_work and base.get("collaborative") is True:
        notes.add(
            "customers: with collaborative = true, a service in the log is the work of a whole team, and "
            "does not tell how long one person would take. Give the work in the base.",
            0.95 * MAJOR,
        )
    elif records.has_work:
        may_pause = base.get("finish_service") is not True
        limit = _unpaused_until(log, servers, may_pause, records, notes) if records.has_waits else np.inf
        services = _services(log, limit, records.timezone, notes)
    tasks: dict[str, dict[str, Any]] = {}
    for at, name in enumerate(records.task_names):
        if name not in streams:
            notes.add(f"customers: no row is for {name}, so that task stays as it is in the base.", MAJOR)
            continue
        line, after_line = line_at_opening(streams[name], records)
        tasks[name] = {"arrival_rate": arrival_rate(name, after_line, records, steady, diagnostics)}
        if not records.is_partial:
            tasks[name]["waiting_at_opening"] = line
        if services is not None:
            served = services.where((log.task == at) & (services.end >= services.start))
            tasks[name]["work"] = fit_law(f"the work of {name}", served, diagnostics)
        if records.has_waits:
            tasks[name]["patience"] = _patience(name, log.where(log.task == at), diagnostics)
    return tasks


def _unpaused_until(
    log: Log, servers: Servers | None, may_pause: bool, records: Records, notes: Notes
) -> Any:
    """For each row, the moment until which its work surely went on without a pause.

    Censoring the work there adds no bias, even if servers are undercounted, because that moment depends only on
    what came before it.
    """
    if servers is not None and (miscount := too_many_served(log, servers)):
        notes.add(miscount, 3 * MAJOR)
        return np.inf
    if not may_pause:
        return np.inf
    if servers is None:
        if len(records.task_names) > 1:
            notes.add(
                "customers: work may be overstated, since any pause in a service counts as work. To "
                "correct for paused work, give the sign-in sheet and set staff in the base file.",
                0.5 * MAJOR,
            )
        return np.inf
    first = next_shortage(log, servers)
    may_be_paused = first < np.minimum(log.left, log.closing)
    if may_be_paused.sum() > (1 - _LEAST_UNPAUSED) * np.isfinite(log.started).sum():
        notes.add(
            "customers: work may be overstated, since any pause in a service counts as work. Pauses could "
            "not be found, because most of the time the log has more customers in service than there were "
            "staff and volunteers. Check the staff in the base.",
            3 * MAJOR,
        )
        return np.inf
    notes.about(
        log,
        may_be_paused,
        "for a moment of this service, more customers were being served than workers were present. The "
        "service may have been paused, so we assume only that it lasted until then. You need not change "
        "the row",
        severity=0.05,
    )
    # One second later, since such a service is known to have lasted past that moment.
    return np.where(may_be_paused, first + 1, np.inf)


def _services(log: Log, unpaused_until: Any, timezone: str | None, notes: Notes) -> Lengths:
    """A length for each row of the log; NaN where there was no service, or its length is unknown."""
    # The log may not show whether work was finished after closing, so it is censored at closing.
    notes.about(
        log,
        log.left >= log.closing,
        "the customer was still there at closing, so any work counts only until then (it is censored)",
        severity=0.05,
    )
    limit = np.minimum(log.closing, unpaused_until)
    start, end = true_spans(log, log.started, np.minimum(log.left, limit), timezone, notes)
    return Lengths(start, end, log.left >= limit, log.day, np.ones(len(log), int))


def waits_of(log: Log) -> Array:
    """Each customer's wait in seconds, or NaN if it is unknown.

    A customer who gave up at an unknown time is given half the wait of those who came at about that time and were
    served.
    """
    waits = log.wait_ends - log.came
    is_guessed, is_served = log.gave_up & np.isnan(waits), ~np.isnan(log.started)
    if is_guessed.any() and is_served.any():
        order = np.argsort(log.came[is_served], kind="stable")
        waits[is_guessed] = (
            np.interp(log.came[is_guessed], log.came[is_served][order], waits[is_served][order]) / 2
        )
    return np.asarray(waits)


def _patience(name: str, log: Log, diagnostics: Diagnostics) -> dict[str, Any] | None:
    """The law of patience. A wait that ended in service, or at closing, is a patience of at least that long."""
    log, notes = log.where(np.argsort(log.came, kind="stable")), diagnostics.notes
    # Whoever gave up at an unknown time did so before anyone who came later was served.
    is_untimed = log.gave_up & np.isnan(log.wait_ends)
    ends = np.where(is_untimed, np.fmin.accumulate(log.started[::-1])[::-1], log.wait_ends)
    tells_something = (ends > log.came) | (log.gave_up & (ends == log.came))
    waits = Lengths(log.came, ends, ~log.gave_up, log.day, np.ones(len(log), int)).where(tells_something)
    count, waited = int((~waits.is_censored).sum()), (waits.end - waits.start) / HOUR
    if not count:
        notes.add(
            f"Nobody waited for {name} and then gave up, in {waited.sum():,.1f} hours of waiting. Unless "
            "the base gives that task a patience, its customers wait for ever.",
            0.5 * MAJOR,
        )
        return None
    if count < LEAST_UNCENSORED or not waited[~waits.is_censored].any():
        notes.add(
            f"Thin data: {counted(count, 'customer')} gave up in {waited.sum():,.1f} hours of waiting for {name}, "
            "which is too little to estimate their patience. Unless the base gives that task a patience, its "
            "customers wait for ever.",
            0.9 * MAJOR,
        )
        return None
    return fit_law(f"the patience for {name}", waits, diagnostics, gave_up_sooner=is_untimed[tells_something])
