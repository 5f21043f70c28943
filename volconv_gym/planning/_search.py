"""Find the limits that meet a target with the fewest volunteer-hours.

Each round simulates a step down and a step up in every number. Taking their effects to add up, it then picks
the best set of steps. The last round yields a ladder of rules from bold to safe, and the plan is the first of them
that other seeds confirm.
"""

from bisect import bisect_left

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance
from volconv_gym.planning._limits import Limits, PlainRule
from volconv_gym.planning._trials import SEARCH_SEEDS, Trials

# For each stage: its share of a full trial, its step as a share of the root of the load, and its most rounds.
_STAGES = ((1 / 64, 1 / 2, 4), (1 / 32, 1 / 5, 2), (1 / 16, 0, 2))
# The margins that the ladder aims at, in standard errors of the last round.
_RUNGS = np.arange(-3, 5.1, 0.5)
# In units of the largest step's volunteer-hours: the price of missing the whole target, and of a higher limit.
_SHORTFALL_PRICE, _TIE_PRICE = 1e4, 1e-3
_BLOCK, _SWEEPS = 8, 3


def fewest_hours(trials: Trials, advance: Advance) -> tuple[PlainRule, bool]:
    """The rule, and whether it was confirmed. If none is, the rule admits everyone."""
    limits = Limits(trials.scenario)
    if trials.confirms(nobody := limits.rule(0 * limits.guess)):
        return nobody, True
    # Crews may yet do better with the same people, shared out differently.
    if not trials.scenario.assigned and not trials.confirms(everyone := limits.everyone(limits.guess)):
        return everyone, False
    numbers = _start(trials, limits)
    for done, (share, stride, rounds) in enumerate(_STAGES, start=1):
        seeds, steps = trials.seeds(SEARCH_SEEDS, share), np.round(stride * np.sqrt(limits.loads)).clip(1)
        numbers = _lowered(trials, limits, numbers, seeds)
        for _ in range(rounds):
            near = _Neighbourhood(trials, limits, numbers, steps.astype(int), seeds)
            numbers = near.best(0.0)
            if (numbers == near.centre).all():
                break
        advance(done / (len(_STAGES) + 1))
    everyone = limits.everyone(numbers)
    for rule in dict.fromkeys([*map(limits.rule, _ladder(near, limits.top)), everyone]):
        if trials.confirms(rule):
            return rule, True
    return everyone, False


def _start(trials: Trials, limits: Limits) -> Array:
    """Numbers that follow the load or, if those do worse, as where it changes faster than people leave, flat ones."""
    seeds, shapes = (
        trials.seeds(SEARCH_SEEDS, _STAGES[0][0]),
        (limits.guess - limits.guess.min(), 0 * limits.guess),
    )
    starts = [_lowered(trials, limits, shape + limits.top, seeds) for shape in shapes]
    scores = map(trials.score, trials.run([limits.rule(numbers) for numbers in starts], seeds))
    ranks = [(-score.margins.clip(max=0).sum(), score.hours) for score in scores]
    return starts[ranks.index(min(ranks))]


def _lowered(trials: Trials, limits: Limits, numbers: Array, seeds: Array) -> Array:
    """All numbers lowered alike, as far as the target allows. Where limits are never reached, steps see no slope."""

    def misses(drop: int) -> bool:
        (runs,) = trials.run([limits.rule(numbers - drop)], seeds)
        return bool((trials.score(runs).margins < 0).any())

    drop = 0 if misses(1) else bisect_left(range(1, numbers.max() + 1), True, key=misses)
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


def _ladder(near: _Neighbourhood, top: int) -> list[Array]:
    """From bold to safe, and on with all numbers raised by 1, 2, 4, …"""
    raised = [near.best(0.0) + 2**doubling for doubling in range(top.bit_length())]
    return [*map(near.best, _RUNGS), *raised]
