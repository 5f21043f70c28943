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
from volconv_gym.planning._search._simulator import CONFIRM_SEEDS, SEARCH_SEEDS, Simulator, TargetScore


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


_COARSE, _CLOSER, _FINE = _Stage(1 / 128, 1 / 2, 3), _Stage(1 / 32, 1 / 5, 2), _Stage(1 / 12, 0, 1)
# The share of a full sample that chooses `one_more_per`.
_CROWD_STEP_SHARE = 1 / 64
# The number of full samples that measure how far from the target the last round's centre is.
_FINAL_SAMPLES = 1.5
# The margins that the candidates aim at, in standard errors of that last measurement. They rise slowly and far, since
# the best set of steps may promise many errors more than it gives.
_SAFETY_MARGINS = 2 * 1.2 ** np.arange(28)
_MOST_FAILURES = 6
# A larger `one_more_per` makes the door's table shorter, so it may add this share of the volunteer-hours.
_PRICE_OF_SHORTER_TABLE = 0.01


class Draft(NamedTuple):
    """Limits that come near the target, and the kind of rule that they are for.

    Attributes:
        shortfall: By how much the target is missed however high the limits are.
        hours: The volunteer-hours that limits of this shape need to meet the target exactly.
    """

    space: LimitSpace
    limits: Array
    shortfall: float
    hours: float

    @property
    def rule(self) -> PlainRule:
        return self.space.rule(self.limits)


def draft(simulator: Simulator, follows_crowd: bool) -> Draft:
    space = LimitSpace(simulator.scenario, _best_crowd_step(simulator) if follows_crowd else None)
    seeds = simulator.seeds(SEARCH_SEEDS, _COARSE.share)
    # Flat limits can do better than those that follow the load, if that changes faster than volunteers leave.
    starts = [_levelled(simulator, space, shape, seeds) for shape in (space.guess, _flat_guess(space))]
    start = min(starts, key=lambda one: (one.shortfall, one.hours))
    limits = _last_round(simulator, space, start.limits, _COARSE).best()
    return _levelled(simulator, space, limits, simulator.seeds(SEARCH_SEEDS, simulator.rough_share))


def refined(simulator: Simulator, start: Draft, advance: Advance) -> tuple[PlainRule, bool]:
    """The best rule found, and whether it was confirmed to meet the target. If none was, the rule admits everyone."""
    space = start.space
    limits = _last_round(simulator, space, start.limits, _CLOSER).best()
    advance(0.2)
    for most_tried in (_MOST_FAILURES, None):
        near = _last_round(simulator, space, limits, _FINE)
        advance(0.6)
        (runs,) = simulator.run([space.rule(near.centre)], simulator.seeds(CONFIRM_SEEDS, _FINAL_SAMPLES))
        candidates = _ever_safer(space, near, simulator.score(runs))
        for rule in list(candidates)[:most_tried]:
            if confirms(simulator, rule, similar=runs):
                return rule, True
        if len(candidates) <= _MOST_FAILURES:
            break
        # The steps did not add up as they promised, so measure them again from nearer the target.
        limits = list(candidates.values())[_MOST_FAILURES - 1]
    return space.everyone(near.centre), False


def _ever_safer(space: LimitSpace, near: Neighbourhood, of_centre: TargetScore) -> dict[PlainRule, Array]:
    """Rules with their limits, up to admitting everyone."""
    near.margins = of_centre.margins
    doublings = (space.highest - space.lowest).bit_length()
    ever_safer = [near.best(margin * of_centre.errors) for margin in _SAFETY_MARGINS]
    ever_safer += [near.centre + 2**doubling for doubling in range(doublings)]
    candidates = {space.rule(limits): limits for limits in ever_safer}
    candidates[space.everyone(near.centre)] = near.centre
    return candidates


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
        if not 1 <= place < len(CROWD_STEPS):  # a row for every single customer would be too long a table
            return math.inf
        space = LimitSpace(simulator.scenario, CROWD_STEPS[place])
        return _levelled(simulator, space, _flat_guess(space), seeds).hours

    place = CROWD_STEPS.index(4)
    while (best := min(place, place + 1, place - 1, key=hours_needed)) != place:
        place = best
    fewest = hours_needed(place)
    while hours_needed(place + 1) <= (1 + _PRICE_OF_SHORTER_TABLE) * fewest:
        place += 1
    return CROWD_STEPS[place]


def _flat_guess(space: LimitSpace) -> Array:
    return np.full(len(space.guess), round(space.guess.mean()))


def _levelled(simulator: Simulator, space: LimitSpace, limits: Array, seeds: Array) -> Draft:
    """Raise or lower all limits by the same amount, until they come nearest to the target."""

    @cache
    def score(shift: int) -> TargetScore:
        (runs,) = simulator.run([space.rule(limits + shift)], seeds)
        return simulator.score(runs)

    def margin(shift: int) -> float:
        return float(score(shift).margins.min())

    most_rise, most_drop = space.highest - limits.min(), limits.max() - space.lowest
    enough = least(lambda rise: margin(rise) >= 0, most_rise)
    if enough is None:
        shortfall = -score(most_rise).margins.clip(max=0).sum()
        return Draft(space, space.clipped(limits + most_rise), shortfall, score(most_rise).hours)
    if enough == 0:
        drop = least(lambda drop: margin(-drop - 1) < 0, most_drop)
        enough = -(most_drop if drop is None else drop)
    # Whole numbers overshoot the target, so interpolate between the limits that meet it and the next lower.
    both = enough - 1, enough
    hours = np.interp(0, [margin(shift) for shift in both], [score(shift).hours for shift in both])
    nearest = min(both, key=lambda shift: abs(margin(shift)))
    return Draft(space, space.clipped(limits + nearest), 0.0, float(hours))


def _lowered(simulator: Simulator, space: LimitSpace, limits: Array, seeds: Array) -> Array:
    """Lower all limits by the same amount, as far as the target allows.

    This comes before the steps, because a step in a limit that is never reached would show no effect.
    """

    def misses_below(drop: int) -> bool:
        (runs,) = simulator.run([space.rule(limits - drop - 1)], seeds)
        return bool((simulator.score(runs).margins < 0).any())

    most = limits.max() - space.lowest
    drop = least(misses_below, most)
    return space.clipped(limits - (most if drop is None else drop))
