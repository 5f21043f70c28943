"""How many servers there were at each moment, and what follows: shortages, availability, and booked staff."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter, ValidationError

from volconv_gym._support import Array
from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._estimating._stream import ratio_over_days
from volconv_gym.fitting._measured import Measured, WithRemark
from volconv_gym.fitting._notes import MAJOR, Notes, counted
from volconv_gym.fitting._records import DAY, HOUR, Log, OpeningHours, Records, Sheet
from volconv_gym.scenario import Hours, Staff, steps, value_at, without_clock_times

# An availability below this more probably means that the servers were miscounted.
_LEAST_AVAILABILITY = 0.25
# The estimate is biased upwards: a busy period begins with work, and its last pauses come when nobody waits. On
# simulated records that hides about this share of the time away from customers. The bias is added to the error, and
# not subtracted, because real servers' absences need not follow their services.
_ERROR_OF_METHOD, _LEAST_ERROR = 0.09, 0.004
_SOME_WAITING_HOURS = 2
# Calling a customer up may take this share of a typical service.
_CALL_UP_SHARE = 0.1
# If more than this share of services began with no server to give them, the servers were miscounted.
_STRAY_STARTS = 0.05


class HeadCount(NamedTuple):
    """A number of people that is ``counts[k]`` from ``moments[k]`` on. The first moment is minus infinity."""

    moments: Array
    counts: Array

    def at(self, moments: Array) -> Array:
        return np.asarray(self.counts[np.searchsorted(self.moments, moments, "right") - 1])


def head_count(stretches: Sequence[tuple[Any, Any, Any]]) -> HeadCount:
    """The head count from stretches, each of which has arrays of starts, of ends, and of the people present."""
    parts = (np.broadcast_arrays(*each) for each in [(np.array([-np.inf]), -np.inf, 0), *stretches])
    starts, ends, people = map(np.concatenate, zip(*parts, strict=True))
    moments, which = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    return HeadCount(moments, np.bincount(which, np.concatenate([people, -people])).cumsum())


def changes_in(*counts: HeadCount) -> Array:
    """The moments at which any of these head counts changes, in order."""
    return np.unique(np.concatenate([each.moments[1:] for each in counts]))


class Servers(NamedTuple):
    """The staff and the volunteers who were ready to work, for each crew, on the ``days`` that both tables cover."""

    by_crew: list[HeadCount]
    days: Array

    def crew_of(self, log: Log) -> Array:
        return log.task if len(self.by_crew) > 1 else np.zeros(len(log), int)


def staff_tables(records: Records, base: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """For each crew, the table of the base that may hold its staff."""
    if base.get("assigned") is not True:
        return [base]
    tasks = {task["name"]: task for task in base["tasks"]}
    return [tasks.get(name, {}) for name in records.task_names]


def _staff_of(table: Mapping[str, Any], hours: OpeningHours) -> Any:
    """A table's ``staff``. An invalid value counts as 0 here, and is refused later, when the scenario is built."""
    try:
        return TypeAdapter(Staff).validate_python(
            without_clock_times(table.get("staff", 0), hours.opens / HOUR, hours.length / HOUR)
        )
    except ValidationError:
        return 0


def stays_on_site(sheet: Sheet) -> tuple[Sheet, Array]:
    """The volunteers who were let in, and when they left. Those with no known end are given the median stay."""
    present = sheet.where(~sheet.is_turned_away)
    lengths = (present.left - present.came)[~np.isnan(present.left)]
    usual = np.median(lengths) if len(lengths) else np.inf
    return present, np.where(
        np.isnan(present.left), np.minimum(present.came + usual, present.closing), present.left
    )


