"""Tell a queue that grows without bound from one that is merely long."""

import math

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array
from volconv_gym.scenario._model import Scenario

_INTERVALS = 8
_FALSE_ALARM_RATE = 1e-4
# A steadily growing queue gains half its final length in the second half of a run, and a critical one 29%.
_LEAST_LATE_GROWTH = 0.35


def stability_checkpoints(hours: float) -> tuple[float, ...]:
    return tuple(np.linspace(hours / 2, hours, _INTERVALS + 1).tolist())


def growing_queues(scenario: Scenario, queues: Array) -> Array:
    """Which tasks are unstable, from their lengths by replication, checkpoint and task.

    A queue is unstable if it has no cap, its increments have a positive mean by a t-test, and it grows
    about as fast late as early. A stable queue's increments cancel, so the test is conservative.
    """
    steps = np.diff(queues, axis=1).reshape(-1, queues.shape[-1])
    margin = (
        stdtrit(len(steps) - 1, 1 - _FALSE_ALARM_RATE) * steps.std(axis=0, ddof=1) / math.sqrt(len(steps))
    )
    is_steady = queues[:, 0].mean(axis=0) <= (1 - _LEAST_LATE_GROWTH) * queues[:, -1].mean(axis=0)
    is_uncapped = np.array([task.max_queue is None for task in scenario.tasks])
    return np.asarray(is_uncapped & is_steady & (steps.mean(axis=0) > margin))
