"""Tune a limit for each hour on the day's own cost."""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._schedule import Schedule
from volconv_gym.baselines._search.line import (
    best_limit,
    highest_limit,
    line_search,
    staffing_level,
    stride,
    with_least_limits,
)
from volconv_gym.baselines._search.selection import Selection
from volconv_gym.baselines._search.simulated_selection import SimulatedSelection
from volconv_gym.baselines._search.slots import (
    CROWD_STEPS,
    MOST_SLOTS,
    lowest_limit,
    schedule_of,
    slot_starts,
)
from volconv_gym.baselines._search.tuner import Tuner
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.exact import Flow, ScenarioChain
from volconv_gym.scenario import loads, unstaffed_loads

_MOST_SIMULATED_MOVES, _COARSE_STAGES = 4, 2
# With steps this long, limits are nearly continuous, and the cost has a slope.
_LONG_STEP = 3
# The slopes take as many runs as this many finalists of a race. Then moves of these lengths, in steps, are raced.
_RACES_FOR_A_SLOPE, _LENGTHS = 16, (0, 1, 2)
_TIE = 1e-9


def best_schedule(tuner: Tuner) -> Schedule:
    """Start from the best fixed limit, and improve it slot by slot."""
    scenario, selection = tuner.scenario, tuner.selection
    starts, top = slot_starts(scenario), highest_limit(scenario)
    make = partial(schedule_of, scenario, starts)
    limits = [best_limit(selection, lambda limit: Threshold(scenario, limit), scenario)] * len(starts)
    if selection.samples:
        limits = _pattern_search(selection, make, limits, top, 4 * stride(limits[0]))
    else:
        _Descent(ScenarioChain(scenario), starts).improve(limits, selection)
    return with_least_limits(selection, make, limits, top)


def best_crowd_schedule(tuner: Tuner, most_slots: int = MOST_SLOTS) -> Schedule:
    """Choose ``one_more_per`` with one limit for the whole day, and then improve the limits slot by slot.

    The searches count from 0, so they work on each limit's height above the lowest.
    """
    scenario, selection = tuner.scenario, tuner.selection
    starts, usual = slot_starts(scenario, most_slots), staffing_level(sum(unstaffed_loads(scenario)))

    def make(one_more_per: int, heights: list[int]) -> Schedule:
        lowest = lowest_limit(scenario, one_more_per)
        return schedule_of(scenario, starts, [lowest + height for height in heights], one_more_per)

    def top(one_more_per: int) -> int:
        return highest_limit(scenario) - lowest_limit(scenario, one_more_per)

    @cache
    def best_flat(place: int) -> Schedule:
        step = CROWD_STEPS[place]
        guess = usual - round(sum(loads(scenario)) / step) - lowest_limit(scenario, step)
        height = line_search(selection, lambda flat: make(step, [flat] * len(starts)), guess, top(step))
        return make(step, [height] * len(starts))

    place = line_search(selection, best_flat, CROWD_STEPS.index(4), len(CROWD_STEPS) - 1)
    step = CROWD_STEPS[place]
    heights = [(best_flat(place).limit[0] or 0) - lowest_limit(scenario, step)] * len(starts)
    heights = _pattern_search(selection, partial(make, step), heights, top(step), 3 * stride(usual))
    return with_least_limits(selection, partial(make, step), heights, top(step))


def _pattern_search(
    selection: Selection, make: Callable[[list[int]], Schedule], limits: list[int], top: int, step: int
) -> list[int]:
    """One slot's effect drowns in noise, so move blocks of slots: first long ones by large steps, then shorter."""
    slots = np.arange(len(limits))
    for stage, parts in enumerate((2, 4, 6, len(slots))):
        has_slope = stage >= _COARSE_STAGES and step >= _LONG_STEP
        if has_slope and isinstance(selection, SimulatedSelection) and not selection.meets_same_customers:
            limits = _down_the_slope(selection, make, limits, top, step)
        else:
            for block in np.array_split(slots, min(parts, len(slots))):
                limits = _move_block(selection, make, limits, top, step * np.isin(slots, block))
        step = max(round(0.7 * step), 1)
    return limits


def _move_block(
    selection: Selection, make: Callable[[list[int]], Schedule], limits: list[int], top: int, move: Array
) -> list[int]:
    for _ in range(_MOST_SIMULATED_MOVES):
        previous, limits = limits, _best_after(selection, make, limits, top, np.outer((0, -1, 1), move))
        if limits == previous:
            break
    return limits