def count_servers(records: Records, log: Log, base: Mapping[str, Any]) -> Servers | None:
    """The servers at each moment; ``None`` if the records and the base together do not tell them."""
    sheet, tables, days = records.sheet, staff_tables(records, base), records.days[log.kind]
    has_staff = any("staff" in table for table in tables)
    if sheet is None:
        has_volunteers = base["volunteers"].get("arrival_rate", 0) != 0
        if has_volunteers or not has_staff:
            return None
    else:
        days = np.intersect1d(days, records.days[sheet.kind])
        lacks_crews = len(tables) > 1 and not records.has_crews
        if not records.has_stays or not len(days) or lacks_crews:
            return None
    # Round the clock, the last services of a day run on into the next.
    staffed = days if records.hours.closes else np.union1d(days, days + 1)
    opening, by_crew = staffed * DAY + records.hours.opens, []
    for crew, table in enumerate(tables):
        staff = steps(_staff_of(table, records.hours))
        edges = np.minimum([*(HOUR * hour for hour in staff), DAY], DAY)
        stretches: list[tuple[Any, Any, Any]] = [
            (opening + edges[at], opening + edges[at + 1], count) for at, count in enumerate(staff.values())
        ]
        if sheet is not None:
            people, left = stays_on_site(sheet if len(tables) == 1 else sheet.where(sheet.task == crew))
            ready = people.came + np.where(people.is_booked, 0, _briefing(base))
            stretches.append((np.minimum(ready, left), left, people.size))
        by_crew.append(head_count(stretches))
    return Servers(by_crew, days)


def _briefing(base: Mapping[str, Any]) -> float:
    try:
        return float(HOUR * TypeAdapter(Hours).validate_python(base["volunteers"].get("briefing", 0)))
    except ValidationError:  # it is refused later, when the scenario is built
        return 0.0


def in_service(log: Log) -> HeadCount:
    served = log.where(~np.isnan(log.started + log.left))
    return head_count([(served.started, served.left, 1)])


def next_shortage(log: Log, servers: Servers) -> Array:
    """For each row, the first moment from its start at which its crew had more customers in service than servers.

    No log shows a pause in work, but at such a moment somebody's work must have been paused.
    """
    first, crew_of = np.full(len(log), np.inf), servers.crew_of(log)
    for crew, present in enumerate(servers.by_crew):
        is_own = (crew_of == crew) & np.isin(log.day, servers.days) & ~np.isnan(log.started)
        busy = in_service(log.where(is_own))
        moments = np.union1d(busy.moments, present.moments)
        short = np.append(moments[busy.at(moments) > present.at(moments)], np.inf)
        first[is_own] = short[np.searchsorted(short, log.started[is_own])]
    return first


def too_many_served(log: Log, servers: Servers) -> str:
    """A sentence on services that began with no server to give them; an empty string if there are only a few.

    Only the customers of one task count together, since a more urgent task may have interrupted the others.
    """
    log = log.where(np.isin(log.day, servers.days) & (log.started < log.closing))
    served, present = np.zeros((2, len(log)), int)
    for task in np.unique(log.task):
        is_own = log.task == task
        own = log.where(is_own)
        crew = servers.by_crew[servers.crew_of(own)[0]]
        served[is_own] = in_service(own).at(own.started)
        # On a coarse clock, a server may have started a service and left within one tick.
        present[is_own] = np.maximum(crew.at(own.started), crew.at(own.started - 1))
    is_beyond = served > present
    if is_beyond.sum() <= _STRAY_STARTS * len(log):
        return ""
    pairs, uses = np.unique(np.column_stack([served, present])[is_beyond], axis=0, return_counts=True)
    at_once, counted_on = pairs[uses.argmax()]
    return (
        f"In the log, {is_beyond.mean():.0%} of the services began with no server left to give them. Most often, "
        f"{at_once} were served at once, where the base and any sign-in sheet have {counted(counted_on, 'server')}. "
        "Check the staff in the base."
    )


