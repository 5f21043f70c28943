"""Who serves whom, in many states at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario, service_order


def allocate(
    scenario: Scenario,
    queues: Sequence[Array] | Array,
    servers: Sequence[Array] | Array,
    items: Any = 0,
    order: Sequence[int] | None = None,
) -> list[Array]:
    """The servers who work on each task, when they fill the tasks in ``order``: by default, the scenario's.

    ``queues`` has an array for each task, and ``servers`` one for each crew with its staff. A task that uses ``items``
    serves no more customers than those that are still unclaimed allow.
    """
    working, free = {}, list(servers)
    for index in service_order(scenario) if order is None else order:
        crew, uses = index if scenario.assigned else 0, scenario.tasks[index].uses
        servable = np.minimum(queues[index], items // uses) if uses else queues[index]
        if scenario.collaborative:
            working[index] = free[crew] * (servable > 0)
        else:
            working[index] = np.minimum(servable, free[crew])
        free[crew] = free[crew] - working[index]
        if uses:
            items = items - uses * in_service(scenario, working[index])
    return [working[index] for index in range(len(working))]


def in_service(scenario: Scenario, working: Array) -> Array:
    """How many customers a task's servers are serving."""
    return np.asarray(np.minimum(working, 1)) if scenario.collaborative else working
