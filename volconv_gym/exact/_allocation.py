"""Where volunteers work, for many states at once."""

from collections.abc import Sequence

import numpy as np

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario, crews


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


def servers_at_work(scenario: Scenario, queues: Array, crew_sizes: Array) -> Array:
    """The servers who work on each task (rows) in each state (columns). ``crew_sizes`` has a row per crew."""
    working = np.empty_like(queues)
    for crew, size in zip(crews(scenario), crew_sizes, strict=True):
        working[crew.tasks] = allocate(
            queues[crew.tasks], size, range(len(crew.tasks)), scenario.collaborative
        )
    return working
