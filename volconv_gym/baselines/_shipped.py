"""What ships with the package, so that no user waits for it: trained agents, tuned rules and reference costs."""

import json
import math
from functools import cache
from pathlib import Path
from typing import Any

from volconv_gym._support import InputError, check_choice
from volconv_gym.baselines._bound import LowerBound, relaxed_bound
from volconv_gym.baselines._catalogue import BASELINES
from volconv_gym.baselines._network import Network, load_agent
from volconv_gym.baselines._rule import Rule
from volconv_gym.models import Model
from volconv_gym.scenario import Scenario, ScenarioLike, is_same_problem, load_scenario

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
    ``"regret"`` for ``"study2"`` is the policy of ``training.bracket``, and the best that is known.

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


def stored_bracket(scenario: Scenario) -> dict[str, Any] | None:
    """What ``training.bracket`` found for the preset with just these numbers; or ``None``."""
    return (stored_reference(scenario) or {}).get("bracket")


def lower_bound(scenario: ScenarioLike, *, progress: bool | None = None) -> LowerBound:
    """A lower bound on the optimal cost per hour, where the optimum itself is out of reach.

    For an exact assigned scenario, however large, it is proven. It is the optimum for one task, loose for a few that
    compete for volunteers, and tight for many. For ``study2`` it is the stored result of ``training.bracket``.
    """
    scenario = load_scenario(scenario)
    if (stored := stored_bracket(scenario)) is None:
        return relaxed_bound(scenario, progress)
    policy = pretrained("regret", stored["preset"])
    return LowerBound(stored["cost"], math.nan, (), policy, scenario, stored["stderr"], stored["max_on_site"])


def stored_rule(scenario: Scenario, family: str) -> Rule | None:
    """A preset's tuned rule, or ``None``."""
    arguments = (stored_reference(scenario) or {}).get("rules", {}).get(family)
    return None if arguments is None else BASELINES[family].rule(scenario, **arguments)
