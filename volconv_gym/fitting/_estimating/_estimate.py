"""Lay all the estimates over the base."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from volconv_gym.fitting._estimating._breaks import find_breaks
from volconv_gym.fitting._estimating._customers import estimate_tasks
from volconv_gym.fitting._estimating._days import are_days_alike, day_variation
from volconv_gym.fitting._estimating._servers import (
    Servers,
    availability,
    count_servers,
    staff_tables,
    staff_with_booked,
)
from volconv_gym.fitting._estimating._volunteers import estimate_volunteers
from volconv_gym.fitting._notes import SLIGHT, WEIGHTY, Notes, counted
from volconv_gym.fitting._numbers import Findings, Remarked
from volconv_gym.fitting._records import HOUR, Log, Records, Sheet
from volconv_gym.scenario import ScenarioError

Keys = dict[str, Any]
_KEYS_OF_REAL_DAYS = ("day_variation", "waiting_at_opening", "breaks", "availability")


class Estimates(NamedTuple):
    """``tree`` has the tables of a scenario, in which each estimate is ``Measured`` or ``Remarked``."""

    tree: Keys
    servers: Servers | None
    days_are_alike: bool


def estimate(records: Records, base: Mapping[str, Any], found: Findings) -> Estimates:
    sheet, log = records.sheet, records.log
    overlay = partial(_overlay, is_refit="check" in base, notes=found.notes)
    top = _hours(records, base, found)
    is_day = "horizon" in top or "horizon" in base
    volunteers, servers = dict(base["volunteers"]), None
    tasks: dict[str, Keys] = {name: {"name": name} for name in records.task_names}
    if sheet is not None:
        keys, stays = estimate_volunteers(records, sheet, is_day, found)
        if keys.get("stay"):
            volunteers.pop("batch_stay", None)
        volunteers = overlay(volunteers, keys)
        for name, stay in stays.items():
            tasks[name]["stay"] = stay
    if log is not None:
        servers = count_servers(records, log, base)
        for name, keys in estimate_tasks(
            records, log, servers, base.get("collaborative") is True, found
        ).items():
            tasks[name] |= keys
        top |= _real_days(records, log, servers, base, is_day, found)
    if sheet is not None and sheet.is_booked.any():
        _add_booked(records, sheet.where(sheet.is_booked), base, top, tasks, found)
    busier = sheet if log is None else log
    assert busier is not None
    days_are_alike = are_days_alike(busier, records.days[busier.kind], records.hours, found.notes)

    given = {task["name"]: task for task in base["tasks"]}
    from_base = {key: value for key, value in base.items() if key not in ("tasks", "volunteers", "check")}
    # The base's opening hours stand, and its other numbers give way.
    hours = {key: base[key] for key in ("opens", "horizon") if key in base}
    tree = {"version": 4, "name": "centre"} | overlay(from_base, top) | hours
    tree["tasks"] = [overlay(given.get(name, {}), keys) for name, keys in tasks.items()]
    return Estimates(tree | {"volunteers": volunteers}, servers, days_are_alike)


def _overlay(base: Mapping[str, Any], estimates: Mapping[str, Any], is_refit: bool, notes: Notes) -> Keys:
    """One table of the base under what the records tell of it, with the estimates first.

    An estimate of ``None`` means that the records were searched for that key, and gave no evidence.
    """
    known = {key: value for key, value in estimates.items() if value is not None}
    stale = {*known, "service_rate"} if "work" in known else set(known)
    for key in _KEYS_OF_REAL_DAYS:
        if key in estimates and key not in known and base.get(key):
            if is_refit:  # it was only an estimate, from other records
                stale.add(key)
            else:
                notes.add(
                    f"The records show no sign of the base's {key}, which was kept all the same.",
                    0.9 * WEIGHTY,
                )
    return known | {key: value for key, value in base.items() if key not in stale}


def _hours(records: Records, base: Mapping[str, Any], found: Findings) -> Keys:
    hours, rows = (
        records.hours,
        sum(len(table) for table in (records.sheet, records.log) if table is not None),
    )
    if "opens" not in base and ("from_hour" in repr(base) or "breaks" in base):
        found.notes.add(
            f"The base has no opens, so its hours count from {hours.label(0)}, where the records begin.",
            WEIGHTY,
        )
    if not hours.closes:
        if found.steady:
            return {}
        found.notes.add(
            "The centre never closes, but rates by hour need a day that starts with nobody there. For one that runs "
            "on, use --steady (steady=True in Python).",
            WEIGHTY,
        )
    remark = f"read off {counted(rows, 'row')}; to change it, set it in the base and fit again"
    return {"opens": Remarked(hours.label(0), remark), "horizon": Remarked(hours.length / HOUR, remark)}


def _real_days(
    records: Records,
    log: Log,
    servers: Servers | None,
    base: Mapping[str, Any],
    is_day: bool,
    found: Findings,
) -> Keys:
    """The keys at the top that the log gives evidence for."""
    hours, keys = records.hours, Keys()
    breaks = find_breaks(log, hours) if records.has_waits and is_day else []
    if records.has_waits:
        keys["breaks"] = None
    if breaks:
        labels = [[hours.label(start), hours.label(end)] for start, end in breaks]
        keys["breaks"] = Remarked(
            labels, f"read off {counted(len(log), 'row')}: customers waited, and no service began"
        )
    variation = day_variation(log, records.days[log.kind])
    if is_day:
        keys["day_variation"] = variation
    elif variation is not None:
        found.notes.add(
            f"Demand differs from day to day by {variation.value:.0%}, which a scenario without a horizon cannot hold. "
            "A plan will do worse than it says. To allow for it, leave out --steady.",
            variation.value,
        )
    if (
        servers is not None
        and records.has_waits
        and records.has_work
        and base.get("collaborative") is not True
    ):
        keys["availability"] = availability(log, servers, hours, breaks, found.notes)
    return keys


def _add_booked(
    records: Records,
    booked: Sheet,
    base: Mapping[str, Any],
    top: Keys,
    tasks: dict[str, Keys],
    found: Findings,
) -> None:
    """Booked shifts join the staff: at the top or, with assigned volunteers, at their own tasks."""
    if "check" in base:
        raise ScenarioError(
            "base: this is a fitted file, so its staff may already count the booked shifts, and they would "
            "count twice. Give the base that you wrote. Or set staff to the paid staff alone, and delete the "
            "[check] tables."
        )
    is_assigned = base.get("assigned") is True
    targets = list(tasks.values()) if is_assigned else [top]
    for crew, (table, keys) in enumerate(zip(staff_tables(records, base), targets, strict=True)):
        own = booked.where(booked.task == crew) if is_assigned else booked
        if len(own):
            keys["staff"] = staff_with_booked(records, own, table, by_hour="horizon" in top)
    what = "on booked shifts. Their mean number joins the staff, so the door counts only those who walk in"
    found.notes.add(f"volunteers: {counted(len(booked), 'row')} {what}.", 5 * SLIGHT)
    if is_assigned:
        found.notes.about(booked, booked.task < 0, "booked for none of the scenario's tasks, and not counted")
