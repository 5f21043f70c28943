"""The base: a scenario or any part of one, which supplies whatever the records cannot."""

import json
import os
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from volconv_gym._support import user_path
from volconv_gym.fitting._reading import BaseSettings, label_key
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

_EXAMPLES = {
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
            f"base must be a preset's name, a TOML path, a dict or a Scenario; got {type(data).__name__}"
        )
    tasks = data.setdefault("tasks", [])
    if not (isinstance(tasks, list) and all(map(_is_named_table, tasks))):
        raise ScenarioError("base: start each task with [[tasks]], in double brackets, and give it a name")
    if len({label_key(task["name"]) for task in tasks}) < len(tasks):
        raise ScenarioError("base: two tasks have the same name")
    if not isinstance(data.setdefault("volunteers", {}), dict):
        raise ScenarioError("base: volunteers must be a table, headed [volunteers]")
    return data


def _is_named_table(task: Any) -> bool:
    return isinstance(task, dict) and isinstance(task.get("name"), str)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in normal_keys(value).items() if entry is not None}
    if isinstance(value, np.ndarray | np.generic | range):
        value = np.asarray(value).tolist()
    return [_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def settings_of(base: Mapping[str, Any]) -> BaseSettings:
    """What the base says that reading the records needs."""
    opens = opening_hour(base.get("opens"))
    if opens is None and "opens" in base:
        raise ScenarioError('base: opens must be a time of day, such as "09:00"')
    try:
        horizon = TypeAdapter(PositiveHours).validate_python(base.get("horizon", 24))
    except ValidationError:
        horizon = None
    if horizon is None or horizon > 24:
        raise ScenarioError("base: horizon must be the hours from opening to closing, at most 24")
    return BaseSettings(
        opens=None if opens is None else round(opens * HOUR),
        length=round(horizon * HOUR) if "horizon" in base else None,
        task_names=[task["name"] for task in base["tasks"]],
        loads=[task["name"] for task in base["tasks"] if task.get("makes")],
        is_assigned=base.get("assigned") is True,
    )


def still_needed(data: dict[str, Any]) -> list[str]:
    """The keys that neither the records nor the base gave, as lines of TOML with example numbers.

    The keys that were given are validated too, so a mistake in them raises ``ScenarioError``.
    """
    has_staff = any(table.get("staff") for table in (data, *data["tasks"]))
    completed = data | {"tasks": [dict(task) for task in data["tasks"]] or [{"name": "customers"}]}
    lines: list[str] = []

    def complete(heading: str, table: dict[str, Any], keys: list[str]) -> None:
        if examples := [_EXAMPLES[key] for key in keys if key not in table]:
            lines.extend([*heading.splitlines(), *examples])
            table.update(tomllib.loads("\n".join(examples)))

    if "volunteers" in data or not has_staff:
        volunteers = completed["volunteers"] = dict(data.get("volunteers", {}))
        nobody_comes = volunteers.get("arrival_rate") == 0
        complete("[volunteers]", volunteers, ["arrival_rate"] if nobody_comes else ["arrival_rate", "stay"])
        if lines and "volunteers" not in data:
            lines.append("# Or, for a centre without volunteers, put only this line at the top: staff = 4")
    for task in completed["tasks"]:
        heading = f"[[tasks]]\nname = {json.dumps(task['name'], ensure_ascii=False)}"
        complete(heading, task, ["arrival_rate"] if "service_rate" in task else ["arrival_rate", "work"])
    Scenario(**completed)
    return lines
