"""The cμ rule."""

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array, InputError
from volconv_gym.exact import allocate
from volconv_gym.scenario import ScenarioLike, cmu_order, load_scenario, require


def cmu_allocation(scenario: ScenarioLike, queues: ArrayLike, volunteers: ArrayLike) -> Array:
    """The volunteers on each task when they fill tasks by descending (holding + waiting cost) × service rate.

    ``queues`` is ``[x_1, …, x_n]`` or a batch of such rows, and the result has its shape. A ``priority``
    in the scenario is not consulted.
    """
    scenario = load_scenario(scenario)
    require(scenario, "shared", by="the cμ rule", otherwise="each task is served by its own crew")
    require(scenario, "no stock", by="the cμ rule", otherwise="the items decide who is served too")
    queues, volunteers = _counts("queues", queues), _counts("volunteers", volunteers)
    if queues.shape[-1:] != (len(scenario.tasks),) or volunteers.shape not in ((), queues.shape[:-1]):
        raise InputError(
            f"give {len(scenario.tasks)} queue lengths and one number of volunteers for each state; "
            f"got the shapes {queues.shape} and {volunteers.shape}"
        )
    by_task = queues.reshape(-1, len(scenario.tasks)).T
    working = allocate(scenario, by_task, [volunteers.ravel()], order=cmu_order(scenario))
    return np.transpose(working).reshape(queues.shape)


def _counts(name: str, values: ArrayLike) -> Array:
    numbers = np.asarray(values, np.float64)
    if not (np.isfinite(numbers) & (numbers >= 0) & (numbers == np.floor(numbers))).all():
        raise InputError(f"{name} must hold whole numbers, at least 0; got {values!r}")
    return numbers.astype(np.int64)
