"""What every search for a schedule shares: the slots of the day, and the ways in which a door may follow the crowd."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._schedule import Schedule
from volconv_gym.scenario import Scenario, loads, periods, service_rates

MOST_SLOTS = 64
_SLOTS_A_DAY, _FEW_CHANGES = 24, 12
_SHORTEST_HOURS = 0.5
# The values of `one_more_per` to choose from, which are easy to count by.
CROWD_STEPS = (1, 2, 3, 4, 5, 6, 8, 10, 15, 20, 30, 50)


def slot_starts(scenario: Scenario, most_slots: int = MOST_SLOTS) -> list[float]:
    """The hours at which a limit may change: whole hours, or a few at a time beyond one day, and changes of the rates.

    Where that makes too many slots, or a very short one, the neighbours that differ least in their work are merged.
    """
    horizon = scenario.horizon or 1.0
    days = math.ceil(horizon / 24)
    whole_days = 24 * math.ceil(days / _SLOTS_A_DAY)
    step = next((hours for hours in (1, 2, 4, 6, 12) if horizon <= hours * _SLOTS_A_DAY), whole_days)
    changes = {period.start for period in periods(scenario)}
    if len(changes) > _FEW_CHANGES:
        changes = {float(math.floor(hour)) for hour in changes}
    edges = np.array([*sorted(changes.union(map(float, range(0, math.ceil(horizon), step)))), horizon])
    # Beyond twelve days, there is still a slot for each day and for each night.
    most = min(max(_SLOTS_A_DAY, 2 * days + 2), most_slots)
    work_so_far = _unstaffed_work_until(scenario, edges)
    while len(edges) > 2:
        lengths = np.diff(edges)
        is_short = lengths < _SHORTEST_HOURS - 1e-9
        if len(lengths) <= most and not is_short.any():
            break
        # Ward's criterion: how much squared error in the load each merger would add.
        weights = lengths[:-1] * lengths[1:] / (lengths[:-1] + lengths[1:])
        harm = weights * (np.diff(np.diff(work_so_far) / lengths) ** 2 + 1e-9)
        if is_short.any():
            harm[~(is_short[:-1] | is_short[1:])] = np.inf
        edges, work_so_far = (np.delete(values, 1 + harm.argmin()) for values in (edges, work_so_far))
    return [float(hour) for hour in edges[:-1]]


def _unstaffed_work_until(scenario: Scenario, hours: Array) -> Array:
    """The hours of work that have come by each of ``hours``, less the hours that the staff have been there."""
    day, speeds = periods(scenario), np.array(service_rates(scenario))
    edges = [*(period.start for period in day), hours[-1]]
    rates = [(period.arrival_rates / speeds).sum() - sum(period.staff) for period in day]
    return np.asarray(np.interp(hours, edges, np.cumsum([0, *(np.diff(edges) * rates)])))


def schedule_of(
    scenario: Scenario, starts: Sequence[float], limits: Sequence[int], one_more_per: int | None = None
) -> Schedule:
    """The schedule with a limit for each slot. Neighbours with the same limit become one entry.

    Whoever stands at the door cannot see the loads, so they count only where nobody else comes.
    """
    changes = [0, *(slot for slot, (old, new) in enumerate(pairwise(limits), start=1) if old != new)]
    counts_loads = one_more_per is None or len({bool(task.makes) for task in scenario.tasks}) == 1
    return Schedule(
        scenario, [starts[at] for at in changes], [limits[at] for at in changes], one_more_per, counts_loads
    )


def lowest_limit(scenario: Scenario, one_more_per: int | None) -> int:
    """A limit at which the door stays shut, even for a crowd of several times the usual number in service."""
    if one_more_per is None:
        return 0
    return -math.ceil(4 * (sum(loads(scenario)) + 5) / one_more_per)
