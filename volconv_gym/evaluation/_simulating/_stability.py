"""Tell a queue that grows without bound from one that is merely long."""

import math

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario, can_explode

_FALSE_ALARM_RATE = 1e-4
# A steadily growing queue gains half its final length in the second half of a run, and a critical one 29%.
_LEAST_LATE_GROWTH = 0.35
# The mean gain of a critical queue over a sixteenth of a run, in its second half, in standard deviations of that gain.
_CRITICAL_GAIN = 0.13


def growing_queues(scenario: Scenario, queues: Array) -> Array:
    """Which tasks are unstable, from their lengths by replication, checkpoint and task."""
    return np.asarray(np.array(can_explode(scenario)) & _grow(queues))


def is_stock_growing(scenario: Scenario, items: Array) -> bool:
    """Whether a stock without a cap grows without bound, from its items by replication and checkpoint."""
    if scenario.stock is None or scenario.stock.max_items:
        return False
    return bool(_grow(items[..., None] - scenario.stock.at_opening)[0])


def _grow(counts: Array) -> Array:
    """A count grows if it gains more than a critical queue would by a t-test, and about as fast late as early.

    A critical queue has a load of exactly 1. A stable one that is still filling gains less, however long it takes.
    """
    steps = np.diff(counts, axis=1).reshape(-1, counts.shape[-1])
    chance = stdtrit(len(steps) - 1, 1 - _FALSE_ALARM_RATE) / math.sqrt(len(steps))
    is_steady = counts[:, 0].mean(axis=0) <= (1 - _LEAST_LATE_GROWTH) * counts[:, -1].mean(axis=0)
    return np.asarray(
        is_steady & (steps.mean(axis=0) > (_CRITICAL_GAIN + chance) * steps.std(axis=0, ddof=1))
    )
