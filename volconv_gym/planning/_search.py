"""Find the limits that meet a target with the fewest volunteer-hours.

Each round simulates a step down and a step up in every number. It takes the steps' effects to add up, and picks
the best set of steps. The last round gives a list of candidates with ever larger safety margins, and the result
is the first candidate that other seeds confirm.
"""

import math
from bisect import bisect_left
from functools import cache
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance
from volconv_gym.baselines import CROWD_STEPS
from volconv_gym.planning._limits import Limits, PlainRule
from volconv_gym.planning._trials import SEARCH_SEEDS, Trials


class _Stage(NamedTuple):
    """``share`` is of a full trial's runs, and ``step`` is a share of the square root of the load."""

    share: float
    step: float
    most_rounds: int


_STAGES = (_Stage(1 / 64, 1 / 2, 4), _Stage(1 / 32, 1 / 5, 2), _Stage(1 / 16, 0, 2))
# The margins that the candidates aim at, in standard errors of the last round.
_SAFETY_MARGINS = np.arange(-3, 5.1, 0.5)
# In units of the largest step's volunteer-hours: the price of missing the whole target, and of a higher limit.
_SHORTFALL_PRICE, _TIE_PRICE = 1e4, 1e-3
_BLOCK, _SWEEPS = 8, 3
# The share of the hours that a larger `one_more_per` may add, since it makes the door's table shorter.
_PRICE_OF_SHORTER_TABLE = 0.01


def fewest_hours(trials: Trials, follows_crowd: bool, advance: Advance) -> tuple[PlainRule, bool]:
    """The rule, and whether it was confirmed. If no rule is confirmed, the rule admits everyone."""
    limits = Limits(trials.scenario)
    if trials.confirms(nobody := limits.flat(0)):
        return nobody, True
    # Crews may yet do better with the same people, shared out differently.
    if not trials.scenario.assigned and not trials.confirms(everyone := limits.everyone(limits.guess)):
        return everyone, False
    if follows_crowd:
        limits = Limits(trials.scenario, _best_crowd_step(trials))
    numbers = _start(trials, limits, trials.seeds(SEARCH_SEEDS, _STAGES[0].share))
    for done, stage in enumerate(_STAGES, start=1):
        seeds = trials.seeds(SEARCH_SEEDS, stage.share)
        steps = np.round(stage.step * np.sqrt(limits.loads)).clip(1).astype(int)
        numbers = _lowered(trials, limits, numbers, seeds)
        for _ in range(stage.most_rounds):
            near = _Neighbourhood(trials, limits, numbers, steps, seeds)
            numbers = near.best(0.0)
            if (numbers == near.centre).all():
                break
        advance(done / (len(_STAGES) + 1))
    everyone = limits.everyone(numbers)
    for rule in dict.fromkeys([*map(limits.rule, _candidates(near, limits)), everyone]):
        if trials.confirms(rule):
            return rule, True
    return everyone, False


def _best_crowd_step(trials: Trials) -> int:
    """The ``one_more_per`` whose starting limits need the fewest hours, found by walking downhill from 4."""
    seeds = trials.seeds(SEARCH_SEEDS, _STAGES[1].share)

    @cache
    def hours_needed(place: int) -> float:
        """Whole limits overshoot the target, so interpolate between the last that meet it and the next lower."""
        if not 1 <= place < len(CROWD_STEPS):  # a row for every single customer would be too long a table
            return math.inf
        limits = Limits(trials.scenario, CROWD_STEPS[place])
        numbers = _start(trials, limits, seeds)
        above, below = map(trials.score, trials.run([limits.rule(numbers), limits.rule(numbers - 1)], seeds))
        return float(np.interp(0, [below.margins.min(), above.margins.min()], [below.hours, above.hours]))

    place = CROWD_STEPS.index(4)
    while (best := min(place, place + 1, place - 1, key=hours_needed)) != place:
        place = best
    fewest = hours_needed(place)
    while hours_needed(place + 1) <= (1 + _PRICE_OF_SHORTER_TABLE) * fewest:
        place += 1
    return CROWD_STEPS[place]


