"""Find and load scenarios: presets, files and plain data."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from volconv_gym._support import PathLike, user_path, warn
from volconv_gym.scenario._errors import ScenarioError, suggest
from volconv_gym.scenario._fields import MAX_NAME_LENGTH, normal_key, normal_keys
from volconv_gym.scenario._model import Scenario
from volconv_gym.scenario._notes import scenario_notes
from volconv_gym.scenario._overrides import with_overrides
from volconv_gym.scenario._toml import read_toml

ScenarioLike = Scenario | PathLike | Mapping[str, Any]

# In the order of their tables.
BENCHMARK_PRESETS = (
    "study1",
    "light",
    "rejection",
    "collaborative",
    "three_tasks",
    "study2",
    "surge",
    "warehouse",
    "shelter",
    "county",
)
PRESETS = (*BENCHMARK_PRESETS, "pantry", "flood", "depot")


def load_scenario(source: ScenarioLike, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a preset by name, a TOML file, a dict of the same shape, or a ``Scenario``.

    ``overrides`` maps dotted field names to new values, as in ``{"tasks.quick.arrival_rate": 12}``;
    ``None`` clears an optional field. Raises ``ScenarioError`` with the field and the fix.
    """
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, Mapping):
        scenario = Scenario(**normal_keys(source))
    elif isinstance(source, str) and normal_key(source) in PRESETS:
        scenario = _load_file(preset_path(source))
    elif hasattr(source, "decision") or is_model_file(source):  # a models.Model, whose layer comes later
        raise ScenarioError(
            "this needs a scenario, and got a Model or a model's JSON file. A model works in the commands solve, "
            "compare and train, and from Python also in tune, evaluate, simulate, values, collect, RecordRegret and "
            "VolunteerConvergenceModel-v0."
        )
    elif isinstance(source, str | os.PathLike):
        scenario = _load_file(user_path(source))
    else:
        raise ScenarioError(
            f"a scenario is a preset's name, a TOML path, a dict or a Scenario; got {type(source).__name__}"
        )
    if overrides:
        scenario = with_overrides(scenario, overrides)
    if scenario is not source:
        warn(scenario_notes(scenario))
    return scenario


def is_model_file(source: Any) -> bool:
    """Scenarios are kept as TOML, and models as JSON."""
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".json")


def preset_path(name: str) -> Path:
    """The file of a preset."""
    if normal_key(name) not in PRESETS:
        raise ScenarioError(f"there is no preset named {name!r}. {suggest(name, PRESETS)}")
    return Path(__file__).with_name("presets") / f"{normal_key(name)}.toml"


def _load_file(path: Path) -> Scenario:
    if not os.path.exists(path):  # noqa: PTH110 - unlike Path.exists, it never raises
        known = [*PRESETS, *(file.name for file in Path().glob("*.toml") if file.stem == path.stem)]
        raise ScenarioError(f"{str(path)!r} is neither a file nor a preset. {suggest(path.stem, known)}")
    try:
        return Scenario(**{"name": path.stem[:MAX_NAME_LENGTH], **normal_keys(read_toml(path))})
    except ScenarioError as failure:
        raise ScenarioError(f"{path}: {failure}") from None
