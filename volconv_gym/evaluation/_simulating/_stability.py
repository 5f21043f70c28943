"""Tell a queue that grows without bound from one that is merely long, and a settled run from one that is not."""

import math

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario, can_explode

_INTERVALS = 8
_FALSE_ALARM_RATE = 1e-4
# A steadily growing queue gains half its final length in the second half of a run, and a critical one 29%.
_LEAST_LATE_GROWTH = 0.35
# This false-alarm rate is shared among all the tests of one simulation.
_FALSE_UNSETTLED_RATE = 2e-3
# If neighbouring stretches of a run correlate by more than this, the run has not forgotten its start. One long
# excursion that straddles two stretches gives at most a half.
_LONG_MEMORY = 0.6


def stability_checkpoints(hours: float) -> tuple[float, ...]:
    return tuple(np.linspace(hours / 2, hours, _INTERVALS + 1).tolist())


def growing_queues(scenario: Scenario, queues: Array) -> Array:
    """Which tasks are unstable, from their lengths by replication, checkpoint and task."""
    return np.asarray(np.array(can_explode(scenario)) & _grow(queues))


def is_stock_growing(scenario: Scenario, items: Array) -> bool:
    """Whether a stock without a cap grows without bound, from its items by replication and checkpoint."""
    if scenario.stock is None or scenario.stock.max_items:
        return False
    return bool(_grow(items[..., None] - scenario.stock.at_opening)[0])


def _grow(counts: Array) -> Array:
    """A count grows if its increments have a positive mean by a t-test, and it gains about as fast late as early.

    A stable count's increments cancel, so the test is conservative.
    """
    steps = np.diff(counts, axis=1).reshape(-1, counts.shape[-1])
    margin = (
        stdtrit(len(steps) - 1, 1 - _FALSE_ALARM_RATE) * steps.std(axis=0, ddof=1) / math.sqrt(len(steps))
    )
    is_steady = counts[:, 0].mean(axis=0) <= (1 - _LEAST_LATE_GROWTH) * counts[:, -1].mean(axis=0)
    return np.asarray(is_steady & (steps.mean(axis=0) > margin))


def unsettled_notes(scenario: Scenario, hours: Array, count_hours: Array) -> list[str]:
    """A note if the runs still drift, or remember their past, after the warm-up.

    ``count_hours[replication, k]`` is the integral of ``[y, x_1, …, x_n, items]`` up to ``hours[k]``, and the
    first of ``hours`` ends the warm-up.
    """
    if len(hours) < 3:
        return []
    names = ["the number of volunteers", *(f"the queue of {task.name!r}" for task in scenario.tasks)]
    if scenario.stock:
        names.append("the stock")
    level = _FALSE_UNSETTLED_RATE / (2 * len(names))
    middle = 1 + int(np.abs(hours[1:-1] - (hours[0] + hours[-1]) / 2).argmin())
    early, late = (
        (count_hours[:, last] - count_hours[:, first]) / (hours[last] - hours[first])
        for first, last in ((0, middle), (middle, -1))
    )
    stretches = (np.diff(count_hours, axis=1) / np.diff(hours)[:, None])[:, -_INTERVALS:]
    for column, name in enumerate(names):
        if _drifts(early[:, column], late[:, column], level):
            sign = f"averages {early[:, column].mean():.4g} early in the runs and {late[:, column].mean():.4g} late"
        elif _remembers(stretches[..., column], level):
            sign = "changes too slowly for a run to forget that it started empty"
        else:
            continue
        return [
            f"The simulation has not settled: {name} {sign}. The long-run cost may lie well outside the "
            f"error bars. Raise hours and warmup, which were {hours[-1]:,.10g} and {hours[0]:,.10g}."
        ]
    return []


def _drifts(early: Array, late: Array, level: float) -> bool:
    change = late - early
    if len(change) < 2 or abs(change.mean()) <= 1e-9 * late.mean():
        return False
    margin = stdtrit(len(change) - 1, 1 - level / 2) * change.std(ddof=1) / math.sqrt(len(change))
    return bool(abs(change.mean()) > margin)


def _remembers(stretches: Array, level: float) -> bool:
    before, after = stretches[:, :-1].ravel(), stretches[:, 1:].ravel()
    if len(before) < 4 or min(before.std(), after.std()) <= 1e-9 * stretches.mean():
        return False
    critical = stdtrit(len(before) - 2, 1 - level)
    significant = critical / math.sqrt(critical**2 + len(before) - 2)
    return bool(np.corrcoef(before, after)[0, 1] > max(_LONG_MEMORY, significant))
