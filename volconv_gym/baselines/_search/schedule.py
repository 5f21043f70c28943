"""Tune a limit for each hour on the day's own cost."""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._schedule import Schedule
from volconv_gym.baselines._search.line import best_limit, highest_limit, stride, with_least_limits
from volconv_gym.baselines._search.selection import Selection
from volconv_gym.baselines._search.tuner import Tuner
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.exact import Chain, Control, Flow
from volconv_gym.scenario import Period, Scenario, periods

_SLOTS, _MOST_SLOTS = 12, 24
_MOST_SIMULATED_MOVES = 4
_TIE = 1e-9


def best_schedule(tuner: Tuner) -> Schedule:
    """Start from the best fixed limit, and improve it slot by slot."""
    scenario, selection = tuner.scenario, tuner.selection
    starts = _slot_starts(scenario)
    limits = [best_limit(selection, lambda limit: Threshold(scenario, limit), scenario)] * len(starts)
    if selection.samples:
        limits = _pattern_search(scenario, starts, limits, selection)
    else:
        _Descent(Chain(scenario), starts).improve(limits, selection)
    return with_least_limits(selection, partial(_schedule, scenario, starts), limits, highest_limit(scenario))


def _slot_starts(scenario: Scenario) -> list[float]:
    """Whole hours, or twelfths of a day that is very short or long; and the changes of rates, if they are few."""
    horizon = scenario.horizon or 0.0
    step = 1.0 if _SLOTS / 2 <= horizon <= _MOST_SLOTS else horizon / _SLOTS
    grid = {float(f"{slot * step:.6g}") for slot in range(math.ceil(horizon / step - 1e-6))}
    changes = {period.start for period in periods(scenario)}
    return sorted(grid | changes if len(changes) <= _SLOTS else grid)


def _schedule(scenario: Scenario, starts: list[float], limits: list[int]) -> Schedule:
    changes = [slot for slot in range(len(starts)) if not slot or limits[slot] != limits[slot - 1]]
    return Schedule(scenario, [starts[slot] for slot in changes], [limits[slot] for slot in changes])


def _pattern_search(
    scenario: Scenario, starts: list[float], limits: list[int], selection: Selection
) -> list[int]:
    """One slot's effect drowns in noise, so move blocks of slots: first long ones by large steps, then shorter."""
    top, step = highest_limit(scenario), 4 * stride(limits[0])
    for parts in (2, 4, 6, len(starts)):
        blocks = [block for block in np.array_split(np.arange(len(starts)), parts) if len(block)]
        for block in blocks:
            for _ in range(_MOST_SIMULATED_MOVES):
                moves = [
                    np.clip(limits + change * np.isin(range(len(starts)), block), 0, top)
                    for change in (0, -step, step)
                ]
                candidates = {_schedule(scenario, starts, move.tolist()): move.tolist() for move in moves}
                previous, limits = limits, candidates[selection.best(list(candidates), final=True)]
                if limits == previous:
                    break
        step = max(round(0.7 * step), 1)
    return limits


class _Descent:
    """Exact coordinate descent. With the distribution at a slot's start and the cost to go from its end, a new
    limit for that slot costs one slot's integration, not one day's."""

    def __init__(self, chain: Chain, starts: list[float]) -> None:
        self._chain = chain
        self._slots = list(pairwise([*starts, chain.periods[-1].end]))

    def improve(self, limits: list[int], selection: Selection) -> None:
        """Change ``limits`` in place until no single slot gains."""
        while True:
            to_go, before = [self._chain.closing_cost()], list(limits)
            for slot in range(len(limits) - 1, 0, -1):
                to_go.insert(0, self._back(slot, limits[slot], to_go[0]))
            probability = np.eye(1, self._chain.size)[0]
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

    def _parts(self, slot: int, limit: int) -> list[tuple[Control, Period, float]]:
        chain, (start, end) = self._chain, self._slots[slot]
        admit = chain.fits & (chain.volunteers < limit)
        overlaps = ((period, min(period.end, end) - max(period.start, start)) for period in chain.periods)
        return [(chain.by_priority(admit, period), period, hours) for period, hours in overlaps if hours > 0]

    def _forth(self, slot: int, limit: int, probability: Array, to_go: Array) -> tuple[float, Array]:
        """The expected cost from the slot's start to the end of the day, and the distribution after the slot."""
        cost = 0.0
        for control, period, hours in self._parts(slot, limit):
            probability, spent = Flow(self._chain, self._chain.matrix(control, period).transposed()).carry(
                probability, hours
            )
            cost += (spent * self._chain.cost_rate(control, period)).sum()
        return cost + (probability * to_go).sum(), probability

    def _back(self, slot: int, limit: int, to_go: Array) -> Array:
        for control, period, hours in reversed(self._parts(slot, limit)):
            flow = Flow(self._chain, self._chain.matrix(control, period))
            to_go = flow.carry(to_go, hours)[0] + flow.carry(self._chain.cost_rate(control, period), hours)[1]
        return to_go
