"""Find the limits that meet a target with the fewest volunteer-hours, by local search.

Each round simulates a step down and a step up in every limit. It assumes that the effects of the steps add up, and
takes the best set of steps. The last round gives a list of candidates with ever larger safety margins. The result
is the first candidate that is confirmed on other seeds.
"""

import math
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance
from volconv_gym.baselines import CROWD_STEPS
from volconv_gym.planning._search._limits import LimitSpace, PlainRule
from volconv_gym.planning._search._simulator import SEARCH_SEEDS, Simulator


class _Stage(NamedTuple):
    """One stage of the search. Later stages take smaller steps, and simulate more.

    Attributes:
        share: The share of a full sample that each rule is run on.
        step: The size of a step, as a share of the square root of the load. A step is always at least 1.
        most_rounds: The stage ends earlier if a round changes nothing.
    """

    share: float
    step: float
    most_rounds: int


_STAGES = (_Stage(1 / 64, 1 / 2, 4), _Stage(1 / 32, 1 / 5, 2), _Stage(1 / 16, 0, 2))
# The margins that the candidates aim at, in standard errors of the last round.
_SAFETY_MARGINS = np.arange(-3, 5.1, 0.5)
# Penalties, in units of the largest step's volunteer-hours: for each unit by which a share on time misses the
# target, and for a higher limit, which only breaks ties.
_SHORTFALL_PRICE, _TIE_PRICE = 1e4, 1e-3
# The limits whose steps are optimized together, and the passes over all such blocks.
_BLOCK, _SWEEPS = 8, 3
# A larger `one_more_per` makes the door's table shorter, so it may add this share of the volunteer-hours.
_PRICE_OF_SHORTER_TABLE = 0.01


def fewest_hours(simulator: Simulator, follows_crowd: bool, advance: Advance) -> tuple[PlainRule, bool]:
    """The best rule found, and whether it was confirmed to meet the target. If none was, the rule admits everyone."""
    space = LimitSpace(simulator.scenario)
    if simulator.confirms(nobody := space.flat(0)):
        return nobody, True
    # If admitting everyone falls short, nothing will do. With crews, a different split of the same people still may.
    if not simulator.scenario.assigned and not simulator.confirms(everyone := space.everyone(space.guess)):
        return everyone, False
    if follows_crowd:
        space = LimitSpace(simulator.scenario, _best_crowd_step(simulator))
    limits = _start(simulator, space, simulator.seeds(SEARCH_SEEDS, _STAGES[0].share))
    for done, stage in enumerate(_STAGES, start=1):
        seeds = simulator.seeds(SEARCH_SEEDS, stage.share)
        steps = np.round(stage.step * np.sqrt(space.loads)).clip(1).astype(int)
        limits = _lowered(simulator, space, limits, seeds)
        for _ in range(stage.most_rounds):
            near = _Neighbourhood(simulator, space, limits, steps, seeds)
            limits = near.best(0.0)
            if (limits == near.centre).all():
                break
        advance(done / (len(_STAGES) + 1))
    everyone = space.everyone(limits)
    for rule in dict.fromkeys([*map(space.rule, _candidates(near, space)), everyone]):
        if simulator.confirms(rule):
            return rule, True
    return everyone, False


def _best_crowd_step(simulator: Simulator) -> int:
    """The ``one_more_per`` whose starting limits need the fewest hours, found by walking downhill from 4."""
    seeds = simulator.seeds(SEARCH_SEEDS, _STAGES[1].share)

    @cache
    def hours_needed(place: int) -> float:
        """Whole-number limits overshoot the target, so interpolate between those that meet it and the next lower."""
        if not 1 <= place < len(CROWD_STEPS):  # a row for every single customer would be too long a table
            return math.inf
        space = LimitSpace(simulator.scenario, CROWD_STEPS[place])
        limits = _start(simulator, space, seeds)
        above, below = map(
            simulator.score, simulator.run([space.rule(limits), space.rule(limits - 1)], seeds)
        )
        return float(np.interp(0, [below.margins.min(), above.margins.min()], [below.hours, above.hours]))

    place = CROWD_STEPS.index(4)
    while (best := min(place, place + 1, place - 1, key=hours_needed)) != place:
        place = best
    fewest = hours_needed(place)
    while hours_needed(place + 1) <= (1 + _PRICE_OF_SHORTER_TABLE) * fewest:
        place += 1
    return CROWD_STEPS[place]


