"""What ships with the package, so that no user waits for it: trained agents, tuned rules and reference costs."""

import json
from functools import cache
from pathlib import Path
from typing import Any

from volconv_gym._support import InputError, check_choice
from volconv_gym.baselines._catalogue import BASELINES
from volconv_gym.baselines._network import Network, load_agent
from volconv_gym.baselines._rule import Rule
from volconv_gym.models import Model
from volconv_gym.scenario import Scenario, is_same_problem

_SHIPPED = Path(__file__).with_name("weights")
# Written by baselines/references.py.
_REFERENCES = Path(__file__).with_name("references.json")


def shipped_path(algorithm: str, preset: str) -> Path:
    return _SHIPPED / f"{algorithm}-{preset}.npz"


def shipped_agents() -> list[tuple[str, str]]:
    """The (algorithm, preset) pairs that ``pretrained`` knows, PPO first."""
    names = [path.stem.partition("-") for path in sorted(_SHIPPED.glob("*.npz"), reverse=True)]
    return [(algorithm, preset) for algorithm, _, preset in names]


def pretrained(algorithm: str, scenario: str = "study1") -> Network:
    """A shipped agent: ``"ppo"`` or ``"dqn"`` for ``"study1"`` and ``"study2"``, or ``"ppo"`` for ``"surge"``,
    ``"warehouse"``, ``"shelter"``, ``"county"`` and ``"depot"``, and for the models ``"donations"`` and ``"moves"``.
    For ``"new_sites"`` there are ``"ppo"`` and ``"regret"``, which was trained on other sites' exact regret.

    It runs without torch. ``.metadata["command"]`` says how it was made.
    """
    if isinstance(scenario, Model):
        raise InputError('pretrained takes a name; those of the models are "donations" and "moves"')
    key = (str(algorithm).lower(), str(getattr(scenario, "name", scenario)).lower())
    check_choice("(algorithm, scenario)", key, shipped_agents())
    return load_agent(shipped_path(*key))


@cache
def _references() -> list[tuple[Scenario, dict[str, Any]]]:
    presets = json.loads(_REFERENCES.read_text(encoding="utf-8"))["presets"]
    return [(Scenario(**entry["scenario"]), entry) for entry in presets.values()]


def stored_reference(scenario: Scenario) -> dict[str, Any] | None:
    """The stored costs and rules of the preset with just these numbers, whatever its name; or ``None``."""
    return next((entry for preset, entry in _references() if is_same_problem(preset, scenario)), None)


def stored_rule(scenario: Scenario, family: str) -> Rule | None:
    """A preset's tuned rule, or ``None``."""
    arguments = (stored_reference(scenario) or {}).get("rules", {}).get(family)
    return None if arguments is None else BASELINES[family].rule(scenario, **arguments)