def availability(
    log: Log,
    servers: Servers,
    hours: OpeningHours,
    breaks: Sequence[tuple[float, float]],
    tasks_using_items: Sequence[int],
    notes: Notes,
) -> Measured | None:
    """The mean number in service ÷ the mean number of servers, while somebody waits and no break is on.

    The waits for a task that uses items do not count, since an empty shelf also leaves servers idle.
    """
    days, log = servers.days, log.where(np.isin(log.day, servers.days))
    opening = days * DAY + hours.opens
    is_open = head_count(
        [(opening, opening + hours.length, 1), *((opening + a, opening + b, -1) for a, b in breaks)]
    )
    call_up = _call_up_seconds(log)
    busy_hours, server_hours, waiting_hours = np.zeros((3, len(days)))
    for crew, present in enumerate(servers.by_crew):
        own = log.where(servers.crew_of(log) == crew)
        busy, timed = (
            in_service(own),
            own.where(~np.isnan(own.wait_ends) & ~np.isin(own.task, tasks_using_items)),
        )
        waiting = head_count([(np.minimum(timed.came + call_up, timed.wait_ends), timed.wait_ends, 1)])
        moments = changes_in(busy, waiting, present, is_open)
        starts = moments[:-1]
        is_counted = (waiting.at(starts) > 0) & (is_open.at(starts) > 0)
        counted_hours = np.where(is_counted, np.diff(moments) / HOUR, 0.0)
        # Services whose times are missing kept the servers busy too, so scale up the number in service.
        is_served = ~own.gave_up
        has_times = is_served & ~np.isnan(own.wait_ends + own.left)
        scale = is_served.sum() / max(has_times.sum(), 1)
        day = (np.searchsorted(opening, starts, "right") - 1).clip(0)
        at_work = np.minimum(scale * busy.at(starts), present.at(starts))
        for total, people in ((busy_hours, at_work), (server_hours, present.at(starts)), (waiting_hours, 1)):
            total += np.bincount(day, counted_hours * people, len(days))
    if waiting_hours.sum() < _SOME_WAITING_HOURS or not server_hours.any():
        return None
    share = busy_hours.sum() / server_hours.sum()
    # The least variance is binomial, as if each service that began after a wait had sampled one server.
    waited = max(int((log.started > log.came).sum()), 1)
    share, error = ratio_over_days(
        busy_hours, server_hours, server_hours.sum() ** 2 * share * (1 - share) / waited / 2
    )
    error = float(np.hypot(error, max(_ERROR_OF_METHOD * (1 - share), _LEAST_ERROR)))
    if share < _LEAST_AVAILABILITY:
        notes.add(
            f"While customers waited, only {share:.0%} of the staff and volunteers were serving anyone. "
            "That is too few to take as their availability. Check the staff in the base, and whether "
            "everyone on the sheet serves these customers.",
            5 * MAJOR,
        )
        return None
    if 1 - share <= 3 * error:
        return None
    notes.add(
        f"While customers waited, {share:.0%} of the staff and volunteers were serving, and never more than "
        f"{in_service(log).counts.max():.0f} at once. So the model assumes that everyone spends "
        f"{1 - share:.0%} of the time away from customers (the key availability). If the base has more "
        "staff than there really were, correct it.",
        (1 - share) / 3,
    )
    return Measured(share, error, len(log))


def _call_up_seconds(log: Log) -> float:
    """How long a wait may look even though a server is free.

    A customer takes a moment to reach the counter, and a coarse clock can turn that moment into a whole tick. Most
    servers are idle during such waits, so counting them would invent pauses.
    """
    lengths = log.left - log.started
    services = lengths[~np.isnan(lengths)]
    typical_service = float(np.median(services)) if len(services) else 0.0
    return max(clock_tick(log.came), _CALL_UP_SHARE * typical_service)


def staff_with_booked(records: Records, booked: Sheet, table: Mapping[str, Any], by_hour: bool) -> Any:
    """The base's staff, and the mean number on booked shifts in each hour, to the nearest person."""
    hours, staff = records.hours, _staff_of(table, records.hours)
    people, left = stays_on_site(booked)
    came = people.came - (people.day * DAY + hours.opens)
    ends = came + (left - people.came)
    # Round the clock, a shift may run on into the next day's hours.
    laps = (0,) if hours.closes else (0, DAY)
    so_far = sum(people.size @ (np.clip(hours.edges + lap, came[:, None], ends[:, None])) for lap in laps)
    means = np.diff(so_far) / np.diff(hours.edges) / len(records.days[booked.kind])
    remark = f"from base, and booked shifts in {counted(len(booked), 'row')}"
    if not by_hour:
        return WithRemark(int(value_at(staff, 0)) + round(means.mean()), remark)
    counts: dict[str, int] = {}
    staff_changes = [HOUR * hour for hour in steps(staff) if HOUR * hour < hours.length]
    for start in sorted({*hours.edges[:-1], *staff_changes}):
        paid = int(value_at(staff, (start + 0.5) / HOUR))
        count = paid + round(means[np.searchsorted(hours.edges, start, "right") - 1])
        if not counts or count != list(counts.values())[-1]:
            counts[hours.label(start)] = count
    return {
        "from_hour": WithRemark(list(counts), "each count holds until the next"),
        "count": WithRemark(list(counts.values()), remark),
    }