def _start(trials: Trials, limits: Limits, seeds: Array) -> Array:
    """Start from limits that follow the load.

    Use flat limits if they do better, as they can when the load changes faster than volunteers leave.
    """
    shapes = limits.guess - limits.guess.min(), np.zeros_like(limits.guess)
    starts = [_lowered(trials, limits, shape + limits.highest, seeds) for shape in shapes]
    scores = map(trials.score, trials.run([limits.rule(numbers) for numbers in starts], seeds))
    shortfall_and_hours = [(-score.margins.clip(max=0).sum(), score.hours) for score in scores]
    return starts[shortfall_and_hours.index(min(shortfall_and_hours))]


def _lowered(trials: Trials, limits: Limits, numbers: Array, seeds: Array) -> Array:
    """Lower all numbers alike, as far as the target allows. A step would show no effect on a limit never reached."""

    def misses(drop: int) -> bool:
        (runs,) = trials.run([limits.rule(numbers - drop)], seeds)
        return bool((trials.score(runs).margins < 0).any())

    drop = 0 if misses(1) else bisect_left(range(1, numbers.max() - limits.lowest + 1), True, key=misses)
    return limits.clipped(numbers - drop)


class _Neighbourhood:
    """What a step in each number does to the volunteer-hours, and to each task's margin."""

    def __init__(self, trials: Trials, limits: Limits, centre: Array, steps: Array, seeds: Array) -> None:
        self.centre = centre
        # By number and by choice: stay, down or up.
        self._options = limits.clipped(centre[:, None] + np.outer(steps, [0, -1, 1]))
        rules = [
            limits.rule(np.where(np.arange(len(centre)) == at, option, centre))
            for (at, _), option in np.ndenumerate(self._options)
        ]
        distinct = list(dict.fromkeys(rules))
        scores = dict(zip(distinct, map(trials.score, trials.run(distinct, seeds)), strict=True))
        self._here = scores[rules[0]]
        # A last axis has the price of each choice, and then what it adds to each margin.
        effects = np.array([[scores[rule].hours, *scores[rule].margins] for rule in rules])
        self._effects = (effects - effects[0]).reshape(len(centre), 3, -1)
        hours = self._effects[..., 0]
        self._effects[..., 0] = hours / (abs(hours).max() or 1.0) + _TIE_PRICE * np.sign(
            self._options - centre[:, None]
        )

    def best(self, errors: float) -> Array:
        """The numbers with the fewest hours that clear the target by so many standard errors, or come nearest.

        It tries all choices for a block of numbers at a time. SciPy's ``milp`` would do, but it can print on stdout.
        """
        count, needed = len(self.centre), errors * self._here.errors - self._here.margins
        every, choices = np.arange(count), np.zeros(count, int)
        for first in [*range(0, count, _BLOCK // 2)] * _SWEEPS if count > _BLOCK else [0]:
            block = np.roll(every, -first)[:_BLOCK]
            choices[block] = 0
            sums = self._effects[every, choices].sum(axis=0)
            for at in block:
                sums = sums[..., None, :] + self._effects[at]
            prices = sums[..., 0] + _SHORTFALL_PRICE * (needed - sums[..., 1:]).clip(0).sum(axis=-1)
            choices[block] = np.unravel_index(prices.argmin(), prices.shape)
        return np.asarray(self._options[every, choices])


def _candidates(near: _Neighbourhood, limits: Limits) -> list[Array]:
    """From the smallest safety margin to the largest, and then with all numbers raised by 1, 2, 4, …"""
    doublings = (limits.highest - limits.lowest).bit_length()
    raised = [near.best(0.0) + 2**doubling for doubling in range(doublings)]
    return [*map(near.best, _SAFETY_MARGINS), *raised]