def _down_the_slope(
    selection: SimulatedSelection,
    make: Callable[[list[int]], Schedule],
    limits: list[int],
    top: int,
    step: int,
) -> list[int]:
    """Where rules meet other customers, moving all slots is hardly noisier than moving one. So move all at once.

    The slopes come from a Hadamard design. Its mirror image keeps the cost's curvature out of them.
    """
    from scipy.linalg import hadamard  # slow to import, and most searches never come here

    signs = hadamard(2 ** len(limits).bit_length())[:, 1 : 1 + len(limits)]
    signs = np.vstack([signs, -signs])
    for _ in range(_MOST_SIMULATED_MOVES):
        rules = [make(moved) for moved in np.clip(limits + step * signs, 0, top).tolist()]
        costs = selection.mean_costs(rules, _RACES_FOR_A_SLOPE / len(rules))
        slopes = (costs - costs[0]) @ signs
        downhill = -step * slopes / (np.abs(slopes).max() or 1.0)
        moves = np.rint(np.outer(_LENGTHS, downhill)).astype(int)
        previous, limits = limits, _best_after(selection, make, limits, top, moves)
        if np.abs(np.subtract(limits, previous)).max() < max(_LENGTHS) * step:
            break
    return limits


def _best_after(
    selection: Selection, make: Callable[[list[int]], Schedule], limits: list[int], top: int, moves: Array
) -> list[int]:
    candidates: dict[Schedule, list[int]] = {
        make(moved): moved for moved in np.clip(limits + moves, 0, top).tolist()
    }
    return candidates[selection.best(list(candidates), final=True)]


class _Descent:
    """Exact coordinate descent. With the distribution at a slot's start and the cost to go from its end, a new
    limit for that slot costs one slot's integration, not one day's."""

    def __init__(self, chain: ScenarioChain, starts: list[float]) -> None:
        self._chain = chain
        self._by_period = {period: chain.in_period(period) for period in chain.periods}
        self._slots = list(pairwise([*starts, chain.periods[-1].end]))

    def improve(self, limits: list[int], selection: Selection) -> None:
        """Change ``limits`` in place until no single slot gains."""
        while True:
            to_go, before = [self._chain.closing_cost()], list(limits)
            for slot in range(len(limits) - 1, 0, -1):
                to_go.insert(0, self._back(slot, limits[slot], to_go[0]))
            probability = np.eye(1, self._chain.size, self._chain.start)[0]
            for slot, values in enumerate(to_go):
                limits[slot], probability = self._best_for_slot(slot, limits[slot], probability, values)
                selection.after_round()
            if limits == before:
                return

    def _best_for_slot(self, slot: int, limit: int, probability: Array, to_go: Array) -> tuple[int, Array]:
        found: dict[int, tuple[float, Array]] = {}
        while True:
            near = [near for near in (limit, limit - 1, limit + 1) if 0 <= near < self._chain.shape[0]]
            found |= {new: self._forth(slot, new, probability, to_go) for new in near if new not in found}
            best = min(near, key=lambda candidate: found[candidate][0])
            if found[best][0] >= found[limit][0] * (1 - _TIE):
                return limit, found[limit][1]
            limit = best

    def _parts(self, slot: int, limit: int) -> list[tuple[ScenarioChain, Array, float]]:
        chain, (start, end) = self._chain, self._slots[slot]
        admit = chain.fits & (chain.volunteers < limit)
        overlaps = ((period, min(period.end, end) - max(period.start, start)) for period in chain.periods)
        return [(self._by_period[period], admit, hours) for period, hours in overlaps if hours > 0]

    def _forth(self, slot: int, limit: int, probability: Array, to_go: Array) -> tuple[float, Array]:
        """The expected cost from the slot's start to the end of the day, and the distribution after the slot."""
        cost = 0.0
        for chain, control, hours in self._parts(slot, limit):
            probability, spent = Flow(chain, chain.matrix(control).transposed()).carry(probability, hours)
            cost += (spent * chain.cost_rate(control)).sum()
        return cost + (probability * to_go).sum(), probability

    def _back(self, slot: int, limit: int, to_go: Array) -> Array:
        for chain, control, hours in reversed(self._parts(slot, limit)):
            flow = Flow(chain, chain.matrix(control))
            to_go = flow.carry(to_go, hours)[0] + flow.carry(chain.cost_rate(control), hours)[1]
        return to_go
