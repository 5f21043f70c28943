"""The base: any part of a scenario, which gives whatever the records cannot."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter, ValidationError

from volconv_gym._support import user_path
from volconv_gym.fitting._reading import Given, key_of
from volconv_gym.fitting._records import HOUR
from volconv_gym.scenario import (
    PRESETS,
    PositiveHours,
    Scenario,
    ScenarioError,
    ScenarioLike,
    normal_keys,
    opening_hour,
    preset_path,
    read_toml,
)

_NEEDS = {
    "arrival_rate": "arrival_rate = 4",
    "stay": 'stay = { distribution = "exponential", mean = "3 h" }',
    "work": 'work = { distribution = "exponential", mean = "10 min" }',
}


def read_base(source: ScenarioLike | None) -> dict[str, Any]:
    """Plain data with a list of ``tasks`` that have names, and a table of ``volunteers``."""
    data: Any = source or {}
    if isinstance(source, str | os.PathLike):
        try:
            data = read_toml(preset_path(str(source)) if source in PRESETS else user_path(source))
        except ScenarioError as failure:
            raise ScenarioError(f"{source}: {failure}") from None
    data = _plain(data.to_dict() if isinstance(data, Scenario) else data)
    if not isinstance(data, dict):
        raise ScenarioError(
            f"base is a preset's name, a TOML path, a dict or a Scenario; got {type(data).__name__}"
        )
    tasks = data.setdefault("tasks", [])
    if not isinstance(tasks, list) or not all(
        isinstance(t, dict) and isinstance(t.get("name"), str) for t in tasks
    ):
        raise ScenarioError("base: start each task with [[tasks]], in double brackets, and give it a name")
    if len({key_of(task["name"]) or task["name"] for task in tasks}) < len(tasks):
        raise ScenarioError("base: two tasks have the same name")
    if not isinstance(data.setdefault("volunteers", {}), dict):
        raise ScenarioError("base: volunteers must be a table, headed [volunteers]")
    return data


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in normal_keys(value).items() if entry is not None}
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def given_by(base: Mapping[str, Any]) -> Given:
    opens = opening_hour(base.get("opens"))
    if opens is None and "opens" in base:
        raise ScenarioError('base: opens must be a time of day, such as "09:00"')
    try:
        horizon = TypeAdapter(PositiveHours).validate_python(base.get("horizon", 24))
    except ValidationError:
        horizon = None
    if horizon is None or horizon > 24:
        raise ScenarioError("base: horizon must be the hours from opening to closing, at most 24")
    return Given(
        opens=None if opens is None else round(opens * HOUR),
        length=round(horizon * HOUR) if "horizon" in base else None,
        task_names=[task["name"] for task in base["tasks"]],
        is_assigned=base.get("assigned") is True,
    )


def require_whole(data: Mapping[str, Any], notes: list[str]) -> None:
    """Say what neither the records nor the base gave, and how to write it."""
    tables: list[tuple[str, Any, tuple[str, ...]]] = [
        ("[volunteers]", data["volunteers"], ("arrival_rate", "stay"))
    ]
    for task in data["tasks"] or [{"name": "customers"}]:
        needed = ("arrival_rate",) if "service_rate" in task else ("arrival_rate", "work")
        tables.append((f'[[tasks]]\n  name = "{task["name"]}"', task, needed))
    lines = [
        "\n  ".join([f"  {heading}", *missing])
        for heading, table, keys in tables
        if (missing := [_NEEDS[key] for key in keys if key not in table])
    ]
    if lines:
        start = "The records do not tell these, so put them in the base file (--base), with your own numbers:"
        raise ScenarioError("\n".join([start, *lines, *notes]))
