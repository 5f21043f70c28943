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
    best_crowd_schedule,
    best_limit,
    highest_limit,
    make_baseline,
    with_least_limits,
)
from volconv_gym.planning._search._confirm import confirms
from volconv_gym.planning._search._fewest_hours import draft, refined
from volconv_gym.planning._search._limits import (
    MOST_CROWD_SLOTS,
    LimitSpace,
    PlainRule,
    admits_nobody,
    with_limits,
)
from volconv_gym.planning._search._neighbourhood import PRICE_OF_A_CHANGE
from volconv_gym.planning._search._simulator import SEARCH_SEEDS, Simulator
from volconv_gym.scenario import Scenario, days_vary, has

Door = Literal["auto", "clock", "crowd"]
# Counting the crowd is more work at the door, so it must save at least this share of the hours or the cost.
_LEAST_SAVING = 0.1


class Choice(NamedTuple):
    """The rule of a plan.

    Attributes:
        is_confirmed: False if no rule was found to meet the target.
        other_door: If both kinds of door were tried, the rule of the kind that was not chosen.
    """

    rule: PlainRule
    is_confirmed: bool
    other_door: PlainRule | None = None


def choose_rule(simulator: Simulator, door: Door, progress: bool | None, advance: Advance) -> Choice:
    """With ``door="auto"`` on days that vary, this tries both kinds of door and compares them."""
    scenario = simulator.scenario
    if not has(scenario, "volunteers"):
        nobody = LimitSpace(scenario).flat(0)
        return Choice(nobody, simulator.target is None or confirms(simulator, nobody))
    do_people_come = not all(task.makes for task in scenario.tasks)
    is_demand_uncertain = days_vary(scenario) or (scenario.check is not None and scenario.check.has_trend)
    tries_both = (
        door == "auto"
        and is_demand_uncertain
        and has(scenario, "day")
        and has(scenario, "shared")
        and do_people_come
    )
    if simulator.target is not None:
        return _for_target(simulator, door, tries_both, advance)
    tuning = Tuning("auto", simulator.seed, simulator.effort, simulator.jobs, progress)
    rule = _least_cost(simulator, Tuner(scenario, tuning), follows_crowd=door == "crowd")
    if not tries_both or admits_nobody(rule):
        return Choice(rule, True)
    by_crowd = _least_cost(simulator, Tuner(scenario, tuning), follows_crowd=True)
    both_runs = simulator.run([rule, by_crowd], simulator.seeds(SEARCH_SEEDS, simulator.rough_share))
    clock_cost, crowd_cost = (runs.totals.cost.mean() for runs in both_runs)
    if crowd_cost <= (1 - _LEAST_SAVING) * clock_cost:
        return Choice(by_crowd, True, other_door=rule)
    return Choice(rule, True, other_door=by_crowd)


def _for_target(simulator: Simulator, door: Door, tries_both: bool, advance: Advance) -> Choice:
    """Drafts are enough to choose the kind of door, so only the chosen one is refined."""
    space = LimitSpace(simulator.scenario)
    if confirms(simulator, nobody := space.flat(0)):
        return Choice(nobody, True)
    everyone = space.everyone(space.guess)
    if _more_never_harm(simulator.scenario) and not confirms(simulator, everyone):
        return Choice(everyone, False)
    chosen, other_door = draft(simulator, follows_crowd=door == "crowd"), None
    advance(0.15)
    if tries_both:
        other = draft(simulator, follows_crowd=True)
        if other.hours <= (1 - _LEAST_SAVING) * chosen.hours:
            chosen, other = other, chosen
        other_door = other.rule
    return Choice(*refined(simulator, chosen, stage(advance, 0.4, 1)), other_door)


def _more_never_harm(scenario: Scenario) -> bool:
    """Whether no rule does better than admitting everyone.

    With crews, a different split of the same people may. With a small shelf, more hands may sort what has no room yet.
    """
    return not (scenario.assigned or (scenario.stock and scenario.stock.max_items))


def _least_cost(simulator: Simulator, tuner: Tuner, follows_crowd: bool) -> PlainRule:
    scenario, selection = tuner.scenario, tuner.selection
    if scenario.assigned:
        return cast(CrewTargets, make_baseline(tuner, "targets"))
    if follows_crowd:
        return _without_zigzags(simulator, best_crowd_schedule(tuner, MOST_CROWD_SLOTS))
    if scenario.horizon:
        return _without_zigzags(simulator, make_baseline(tuner, "schedule"))
    # The tuned family "single" is not used, since it may add a condition on the queues that the sheet cannot show.
    limit = best_limit(selection, partial(Threshold, scenario), scenario)
    return with_least_limits(
        selection, lambda space: Threshold(scenario, space[0]), [limit], highest_limit(scenario)
    )


def _without_zigzags(simulator: Simulator, rule: Schedule) -> Schedule:
    """Level each peak and each dip in the limits, where that costs next to nothing."""
    seeds, limits = simulator.seeds(SEARCH_SEEDS, simulator.rough_share), cast(list[int], list(rule.limit))
    for at in range(1, len(limits) - 1):
        levelled = [*limits[:at], sorted(limits[at - 1 : at + 2])[1], *limits[at + 1 :]]
        if levelled != limits:
            both_runs = simulator.run([with_limits(rule, limits), with_limits(rule, levelled)], seeds)
            before, after = (runs.totals.cost.mean() for runs in both_runs)
            if after <= (1 + 2 * PRICE_OF_A_CHANGE) * before:
                limits = levelled
    return with_limits(rule, limits)
