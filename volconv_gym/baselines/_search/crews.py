"""Tune the rules that assign volunteers."""

from functools import partial

from volconv_gym.baselines._assigning import CrewTargets, LargestDemand
from volconv_gym.baselines._search.line import (
    best_limit,
    highest_limit,
    line_search,
    staffing_level,
    with_least_limits,
)
from volconv_gym.baselines._search.tuner import Tuner
from volconv_gym.scenario import crews, unstaffed_loads

_MOST_EXACT_SWEEPS, _MOST_SIMULATED_SWEEPS = 20, 2


def best_demand_limit(tuner: Tuner) -> LargestDemand:
    scenario, selection = tuner.scenario, tuner.selection
    limit = best_limit(selection, partial(LargestDemand, scenario), scenario)
    return with_least_limits(
        selection, lambda limits: LargestDemand(scenario, *limits), [limit], highest_limit(scenario)
    )


def best_targets(tuner: Tuner) -> CrewTargets:
    """From square-root staffing, shift all targets together and then each alone, until none moves."""
    scenario, selection = tuner.scenario, tuner.selection
    # A target above the cap still matters, because it puts that crew first.
    caps = [crew.cap or highest_limit(scenario) for crew in crews(scenario)]
    tops = [2 * cap for cap in caps]
    targets = [
        min(staffing_level(load), cap) for load, cap in zip(unstaffed_loads(scenario), caps, strict=True)
    ]

    def with_target(task: int, target: int) -> CrewTargets:
        return CrewTargets(scenario, [*targets[:task], target, *targets[task + 1 :]])

    def shifted(highest: int) -> CrewTargets:
        return CrewTargets(scenario, [max(target + highest - max(targets), 0) for target in targets])

    for _ in range(_MOST_SIMULATED_SWEEPS if selection.samples else _MOST_EXACT_SWEEPS):
        before = list(targets)
        targets = [
            target or 0
            for target in shifted(line_search(selection, shifted, max(targets), max(tops))).targets
        ]
        for task, top in enumerate(tops):
            targets[task] = line_search(selection, partial(with_target, task), targets[task], top, final=True)
        # Once all targets are above their caps, only their differences matter, and a shift would find nothing.
        excess = max(min(target - cap for target, cap in zip(targets, caps, strict=True)), 0)
        targets = [target - excess for target in targets]
        if targets == before:
            break
    return with_least_limits(selection, partial(CrewTargets, scenario), targets, max(tops))
