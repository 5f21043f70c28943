"""How many more staff a centre needs where volunteers are not enough, and in which hours."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

from volconv_gym.baselines import Rule, slot_starts
from volconv_gym.planning._trials import SEARCH_SEEDS, Trials
from volconv_gym.scenario import Scenario, crews, loads, steps, total_at_opening, value_at

_MOST_STAFF = 20_000
_SEARCH_SHARE, _NO_DIFFERENCE = 1 / 16, 1e-3


class Shift(NamedTuple):
    """So many more staff for a crew, between two hours of the day."""

    crew: int
    start: float
    end: float
    staff: int


def staff_at_all_hours(trials: Trials, rule: Rule) -> tuple[int | None, ...]:
    """For each crew, the fewest more staff with which it meets the target; ``None`` if no number would do."""
    scenario = trials.scenario
    # With so many, even a team that serves one customer at a time is free often enough.
    plenty = min(math.ceil(2 * (sum(loads(scenario)) + 10) / (1 - (trials.target or 0.0))), _MOST_STAFF)
    plenty += math.ceil(total_at_opening(scenario))

    def is_enough(crew: int, more: int) -> bool:
        staffed = _with_staff(scenario, crew, [0.0], [more])
        return trials.of(staffed).confirms(rule, crews(scenario)[crew].tasks)

    return tuple(_least(partial(is_enough, crew), plenty) for crew in range(len(crews(scenario))))


def shifts_needed(trials: Trials, rule: Rule, at_all_hours: Sequence[int | None]) -> list[Shift]:
    """On a day, the hours in which those staff are really needed."""
    scenario, shifts = trials.scenario, list[Shift]()
    if scenario.horizon is None:
        return shifts
    starts = slot_starts(scenario)
    edges = [*starts, scenario.horizon]
    for crew, more in enumerate(at_all_hours):
        by_slot = _trimmed(trials, rule, crew, starts, more) if more else []
        for staff, run in groupby(range(len(by_slot)), key=by_slot.__getitem__):
            slots = list(run)
            if staff:
                shifts.append(Shift(crew, edges[slots[0]], edges[slots[-1] + 1], staff))
    return shifts


def _trimmed(trials: Trials, rule: Rule, crew: int, starts: list[float], more: int) -> list[int]:
    """Start from ``more`` staff in every slot, and take away all that the target allows, the least useful first."""
    tasks, seeds = crews(trials.scenario)[crew].tasks, trials.seeds(SEARCH_SEEDS, _SEARCH_SHARE)

    def trials_with(by_slot: list[int]) -> Trials:
        return trials.of(_with_staff(trials.scenario, crew, starts, by_slot))

    def margin(by_slot: list[int], slot: int, staff: int) -> float:
        changed = trials_with([*by_slot[:slot], staff, *by_slot[slot + 1 :]])
        (runs,) = changed.run([rule], seeds)
        return float(changed.score(runs).margins[tasks].min())

    ever_leaner = [[more] * len(starts)]
    for slot in sorted(range(len(starts)), key=lambda slot: -margin(ever_leaner[0], slot, 0)):
        by_slot = list(ever_leaner[-1])
        by_slot[slot] = bisect_left(range(more), 0.0, key=partial(margin, by_slot, slot))
        if by_slot[slot] < more:
            ever_leaner.append(by_slot)
    confirmed = (one for one in reversed(ever_leaner[1:]) if trials_with(one).confirms(rule, tasks))
    # Staff who make no difference can go, even where the target is too close for a confirmation.
    with_all = margin(ever_leaner[0], 0, more)
    as_good = (one for one in reversed(ever_leaner) if margin(one, 0, one[0]) >= with_all - _NO_DIFFERENCE)
    return next(chain(confirmed, as_good))


def _least(is_enough: Callable[[int], bool], most: int) -> int | None:
    low = high = 0
    while not is_enough(high):
        if high >= most:
            return None
        low, high = high + 1, max(2 * high, 1)
    return low + bisect_left(range(low, high), True, key=is_enough)


def _with_staff(scenario: Scenario, crew: int, starts: Sequence[float], more: Sequence[int]) -> Scenario:
    """With ``more[k]`` more staff beside a crew from the hour ``starts[k]``."""
    present, data = crews(scenario)[crew].staff, scenario.to_dict()
    hours = sorted({*steps(present), *starts})
    counts = [value_at(present, hour) + more[bisect_right(starts, hour) - 1] for hour in hours]
    table = data["tasks"][crew] if scenario.assigned else data
    table["staff"] = {"from_hour": hours, "count": counts} if len(hours) > 1 else counts[0]
    return Scenario(**data)
