"""The two problems with which the paper ends. They call only public names, so copy them to make your own.

In your copy, import ``Model`` and ``Option`` from ``volconv_gym.models``, and the other names from ``volconv_gym``.
Leave out ``ScenarioLike``, which is private and serves only as an annotation.
"""

import warnings
from itertools import permutations

import numpy as np

from volconv_gym._support import ResultWarning
from volconv_gym.exact import Option
from volconv_gym.models._model import Model
from volconv_gym.scenario import Scenario, ScenarioError, ScenarioLike, load_scenario

_LONGEST_LIKELY_WALK = 1.0


def donations(scenario: ScenarioLike = "depot", refusal_cost: float = 0.0) -> Model:
    """A scenario with a gate, at which each arriving load is turned away or joins the queue for sorting.

    After the batches, there is one decision for each task that ``makes`` items. Its action 1 takes the load. Turning a
    load away costs ``refusal_cost``; one that finds the queue full costs the task's ``lost_cost`` as well.

    Args:
        scenario: An exact scenario without a horizon, whose loads come one at a time.
        refusal_cost: For each load that is not taken.
    """
    scenario = load_scenario(scenario)
    model = Model.from_scenario(scenario)
    sorters = [(task, queue) for task, queue in zip(scenario.tasks, model.counts, strict=False) if task.makes]
    if not sorters:
        raise ScenarioError(
            f"donations needs a task that makes items, and {scenario.name!r} has none; see 'depot'"
        )
    for task, queue in sorters:
        if (task.mean_bunch or 1) > 1:
            raise ScenarioError(
                f"the gate decides about one load at a time; remove tasks.{task.name}.mean_bunch"
            )
        assert isinstance(task.arrival_rate, float)
        model.remove(f"{queue}: arrive")
        options = [Option("turn away", cost=refusal_cost), Option("take", change={queue: 1})]
        model.decision(f"load for {task.name}", task.arrival_rate, options)
    return model


def moves(
    scenario: ScenarioLike = "warehouse",
    walk: float | str = "10 min",
    cost: float = 0.0,
    rounds: float = 12,
    most_walking: int = 2,
) -> Model:
    """A scenario in which a manager makes rounds, and at each may move one volunteer to another task.

    The volunteer joins the new crew at once, and works once the walk is over. After the scenario's counts comes each
    ``"<task> walkers"``, and after the batches comes the decision ``"round"``. Its action 0 moves nobody. The others
    move somebody from task 1 to task 2, from 1 to 3, …, from 2 to 1, and so on.

    Args:
        scenario: An exact scenario without a horizon, with ``assigned = true`` and at least two tasks.
        walk: The mean of the exponential set-up time: hours, or text such as ``"10 min"``.
        cost: For each move.
        rounds: Per hour, at random moments.
        most_walking: The most who can be on their way to one task.
    """
    scenario = load_scenario(scenario)
    tasks = [task.name for task in scenario.tasks]
    if not scenario.assigned or len(tasks) < 2:
        raise ScenarioError(
            f"moves needs two or more tasks and assigned = true, which {scenario.name!r} lacks"
        )
    walk_hours = _walk_in_hours(walk)
    walkers_of = {f"{task} crew": f"{task} walkers" for task in tasks}
    model = Model.from_scenario(
        scenario, counts=dict.fromkeys(walkers_of.values(), most_walking), away=walkers_of
    )
    settled = {crew: np.maximum(model[crew] - model[walkers], 0) for crew, walkers in walkers_of.items()}
    for task, (crew, walkers) in zip(scenario.tasks, walkers_of.items(), strict=True):
        stay = (task.stay or scenario.volunteers.stay).mean
        assert stay is not None
        model.remove(f"{crew}: leave")
        model.event(f"{crew}: leave", settled[crew] / stay, {crew: -1})
        model.event(f"{walkers}: leave", model[walkers] / stay, {crew: -1, walkers: -1})
        model.event(f"{walkers}: start work", model[walkers] / walk_hours, {walkers: -1})
    options = [Option("move nobody")]
    for source, target in permutations(tasks, 2):
        change = {f"{source} crew": -1, f"{target} crew": 1, f"{target} walkers": 1}
        options.append(Option(f"{source} to {target}", change, cost, allowed=settled[f"{source} crew"] > 0))
    model.decision("round", rounds, options)
    return model


def _walk_in_hours(walk: float | str) -> float:
    """It is read as a scenario reads the length of its day."""
    task = {"name": "any", "arrival_rate": 0, "service_rate": 1e-3}
    try:
        hours = Scenario(horizon=walk, staff=1, tasks=[task]).horizon
    except ScenarioError:
        hours = None
    if hours is None:
        raise ScenarioError(f'walk must be hours above 0, or text such as "10 min"; got {walk!r}')
    if not isinstance(walk, str) and hours > _LONGEST_LIKELY_WALK:
        note = f'walk is {hours:g} hours. If you meant minutes, write "{hours:g} min"; if not, write "{hours:g} h".'
        warnings.warn(note, ResultWarning, stacklevel=3)
    return hours
