"""Read an allocation rule in every state, and refuse one that cannot be carried out."""

from collections.abc import Callable
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._policy import MisfitError, PolicyError
from volconv_gym.exact import ScenarioChain, allocate
from volconv_gym.scenario import Scenario, has, require

# A function from the queues and the number on site to the volunteers on each task; or the same as an array [x_1, …,
# x_n, y, task].
AllocationLike = Callable[[Array, int], Any] | Array


def own_allocation(policy: Any, scenario: Scenario) -> AllocationLike | None:
    """A policy's ``allocation``, unless it only repeats the scenario's priority."""
    allocation: AllocationLike | None = getattr(policy, "allocation", None)
    if hasattr(policy, "_has_own_allocation"):  # a solver's policy has this worked out already
        return allocation if policy._has_own_allocation else None
    tasks = len(scenario.tasks)
    if isinstance(allocation, np.ndarray) and (allocation.ndim, *allocation.shape[-1:]) == (tasks + 2, tasks):
        *queues, volunteers = np.indices(allocation.shape[:-1]).reshape(tasks + 1, -1)
        is_shared = has(scenario, "shared", "no stock")
        if is_shared and np.array_equal(
            allocate(scenario, queues, [volunteers]), allocation.reshape(-1, tasks).T
        ):
            return None
    return allocation


def tabulate_allocation(allocation: AllocationLike, chain: ScenarioChain) -> Array:
    """The servers, staff and volunteers, who work on each task (rows) in each state of ``chain`` (columns)."""
    require(chain.scenario, "shared", "fixed staff", "no stock", by="an allocation", otherwise="leave it out")
    if callable(allocation):
        working = _call(allocation, chain, np.arange(chain.size))
        # Ask about some states again, in another order. That reveals both memory and random numbers.
        again = np.random.default_rng(0).choice(chain.size, min(chain.size, 500), replace=False)
        if not np.array_equal(_call(allocation, chain, again), working[:, again], equal_nan=True):
            raise PolicyError(
                "the allocation gave two answers for one state; it must depend on the state alone"
            )
    else:
        wanted = chain.by_state(chain.queues).shape
        if not isinstance(allocation, np.ndarray | list) or np.shape(allocation) != wanted:
            raise MisfitError(
                "an allocation must be a function of (queues, volunteers), or an array [x_1, …, x_n, y, "
                f"task] for the caps of {chain.scenario.name!r}, with the shape {wanted}; got "
                f"{np.shape(allocation) or repr(allocation)}"
            )
        working = np.zeros(chain.queues.shape)
        chain.by_state(working)[...] = allocation
    _require_feasible(working, chain)
    return working.astype(chain.queues.dtype)


def _call(allocation: Callable[[Array, int], Any], chain: ScenarioChain, states: Array) -> Array:
    tasks = len(chain.queues)
    working = np.empty((len(states), tasks))
    rows = zip(chain.queues[:, states].T.astype(np.int64), chain.volunteers[states].tolist(), strict=True)
    for index, (queues, volunteers) in enumerate(rows):
        try:
            answer = np.asarray(allocation(queues, volunteers))
        except Exception as failure:
            failure.add_note(
                f"The allocation is given (queues, volunteers), here {_state(chain, states[index])}."
            )
            raise
        if answer.dtype.kind not in "biuf" or answer.size != tasks:
            raise PolicyError(
                f"an allocation must give a number of volunteers for each of the {tasks} tasks; "
                f"with {_state(chain, states[index])} it gave {answer.tolist()!r:.60}"
            )
        working[index] = answer.ravel()
    return np.ascontiguousarray(working.T)


def _require_feasible(working: Array, chain: ScenarioChain) -> None:
    servers = chain.volunteers + chain.period.staff[0]
    most = np.where(chain.queues > 0, servers, 0) if chain.scenario.collaborative else chain.queues
    faults = {
        "give whole numbers, at least 0": ~((working >= 0) & (working == np.floor(working))).all(axis=0),
        "use no more volunteers than are on site": working.sum(axis=0) > servers,
        "leave volunteers idle who have no customer to serve": (working > most).any(axis=0),
    }
    for fix, is_wrong in faults.items():
        if is_wrong.any():
            state = int(is_wrong.argmax())
            raise PolicyError(
                f"the allocation is infeasible: with {_state(chain, state)} it puts "
                f"[{', '.join(f'{count:g}' for count in working[:, state])}] on the tasks. It must {fix}"
            )


def _state(chain: ScenarioChain, state: int) -> str:
    return f"queues {chain.queues[:, state].tolist()} and {chain.volunteers[state]} volunteers"
