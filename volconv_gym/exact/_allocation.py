"""Where volunteers work, for many states at once."""

from collections.abc import Sequence

import numpy as np

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario


def allocate(queues: Array, volunteers: Array, order: Sequence[int] | Array, collaborative: bool) -> Array:
    """The volunteers on each task when they fill the tasks in ``order``.

    ``queues`` has a row per task and a column per state. ``order`` lists task indices, once for all
    states or with a column per state.
    """
    working = np.zeros_like(queues)
    free = volunteers
    states = np.arange(queues.shape[1])
    for task in order:
        cells = (task, states) if np.ndim(task) else task
        taken = free * (queues[cells] > 0) if collaborative else np.minimum(queues[cells], free)
        working[cells] = taken
        free = free - taken
    return working


def volunteers_at_work(scenario: Scenario, queues: Array, crews: Array, order: Sequence[int]) -> Array:
    """The volunteers who work on each task (rows) in each state (columns). ``crews`` has a row per crew."""
    if not scenario.assigned:
        return allocate(queues, crews[0], order, scenario.collaborative)
    return np.asarray(crews * (queues > 0) if scenario.collaborative else np.minimum(queues, crews))