def _start(simulator: Simulator, space: LimitSpace, seeds: Array) -> Array:
    """Start from limits that follow the load.

    Use flat limits if they do better, as they can when the load changes faster than volunteers leave.
    """
    shapes = space.guess - space.guess.min(), np.zeros_like(space.guess)
    starts = [_lowered(simulator, space, shape + space.highest, seeds) for shape in shapes]
    scores = map(simulator.score, simulator.run([space.rule(limits) for limits in starts], seeds))
    shortfall_and_hours = [(-score.margins.clip(max=0).sum(), score.hours) for score in scores]
    return starts[shortfall_and_hours.index(min(shortfall_and_hours))]


def _lowered(simulator: Simulator, space: LimitSpace, limits: Array, seeds: Array) -> Array:
    """Lower all limits by the same amount, as far as the target allows.

    This comes before the steps, because a step in a limit that is never reached would show no effect.
    """

    def misses(drop: int) -> bool:
        (runs,) = simulator.run([space.rule(limits - drop)], seeds)
        return bool((simulator.score(runs).margins < 0).any())

    if misses(1):
        return space.clipped(limits)
    largest_safe_drop = bisect_left(range(1, limits.max() - space.lowest + 1), True, key=misses)
    return space.clipped(limits - largest_safe_drop)


class _Neighbourhood:
    """What a step in each limit does to the volunteer-hours, and to each task's margin."""

    def __init__(
        self, simulator: Simulator, space: LimitSpace, centre: Array, steps: Array, seeds: Array
    ) -> None:
        self.centre = centre
        # The options have a row for each limit, and a column for each choice: stay, step down, step up.
        self._options = space.clipped(centre[:, None] + np.outer(steps, [0, -1, 1]))
        rules = [
            space.rule(np.where(np.arange(len(centre)) == at, option, centre))
            for (at, _), option in np.ndenumerate(self._options)
        ]
        distinct = list(dict.fromkeys(rules))
        scores = dict(zip(distinct, map(simulator.score, simulator.run(distinct, seeds)), strict=True))
        self._here = scores[rules[0]]
        # The last axis of the effects has the change in hours, and then the change in each task's margin.
        effects = np.array([[scores[rule].hours, *scores[rule].margins] for rule in rules])
        self._effects = (effects - effects[0]).reshape(len(centre), 3, -1)
        hours = self._effects[..., 0]
        direction = np.sign(self._options - centre[:, None])
        self._effects[..., 0] = hours / (abs(hours).max() or 1.0) + _TIE_PRICE * direction

    def best(self, errors: float) -> Array:
        """The limits with the fewest hours that clear the target by this many standard errors, or else come
        nearest.

        It tries every combination of steps within one block of limits at a time. SciPy's ``milp`` could solve this
        too, but it may print on stdout.
        """
        count, needed = len(self.centre), errors * self._here.errors - self._here.margins
        every, choices = np.arange(count), np.zeros(count, int)
        block_starts = [*range(0, count, _BLOCK // 2)] * _SWEEPS if count > _BLOCK else [0]
        for first in block_starts:
            block = np.roll(every, -first)[:_BLOCK]
            choices[block] = 0
            sums = self._effects[every, choices].sum(axis=0)
            for at in block:
                sums = sums[..., None, :] + self._effects[at]
            shortfall = (needed - sums[..., 1:]).clip(0).sum(axis=-1)
            prices = sums[..., 0] + _SHORTFALL_PRICE * shortfall
            choices[block] = np.unravel_index(prices.argmin(), prices.shape)
        return np.asarray(self._options[every, choices])


def _candidates(near: _Neighbourhood, space: LimitSpace) -> list[Array]:
    """Limits from the smallest safety margin to the largest, and then with all limits raised by 1, 2, 4, …"""
    doublings = (space.highest - space.lowest).bit_length()
    raised = [near.best(0.0) + 2**doubling for doubling in range(doublings)]
    return [*map(near.best, _SAFETY_MARGINS), *raised]
