"""What kind of scenario one is; and how to refuse one that does not suit what is asked of it."""

import math
from collections.abc import Callable, Set
from typing import Literal

from volconv_gym.scenario._derived import (
    can_explode,
    crews,
    items_made,
    items_used,
    loads,
    offered_volunteers,
    periods,
)
from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._keys import BRACKET_KEYS, keys_to_remove
from volconv_gym.scenario._model import Scenario, obstacles_to_exactness
from volconv_gym.scenario._piecewise import peak

Trait = Literal[
    "day",
    "steady",
    "assigned",
    "shared",
    "exact",
    "inexact",
    "staffed",
    "fixed staff",
    "volunteers",
    "stock",
    "no stock",
]
# Each trait's test, what to call it, and what to say of a scenario that lacks it.
_TRAITS: dict[Trait, tuple[Callable[[Scenario], bool], str, str]] = {
    "day": (lambda scenario: scenario.horizon is not None, "a horizon", "has none"),
    "steady": (lambda scenario: not has(scenario, "day"), "a steady scenario", "has a horizon"),
    "assigned": (lambda scenario: scenario.assigned, "assigned = true", "lets volunteers move between tasks"),
    "shared": (
        lambda scenario: not scenario.assigned,
        "volunteers who move between tasks",
        "has assigned = true",
    ),
    "exact": (lambda scenario: scenario.is_exact, "an exact scenario", "is not one"),
    "inexact": (lambda scenario: not scenario.is_exact, "a scenario that is simulated", "is exact"),
    "staffed": (lambda scenario: any(peak(crew.staff) for crew in crews(scenario)), "staff", "has none"),
    "volunteers": (
        lambda scenario: peak(scenario.volunteers.arrival_rate) > 0,
        "volunteers who come",
        "has none",
    ),
    "fixed staff": (
        lambda scenario: len({period.staff for period in periods(scenario)}) == 1,
        "the same staff all day",
        "changes them by the hour",
    ),
    "stock": (lambda scenario: scenario.stock is not None, "a [stock] table", "has none"),
    "no stock": (lambda scenario: scenario.stock is None, "a scenario without stock", "has a [stock] table"),
}


def has(scenario: Scenario, *traits: Trait) -> bool:
    """Whether a scenario has all of these traits, as a table of envs or of baselines lists them."""
    return all(_TRAITS[trait][0](scenario) for trait in traits)


def require(scenario: Scenario, *traits: Trait, by: str, otherwise: str) -> None:
    """Refuse a scenario that lacks a trait, with what needs it and what to do ``otherwise``."""
    for trait in traits:
        test, needed, lack = _TRAITS[trait]
        if not test(scenario):
            fixes = f", or {', '.join(obstacles_to_exactness(scenario))}" if trait == "exact" else ""
            raise ScenarioError(f"{by} needs {needed}, and {scenario.name!r} {lack}; {otherwise}{fixes}.")


def require_keys(scenario: Scenario, handled: Set[str], by: str, otherwise: str) -> None:
    """Refuse a scenario that uses any other key, with what handles only these and what to do ``otherwise``."""
    if fixes := keys_to_remove(scenario, handled):
        raise ScenarioError(f"{by} cannot take {scenario.name!r}; {otherwise}, or {', '.join(fixes)}.")


def obstacles_to_a_bracket(scenario: Scenario) -> list[str]:
    """What would have to change for ``training.bracket`` to take a scenario."""
    volunteers, fixes = scenario.volunteers, keys_to_remove(scenario, BRACKET_KEYS)
    if len(scenario.tasks) > 2:
        fixes.append("keep at most two tasks")
    if not has(scenario, "volunteers"):
        fixes.append("raise volunteers.arrival_rate")
    if not any(volunteers.batch_weights[: volunteers.max_on_site]):
        fixes.append("raise volunteers.max_on_site, so that a batch fits")
    if any(volunteers.batch_weights[1:]) and not volunteers.batch_stay:
        fixes.append("set volunteers.batch_stay, so that each batch leaves together")
    return fixes


def is_overloaded(scenario: Scenario) -> bool:
    """Whether, in the long run, a queue is sure to grow under every policy."""
    return bool(_overload(scenario))


def require_enough_volunteers(scenario: Scenario) -> None:
    """Refuse a scenario that is overloaded."""
    if reason := _overload(scenario):
        raise ScenarioError(
            f"{scenario.name!r} is unstable under every policy: {reason}, or give the tasks a max_queue or a patience."
        )


def _overload(scenario: Scenario) -> str:
    """Why the volunteers or the items cannot carry the queues that could explode, if they cannot."""
    needs = [
        load if may_explode else 0.0
        for load, may_explode in zip(loads(scenario), can_explode(scenario), strict=True)
    ]
    if scenario.horizon is not None or not any(needs):
        return ""
    if shortage := _shortage_of_items(scenario):
        return shortage
    staff = periods(scenario)[0].staff
    needs = [
        max(sum(needs[at] for at in crew.tasks) - on_duty, 0)
        for crew, on_duty in zip(crews(scenario), staff, strict=True)
    ]
    for task, need in zip(scenario.tasks, needs, strict=False):
        if task.max_crew and need >= task.max_crew:
            return f"{task.name!r} needs {need:.4g} volunteers, and has at most {task.max_crew}. Raise its max_crew"
    supply = min(offered_volunteers(scenario), scenario.volunteers.max_on_site or math.inf)
    if sum(needs) < supply or not any(needs):
        return ""
    return (
        f"its tasks without a cap need {sum(needs):.4g} volunteers on average, and admitting everyone keeps "
        f"at most {supply:.4g} on site. Raise volunteers.arrival_rate or volunteers.max_on_site"
    )


def _shortage_of_items(scenario: Scenario) -> str:
    rates = periods(scenario)[0].arrival_rates
    supply = sum(rate * items for rate, items in zip(rates, items_made(scenario), strict=True))
    by_task = zip(rates, items_used(scenario), can_explode(scenario), strict=True)
    need = sum(rate * items for rate, items, may_explode in by_task if may_explode)
    if need < supply or not need:
        return ""
    return (
        f"its tasks without a cap use {need:.4g} items an hour, and all the loads that come make {supply:.4g}. "
        "Raise the arrival_rate, makes or usable of a task that makes items"
    )
