"""The kernels behind ``simulate``: long runs that copy the site at given hours."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, kernel
from volconv_gym.engine._layout import record
from volconv_gym.engine._observe import observe
from volconv_gym.engine._site import advance, decide, is_crowded, open_site

# Index 0 of `limit` and `ceiling` holds up to the workload, index 1 above it.
THRESHOLD = record(
    ("from_hour workload work_per_customer[]", np.float64),
    ("limit ceiling only_if_waiting", np.int64),
    limit=2,
    ceiling=2,
)


class CompiledPolicy(NamedTuple):
    """A policy that runs inside the loop: a table if ``table`` is not empty, otherwise thresholds.

    Each threshold holds from its ``from_hour``.
    The table is flat, with the axes B − 1, y, x_1, …, x_n, whose lengths are in ``shape``.
    """

    thresholds: Array = np.zeros(1, THRESHOLD)
    table: Array = np.zeros(0, np.uint8)
    shape: Array = np.zeros(0, np.int64)


@kernel
def run_compiled(
    rules: Array,
    periods: Array,
    observed: Array,
    sites: Array,
    rosters: Array,
    hours: Array,
    snapshots: Array,
    thresholds: Array,
    table: Array,
    shape: Array,
    decisions: int,
) -> int:
    """Run the sites one after another. Returns how many are finished.

    Stops early after ``decisions`` decisions, or when a roster is crowded; call again to go on.
    """
    for index in range(len(sites)):
        site, roster = sites[index], rosters[index]
        while _reach_door(rules[0], periods, site, roster, hours, snapshots[index]):
            if len(table):
                admit = _table_admits(table, shape, site)
            else:
                admit = _threshold_admits(_in_force(thresholds, site.now), rules[0].tasks, site)
            decide(rules[0], observed, site, roster, admit)
            decisions -= 1
            if decisions == 0 or is_crowded(rules[0], site, roster):
                return index
    return len(sites)


@kernel
def run_in_step(
    rules: Array,
    periods: Array,
    observed: Array,
    sites: Array,
    rosters: Array,
    hours: Array,
    snapshots: Array,
    admit: Array,
    observations: Array,
) -> tuple[float, bool]:
    """Apply one decision at every site and run to the next.

    Returns the earliest hour at which a batch now waits (infinite if none does), and whether a roster
    is crowded. A finished site keeps its last observation.
    """
    earliest, crowded = np.inf, False
    for index in range(len(sites)):
        site, roster = sites[index], rosters[index]
        if site.door:
            decide(rules[0], observed, site, roster, admit[index])
        if _reach_door(rules[0], periods, site, roster, hours, snapshots[index]):
            observe(rules[0], observed, site, roster, observations[index])
            earliest = min(earliest, site.now)
            crowded |= is_crowded(rules[0], site, roster)
    return earliest, crowded


@compiled
def _reach_door(
    rules: Record, periods: Array, site: Record, roster: Array, hours: Array, snapshots: Array
) -> bool:
    """Run to the next batch, copying the site at each of ``hours`` on the way. False after the last."""
    if site.next_batch == 0.0:  # a new site
        open_site(rules, periods, site)
    while site.snapshots < len(hours):
        if advance(rules, periods, site, roster, hours[site.snapshots]):
            return True
        snapshots[site.snapshots] = site
        site.snapshots += 1
    return False


@compiled
def _in_force(rules: Array, hour: float) -> Record:
    low, high = 0, len(rules)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if rules[middle].from_hour <= hour else (low, middle)
    return rules[low]


@compiled
def _threshold_admits(rule: Record, tasks: int, site: Record) -> bool:
    customers, workload = 0, 0.0
    for task in range(tasks):
        customers += site.queue[task]
        workload += site.queue[task] * rule.work_per_customer[task]
    if rule.only_if_waiting and site.volunteers >= customers:
        return False
    side = int(workload > rule.workload)
    return bool(site.volunteers < rule.limit[side] and site.volunteers + site.door <= rule.ceiling[side])


@compiled
def _table_admits(table: Array, shape: Array, site: Record) -> bool:
    index = (min(site.door, shape[0]) - 1) * shape[1] + min(site.volunteers, shape[1] - 1)
    for axis in range(2, len(shape)):
        index = index * shape[axis] + min(site.queue[axis - 2], shape[axis] - 1)
    return bool(table[index])
