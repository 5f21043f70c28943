"""Find the limits that meet a target with the fewest volunteer-hours, by local search.

Each round simulates a step down and a step up in every limit, and takes the best set of steps. A few days are enough
to tell what a step changes, since both rules meet the same people. It takes many more to tell how far a rule is from
the target, so that is measured for one rule only. The last round then gives candidates with ever larger safety
margins, and the result is the first that is confirmed.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance
from volconv_gym.baselines import CROWD_STEPS
from volconv_gym.planning._search._confirm import confirms
from volconv_gym.planning._search._limits import LimitSpace, PlainRule, least
from volconv_gym.planning._search._neighbourhood import Neighbourhood
from volconv_gym.planning._search._simulator import CONFIRM_SEEDS, SEARCH_SEEDS, Simulator


class _Stage(NamedTuple):
    """One stage of the search. Later stages take smaller steps, and simulate more.

    Attributes:
        share: The share of a full sample that each step is run on.
        step: The size of a step, as a share of the square root of the load. A step is always at least 1.
        most_rounds: The stage ends earlier if a round changes nothing.
    """

    share: float
    step: float
    most_rounds: int


_ROUGH, _CLOSER, _FINE = _Stage(1 / 128, 1 / 2, 3), _Stage(1 / 32, 1 / 5, 2), _Stage(1 / 12, 0, 1)
# The shares of a full sample that choose `one_more_per`, and that measure how far from the target a draft is.
_CROWD_STEP_SHARE, _DRAFT_SHARE = 1 / 64, 1 / 8
# The number of full samples that measure how far from the target the last round's centre is.
_FINAL_SAMPLES = 2
# The margins that the candidates aim at, in standard errors of that last measurement.
_SAFETY_MARGINS = (1, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 12, 16)
# A larger `one_more_per` makes the door's table shorter, so it may add this share of the volunteer-hours.
_PRICE_OF_SHORTER_TABLE = 0.01


class Draft(NamedTuple):
    """Limits that roughly meet the target, and the kind of rule that they are for."""

    space: LimitSpace
    limits: Array

    @property
    def rule(self) -> PlainRule:
        return self.space.rule(self.limits)


def draft(simulator: Simulator, follows_crowd: bool) -> Draft:
    space = LimitSpace(simulator.scenario, _best_crowd_step(simulator) if follows_crowd else None)
    limits = _start(simulator, space, simulator.seeds(SEARCH_SEEDS, _ROUGH.share))
    near = _last_round(simulator, space, limits, _ROUGH)
    (runs,) = simulator.run([space.rule(near.centre)], simulator.seeds(SEARCH_SEEDS, _DRAFT_SHARE))
    near.margins = simulator.score(runs).margins
    return Draft(space, near.best())


def refined(simulator: Simulator, start: Draft, advance: Advance) -> tuple[PlainRule, bool]:
    """The best rule found, and whether it was confirmed to meet the target. If none was, the rule admits everyone."""
    space = start.space
    limits = _last_round(simulator, space, start.limits, _CLOSER).best()
    advance(0.2)
    near = _last_round(simulator, space, limits, _FINE)
    advance(0.6)
    (runs,) = simulator.run([space.rule(near.centre)], simulator.seeds(CONFIRM_SEEDS, _FINAL_SAMPLES))
    _, near.margins, errors = simulator.score(runs)
    candidates = [near.best(margin * errors) for margin in _SAFETY_MARGINS]
    doublings = (space.highest - space.lowest).bit_length()
    candidates += [near.best() + 2**doubling for doubling in range(doublings)]
    everyone = space.everyone(near.best())
    for rule in dict.fromkeys([*map(space.rule, candidates), everyone]):
        if confirms(simulator, rule, similar=runs):
            return rule, True
    return everyone, False


def _last_round(simulator: Simulator, space: LimitSpace, limits: Array, stage: _Stage) -> Neighbourhood:
    """Go through one stage from these limits."""
    seeds = simulator.seeds(SEARCH_SEEDS, stage.share)
    steps = np.round(stage.step * np.sqrt(space.loads)).clip(1).astype(int)
    limits = _lowered(simulator, space, limits, seeds)
    for _ in range(stage.most_rounds):
        near = Neighbourhood(simulator, space, limits, steps, seeds)
        limits = near.best()
        if (limits == near.centre).all():
            break
    return near


def _best_crowd_step(simulator: Simulator) -> int:
    """The ``one_more_per`` that needs the fewest hours with flat limits, found by walking downhill from 4."""
    seeds = simulator.seeds(SEARCH_SEEDS, _CROWD_STEP_SHARE)

    @cache
    def hours_needed(place: int) -> float:
        """Whole-number limits overshoot the target, so interpolate between those that meet it and the next lower."""
        if not 1 <= place < len(CROWD_STEPS):  # a row for every single customer would be too long a table
            return math.inf
        space = LimitSpace(simulator.scenario, CROWD_STEPS[place])
        limits = _just_enough(simulator, space, _flat_guess(space), seeds)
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
    starts = [_just_enough(simulator, space, shape, seeds) for shape in (space.guess, _flat_guess(space))]
    scores = map(simulator.score, simulator.run([space.rule(limits) for limits in starts], seeds))
    shortfall_and_hours = [(-score.margins.clip(max=0).sum(), score.hours) for score in scores]
    return starts[shortfall_and_hours.index(min(shortfall_and_hours))]


def _flat_guess(space: LimitSpace) -> Array:
    return np.full(len(space.guess), round(space.guess.mean()))


def _just_enough(simulator: Simulator, space: LimitSpace, limits: Array, seeds: Array) -> Array:
    """Raise or lower all limits by the same amount, until they only just meet the target or admit everyone."""
    most = space.highest - limits.min()
    rise = least(lambda rise: _meets_target(simulator, space.rule(limits + rise), seeds), most)
    if rise == 0:
        return _lowered(simulator, space, limits, seeds)
    return space.clipped(limits + (most if rise is None else rise))


def _lowered(simulator: Simulator, space: LimitSpace, limits: Array, seeds: Array) -> Array:
    """Lower all limits by the same amount, as far as the target allows.

    This comes before the steps, because a step in a limit that is never reached would show no effect.
    """
    most = limits.max() - space.lowest
    drop = least(lambda drop: not _meets_target(simulator, space.rule(limits - drop - 1), seeds), most)
    return space.clipped(limits - (most if drop is None else drop))


def _meets_target(simulator: Simulator, rule: PlainRule, seeds: Array) -> bool:
    (runs,) = simulator.run([rule], seeds)
    return bool((simulator.score(runs).margins >= 0).all())
