"""Choose a plan's rule: for a target or for the least cost, and for one kind of door or the better of two."""

from functools import partial
from typing import Literal, NamedTuple

from volconv_gym._support.progress import Advance, stage
from volconv_gym.baselines import (
    Threshold,
    Tuner,
    Tuning,
    best_limit,
    highest_limit,
    make_baseline,
    with_least_limits,
)
from volconv_gym.planning._limits import Limits, PlainRule, admits_nobody
from volconv_gym.planning._search import fewest_hours
from volconv_gym.planning._trials import CONFIRM_SEEDS, Trials
from volconv_gym.scenario import days_vary, has

Door = Literal["auto", "clock", "crowd"]
# Counting the crowd is more work at the door, so it must save at least this share.
_LEAST_SAVING = 0.1


class Choice(NamedTuple):
    """``is_confirmed`` is false if no rule was found to meet the target. ``passed_over`` is for the other door."""

    rule: PlainRule
    is_confirmed: bool
    passed_over: PlainRule | None = None


def choose(trials: Trials, door: Door, progress: bool | None, advance: Advance) -> Choice:
    scenario = trials.scenario

    def best(follows_crowd: bool, advance: Advance) -> Choice:
        if trials.target is not None:
            return Choice(*fewest_hours(trials, follows_crowd, advance))
        tuner = Tuner(scenario, Tuning("auto", trials.seed, trials.effort, trials.jobs, progress))
        return Choice(_least_cost(tuner, follows_crowd), True)

    if not has(scenario, "volunteers"):
        nobody = Limits(scenario).flat(0)
        return Choice(nobody, trials.target is None or trials.confirms(nobody))
    if door != "auto" or not (days_vary(scenario) and has(scenario, "shared")):
        return best(door == "crowd", advance)
    clock = best(False, stage(advance, 0, 0.5))
    if not clock.is_confirmed or admits_nobody(clock.rule):
        return clock
    crowd = best(True, stage(advance, 0.5, 1))
    by_clock, by_crowd = (
        (runs.totals.cost if trials.target is None else runs.totals.volunteer_hours).mean()
        for runs in trials.run([clock.rule, crowd.rule], trials.seeds(CONFIRM_SEEDS, 1 / 8))
    )
    if by_crowd <= (1 - _LEAST_SAVING) * by_clock:
        return crowd._replace(passed_over=clock.rule)
    return clock._replace(passed_over=crowd.rule)


def _least_cost(tuner: Tuner, follows_crowd: bool) -> PlainRule:
    scenario, selection = tuner.scenario, tuner.selection
    if scenario.assigned or scenario.horizon:
        family = "targets" if scenario.assigned else "crowd" if follows_crowd else "schedule"
        rule: PlainRule = make_baseline(tuner, family)
        return rule
    # The family "single" may add a condition on the queues, which the sheet has no words for.
    limit = best_limit(selection, partial(Threshold, scenario), scenario)
    return with_least_limits(
        selection, lambda limits: Threshold(scenario, limits[0]), [limit], highest_limit(scenario)
    )
