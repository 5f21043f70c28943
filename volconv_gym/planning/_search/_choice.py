"""Choose a plan's rule: for a target or for the least cost, and for one kind of door or the better of two."""

from functools import partial
from typing import Literal, NamedTuple, cast

from volconv_gym._support.progress import Advance, stage
from volconv_gym.baselines import (
    CrewTargets,
    Schedule,
    Threshold,
    Tuner,
    Tuning,
    best_limit,
    highest_limit,
    make_baseline,
    with_least_limits,
)
from volconv_gym.planning._search._fewest_hours import fewest_hours
from volconv_gym.planning._search._limits import LimitSpace, PlainRule, admits_nobody
from volconv_gym.planning._search._simulator import CONFIRM_SEEDS, Simulator
from volconv_gym.scenario import days_vary, has

Door = Literal["auto", "clock", "crowd"]
# Counting the crowd is more work at the door, so it must save at least this share of the hours or the cost.
_LEAST_SAVING = 0.1


class Choice(NamedTuple):
    """The rule of a plan.

    Attributes:
        is_confirmed: False if no rule was found to meet the target.
        other_door: If both kinds of door were planned, the rule that was not chosen.
    """

    rule: PlainRule
    is_confirmed: bool
    other_door: PlainRule | None = None


def choose_rule(simulator: Simulator, door: Door, progress: bool | None, advance: Advance) -> Choice:
    """With ``door="auto"`` on days that vary, this plans both kinds of door and compares them."""
    scenario = simulator.scenario

    def best(follows_crowd: bool, advance: Advance) -> Choice:
        if simulator.target is not None:
            return Choice(*fewest_hours(simulator, follows_crowd, advance))
        tuner = Tuner(scenario, Tuning("auto", simulator.seed, simulator.effort, simulator.jobs, progress))
        return Choice(_least_cost(tuner, follows_crowd), True)

    if not has(scenario, "volunteers"):
        nobody = LimitSpace(scenario).flat(0)
        return Choice(nobody, simulator.target is None or simulator.confirms(nobody))
    crowd_may_help = days_vary(scenario) and has(scenario, "shared")
    if door != "auto" or not crowd_may_help:
        return best(door == "crowd", advance)
    clock = best(False, stage(advance, 0, 0.5))
    if not clock.is_confirmed or admits_nobody(clock.rule):
        return clock
    crowd = best(True, stage(advance, 0.5, 1))
    both_runs = simulator.run([clock.rule, crowd.rule], simulator.seeds(CONFIRM_SEEDS, 1 / 8))
    if simulator.target is None:
        by_clock, by_crowd = (runs.totals.cost.mean() for runs in both_runs)
    else:
        by_clock, by_crowd = (runs.totals.volunteer_hours.mean() for runs in both_runs)
    if by_crowd <= (1 - _LEAST_SAVING) * by_clock:
        return crowd._replace(other_door=clock.rule)
    return clock._replace(other_door=crowd.rule)


def _least_cost(tuner: Tuner, follows_crowd: bool) -> PlainRule:
    scenario, selection = tuner.scenario, tuner.selection
    if scenario.assigned:
        return cast(CrewTargets, make_baseline(tuner, "targets"))
    if scenario.horizon:
        return cast(Schedule, make_baseline(tuner, "crowd" if follows_crowd else "schedule"))
    # The tuned family "single" is not used, since it may add a condition on the queues that the sheet cannot show.
    limit = best_limit(selection, partial(Threshold, scenario), scenario)
    return with_least_limits(
        selection, lambda space: Threshold(scenario, space[0]), [limit], highest_limit(scenario)
    )
