"""Refuse a scenario that does not suit what is asked of it, and say what would."""

import math

from volconv_gym.scenario._derived import can_explode, crews, loads, offered_volunteers
from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._model import Scenario


def require_exact(scenario: Scenario, purpose: str, otherwise: str) -> None:
    """Refuse a scenario that is not exact, with the keys to change and what to do ``otherwise``."""
    if scenario.is_exact:
        return
    fixes, volunteers = [], scenario.volunteers
    for task in scenario.tasks:
        if task.max_queue is None:
            fixes.append(f"set tasks.{task.name}.max_queue")
        if not (task.max_crew or volunteers.max_on_site):
            fixes.append(
                f"set tasks.{task.name}.max_crew" if scenario.assigned else "set volunteers.max_on_site"
            )
        if (task.stay or volunteers.stay).distribution != "exponential":
            fixes.append(f"make {f'tasks.{task.name}' if task.stay else 'volunteers'}.stay exponential")
    if volunteers.batch_stay is not None:
        fixes.append("remove volunteers.batch_stay")
    if scenario.assigned and scenario.horizon:
        fixes.append("remove horizon")
    raise ScenarioError(
        f"{purpose} needs an exact scenario, and {scenario.name!r} is not one. "
        f"Either {otherwise}, or {', '.join(dict.fromkeys(fixes))}."
    )


def require_assigned(scenario: Scenario, purpose: str, otherwise: str) -> None:
    """Refuse a scenario in which volunteers move between tasks."""
    if not scenario.assigned:
        raise ScenarioError(
            f"{purpose} needs assigned = true, and in {scenario.name!r} volunteers move between tasks; {otherwise}."
        )


def require_pooled(scenario: Scenario, purpose: str, otherwise: str) -> None:
    """Refuse a scenario in which each task has its own crew."""
    if scenario.assigned:
        raise ScenarioError(
            f"{purpose} needs volunteers who move between tasks, and {scenario.name!r} has assigned = true; "
            f"{otherwise}."
        )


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
    """Why the volunteers cannot carry the queues that could explode, if they cannot."""
    needs = [load * may for load, may in zip(loads(scenario), can_explode(scenario), strict=True)]
    if scenario.horizon is not None or not any(needs):
        return ""
    for task, crew, need in (
        zip(scenario.tasks, crews(scenario), needs, strict=True) if scenario.assigned else ()
    ):
        if task.max_crew and need >= task.max_crew:
            return (
                f"{task.name!r} needs {need:.4g} volunteers, and has at most {crew.cap}. Raise its max_crew"
            )
    supply = min(offered_volunteers(scenario), scenario.volunteers.max_on_site or math.inf)
    if sum(needs) < supply:
        return ""
    return (
        f"its uncapped tasks need {sum(needs):.4g} volunteers on average, and even admit-all has at most "
        f"{supply:.4g} on site. Raise volunteers.arrival_rate or volunteers.max_on_site"
    )
