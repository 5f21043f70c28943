"""Run all the estimators, and merge their results into the base."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from volconv_gym.fitting._estimating._breaks import find_breaks
from volconv_gym.fitting._estimating._customers import estimate_tasks, streams_of
from volconv_gym.fitting._estimating._days import (
    Demand,
    daily_demand,
    day_variation,
    warn_of_busy_weekdays,
)
from volconv_gym.fitting._estimating._servers import (
    Servers,
    availability,
    count_servers,
    staff_tables,
    staff_with_booked,
)
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._estimating._trends import describe_trend, with_trends
from volconv_gym.fitting._estimating._volunteers import estimate_volunteers, offers_of
from volconv_gym.fitting._measured import Diagnostics, WithRemark
from volconv_gym.fitting._notes import MAJOR, MINOR, Notes, counted
from volconv_gym.fitting._records import HOUR, Log, Records, Sheet
from volconv_gym.scenario import FORMAT_VERSION, ScenarioError

Keys = dict[str, Any]
# These keys are left out unless the records give evidence for them.
_KEYS_ON_EVIDENCE = ("mean_bunch", "day_variation", "waiting_at_opening", "breaks", "availability")


class Estimates(NamedTuple):
    """``tree`` has the tables of a scenario, in which each estimate is ``Measured`` or ``WithRemark``.

    ``streams`` has the arrivals of each task that is in the log, by its name.
    ``trends`` has a sentence on each trend.
    """

    tree: Keys
    servers: Servers | None
    demand: Demand | None
    streams: dict[str, Stream]
    trends: list[str]


def estimate(
    records: Records,
    base: Mapping[str, Any],
    steady: bool,
    finds_availability: bool,
    diagnostics: Diagnostics,
) -> Estimates:
    """Estimate every key that the records can tell. With ``steady``, each stream of arrivals gets one rate."""
    sheet, log = records.sheet, records.log
    overlay = partial(_overlay, is_refit="check" in base, notes=diagnostics.notes)
    top = _hours(records, base, steady, diagnostics)
    is_day = "horizon" in top or "horizon" in base
    volunteers, servers, demand = dict(base["volunteers"]), None, None
    tasks: dict[str, Keys] = {name: {"name": name} for name in records.task_names}
    walk_ins = sheet and sheet.where(~sheet.is_booked)
    streams, bunches = streams_of(log, records) if log else ({}, {})
    offers = [offers_of(walk_ins, records, diagnostics.notes)] if walk_ins else []
    every_stream = with_trends([*streams.values(), *offers], records)
    streams = dict(zip(streams, every_stream, strict=False))
    if sheet and not walk_ins:
        volunteers = overlay(volunteers, {"arrival_rate": WithRemark(0, "all rows are booked shifts")})
    if walk_ins:
        keys, stays = estimate_volunteers(records, walk_ins, every_stream[-1], is_day, steady, diagnostics)
        if keys.get("stay"):
            volunteers.pop("batch_stay", None)
        volunteers = overlay(volunteers, keys)
        for name, stay in stays.items():
            tasks[name]["stay"] = stay
    if log is not None:
        servers = count_servers(records, log, base)
        for name, keys in estimate_tasks(records, log, streams, servers, base, steady, diagnostics).items():
            tasks[name] |= keys
        for name, bunch in bunches.items():
            tasks[name]["mean_bunch"] = bunch
        demand = daily_demand(list(streams.values()), records.hours)
        if records.has_same_hours:
            warn_of_busy_weekdays(demand, diagnostics.notes)
        top |= _real_days(
            records, log, servers if finds_availability else None, demand, base, is_day, diagnostics
        )
    if sheet is not None and sheet.is_booked.any():
        _add_booked(records, sheet.where(sheet.is_booked), base, top, tasks, diagnostics)

    given = {task["name"]: task for task in base["tasks"]}
    from_base = {
        key: value for key, value in base.items() if key not in ("version", "tasks", "volunteers", "check")
    }
    # The base's opening hours win over the estimated ones. For all other keys, the estimate wins.
    hours = {key: base[key] for key in ("opens", "horizon") if key in base}
    tree = {"version": FORMAT_VERSION, "name": "centre"} | overlay(from_base, top) | hours
    tree["tasks"] = [overlay(given.get(name, {}), keys) for name, keys in tasks.items()]
    subjects = zip([*(f"for {name}" for name in streams), "of volunteers"], every_stream, strict=False)
    trends = [describe_trend(what, stream) for what, stream in subjects if stream.levels[0] != 1]
    return Estimates(tree | {"volunteers": volunteers}, servers, demand, streams, trends)


def _overlay(base: Mapping[str, Any], estimates: Mapping[str, Any], is_refit: bool, notes: Notes) -> Keys:
    """One table of the base merged with its estimates. The estimates win, and come first in the saved file.

    An estimate of ``None`` means that the records were searched for that key, and gave no evidence for it.
    """
    known = {key: value for key, value in estimates.items() if value is not None}
    stale = {*known, "service_rate"} if "work" in known else set(known)
    for key in _KEYS_ON_EVIDENCE:
        if key in estimates and key not in known and base.get(key):
            if is_refit:  # the base's value was only an estimate from other records
                stale.add(key)
            else:
                notes.add(
                    f"The records show no sign of the base's {key}, which was kept all the same.",
                    0.9 * MAJOR,
                )
    return known | {key: value for key, value in base.items() if key not in stale}


def _hours(records: Records, base: Mapping[str, Any], steady: bool, diagnostics: Diagnostics) -> Keys:
    """The keys ``opens`` and ``horizon``; none for a steady centre that never closes."""
    hours = records.hours
    rows = sum(len(table) for table in (records.sheet, records.log) if table is not None)
    if "opens" not in base and _counts_hours_from_opening(base):
        diagnostics.notes.add(
            f"The base does not set opens, so its hours count from {hours.label(0)}, when the records begin.",
            MAJOR,
        )
    if not hours.closes:
        if steady:
            return {}
        diagnostics.notes.add(
            "The centre never closes, but a scenario with rates by the hour starts each day with nobody "
            "there. For a scenario that runs on without end, use --steady (steady=True in Python).",
            MAJOR,
        )
    remark = f"found from {counted(rows, 'row')}; to change it, set it in the base and fit again"
    return {
        "opens": WithRemark(hours.label(0), remark),
        "horizon": WithRemark(hours.length / HOUR, f"the hours from opening to closing, {remark}"),
    }


def _counts_hours_from_opening(base: Mapping[str, Any]) -> bool:
    """Whether the base has breaks, or any value that changes by the hour."""
    values = [value for table in (base, base["volunteers"], *base["tasks"]) for value in table.values()]
    return "breaks" in base or any(isinstance(value, Mapping) and "from_hour" in value for value in values)


def _real_days(
    records: Records,
    log: Log,
    servers: Servers | None,
    demand: Demand,
    base: Mapping[str, Any],
    is_day: bool,
    diagnostics: Diagnostics,
) -> Keys:
    """The top-level keys of real days that the log can tell: breaks, day_variation and availability."""
    hours, keys = records.hours, Keys()
    breaks = find_breaks(log, hours) if records.has_waits and is_day else []
    if records.has_waits:
        keys["breaks"] = None
    if breaks:
        labels = [[hours.label(start), hours.label(end)] for start, end in breaks]
        keys["breaks"] = WithRemark(
            labels, f"found from {counted(len(log), 'row')}: customers waited, and no service began"
        )
    variation = day_variation(demand)
    if is_day:
        keys["day_variation"] = variation
    elif variation is not None:
        diagnostics.notes.add(
            f"Demand differs from day to day by {variation.value:.0%}, and a scenario without a horizon "
            "cannot describe that. A plan will do worse than it says. To allow for it, leave out --steady.",
            variation.value,
        )
    shows_busy_servers = records.has_waits and records.has_work and base.get("collaborative") is not True
    if servers is not None and shows_busy_servers:
        using_items = [records.task_names.index(task["name"]) for task in base["tasks"] if task.get("uses")]
        keys["availability"] = availability(log, servers, hours, breaks, using_items, diagnostics.notes)
    return keys


def _add_booked(
    records: Records,
    booked: Sheet,
    base: Mapping[str, Any],
    top: Keys,
    tasks: dict[str, Keys],
    diagnostics: Diagnostics,
) -> None:
    """Booked shifts join the staff: at the top or, with assigned volunteers, at their own tasks."""
    if "check" in base:
        raise ScenarioError(
            "base: this is a fitted file, so its staff may already include the booked shifts, which would "
            "then count twice. Give the base that you wrote. Or set staff to the paid staff alone, and "
            "delete the [check] tables."
        )
    is_assigned = base.get("assigned") is True
    targets = list(tasks.values()) if is_assigned else [top]
    for crew, (table, keys) in enumerate(zip(staff_tables(records, base), targets, strict=True)):
        own = booked.where(booked.task == crew) if is_assigned else booked
        if len(own):
            keys["staff"] = staff_with_booked(records, own, table, by_hour="horizon" in top)
    diagnostics.notes.add(
        f"volunteers: the sheet has booked shifts, in {counted(len(booked), 'row')}. Their mean number is "
        "added to the staff, so the door counts only those who walk in.",
        5 * MINOR,
    )
    if is_assigned:
        diagnostics.notes.about(
            booked,
            booked.task < 0,
            "the booked shift is for none of the scenario's tasks, so it was not counted",
        )
