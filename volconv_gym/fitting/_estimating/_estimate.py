"""Lay all the estimates over the base."""

from collections.abc import Mapping
from typing import Any

from volconv_gym.fitting._estimating._customers import estimate_tasks
from volconv_gym.fitting._estimating._volunteers import estimate_volunteers
from volconv_gym.fitting._notes import counted
from volconv_gym.fitting._numbers import Findings, Remarked
from volconv_gym.fitting._records import HOUR, Records


def estimate(records: Records, base: Mapping[str, Any], found: Findings) -> dict[str, Any]:
    """The tables of a scenario, in which each estimate is ``Measured`` or ``Remarked``."""
    volunteers, keys, stays, tasks = dict(base["volunteers"]), {}, {}, {}
    if records.sheet is not None:
        keys, stays = estimate_volunteers(records, records.sheet, found)
        if keys["stay"]:
            volunteers.pop("batch_stay", None)
    if records.log is not None:
        tasks = estimate_tasks(records, records.log, base, found)
    given = {task["name"]: task for task in base["tasks"]}
    return _top(records, base, found) | {
        "tasks": [
            _overlay(given.get(name, {}), {"name": name, **tasks.get(name, {}), "stay": stays.get(name)})
            for name in records.task_names
        ],
        "volunteers": _overlay(volunteers, keys),
    }


def _overlay(base: Mapping[str, Any], estimates: Mapping[str, Any]) -> dict[str, Any]:
    """One table of the base under what the records tell of it, with the estimates first."""
    known = {key: value for key, value in estimates.items() if value is not None}
    stale = {*known, "service_rate"} if "work" in known else set(known)
    return known | {key: value for key, value in base.items() if key not in stale}


def _top(records: Records, base: Mapping[str, Any], found: Findings) -> dict[str, Any]:
    """The keys above the first table."""
    hours, rows = (
        records.hours,
        sum(len(table) for table in (records.sheet, records.log) if table is not None),
    )
    remark = f"read off {counted(rows, 'row')}; to change it, set it in the base and fit again"
    top: dict[str, Any] = {"version": 3, "name": "centre"}
    if hours.closes or not found.steady:
        top |= {"opens": Remarked(hours.label(0), remark), "horizon": Remarked(hours.length / HOUR, remark)}
    if not hours.closes and not found.steady:
        found.notes.add(
            "The centre never closes, but rates by hour need a day that starts with nobody there. For one that runs "
            "on, use --steady (steady=True in Python)."
        )
    if "opens" not in base and "from_hour" in repr(base):
        found.notes.add(
            f"The base has no opens, so its hours count from {hours.label(0)}, where the records begin."
        )
    return top | {key: value for key, value in base.items() if key not in ("tasks", "volunteers")}
