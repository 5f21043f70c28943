"""How many more staff a centre needs where volunteers are not enough, and in which hours."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

from volconv_gym.baselines import Rule, slot_starts
from volconv_gym.planning._search._confirm import confirms
from volconv_gym.planning._search._limits import least
from volconv_gym.planning._search._simulator import SEARCH_SEEDS, Simulator
from volconv_gym.scenario import (
    Scenario,
    crews,
    items_used,
    loads,
    mean_bunches,
    steps,
    total_at_opening,
    value_at,
)

_MOST_STAFF = 20_000
_SEARCH_SHARE, _NO_DIFFERENCE = 1 / 16, 1e-3


class Shift(NamedTuple):
    """A number of extra staff for one crew, from the hour ``start`` to the hour ``end``."""

    crew: int
    start: float
    end: float
    staff: int


def staff_at_all_hours(simulator: Simulator, rule: Rule) -> tuple[int | None, ...]:
    """For each crew, the fewest extra staff with which it meets the target; ``None`` if no number is enough.

    A crew that makes items must also supply the crews that use them. So it has plenty of staff while theirs are
    counted, and then gets the fewest with which they too meet the target.
    """
    scenario, plenty = simulator.scenario, _plenty(simulator)
    suppliers, every = _suppliers(scenario), range(len(crews(scenario)))
    found: dict[int, int | None] = dict.fromkeys(suppliers, plenty)

    def is_enough(crew: int, more: int) -> bool:
        staffed, tasks = scenario, crews(scenario)[crew].tasks
        for other, staff in (found | {crew: more}).items():
            staffed = _with_staff(staffed, other, [0.0], [staff or 0])
        if crew in suppliers:
            tasks = tasks + [at for at in every if scenario.tasks[at].uses and found[at] is not None]
        return confirms(simulator.on(staffed), rule, tasks)

    for crew in sorted(every, key=suppliers.__contains__):
        found[crew] = least(partial(is_enough, crew), plenty)
    return tuple(found[crew] for crew in every)


def with_ample_staff(simulator: Simulator) -> Scenario:
    """The scenario with so many staff in every crew that more would not help."""
    scenario = simulator.scenario
    for crew in range(len(crews(scenario))):
        scenario = _with_staff(scenario, crew, [0.0], [_plenty(simulator)])
    return scenario


def _plenty(simulator: Simulator) -> int:
    """With this many more staff, even a team that serves one customer at a time is free often enough."""
    scenario = simulator.scenario
    at_once = sum(loads(scenario)) + 10 * max(mean_bunches(scenario))
    plenty = min(math.ceil(2 * at_once / (1 - (simulator.target or 0.0))), _MOST_STAFF)
    return plenty + math.ceil(total_at_opening(scenario))


def _suppliers(scenario: Scenario) -> list[int]:
    """The crews that make items for other crews."""
    if not (scenario.assigned and any(items_used(scenario))):
        return []
    return [crew for crew, task in enumerate(scenario.tasks) if task.makes]


def shifts_needed(simulator: Simulator, rule: Rule, at_all_hours: Sequence[int | None]) -> list[Shift]:
    """On a day, the hours in which the extra staff ``at_all_hours`` are really needed.

    None are given where one crew supplies another, since each crew's hours are found apart from the others'.
    """
    scenario, shifts = simulator.scenario, list[Shift]()
    if scenario.horizon is None or _suppliers(scenario):
        return shifts
    starts = slot_starts(scenario)
    edges = [*starts, scenario.horizon]
    for crew, more in enumerate(at_all_hours):
        by_slot = _trimmed(simulator, rule, crew, starts, more) if more else []
        for staff, run in groupby(range(len(by_slot)), key=by_slot.__getitem__):
            slots = list(run)
            if staff:
                shifts.append(Shift(crew, edges[slots[0]], edges[slots[-1] + 1], staff))
    return shifts


def _trimmed(simulator: Simulator, rule: Rule, crew: int, starts: list[float], more: int) -> list[int]:
    """The extra staff in each slot of the day.

    Start from ``more`` in every slot. Then take away as many as the target allows, slot by slot, the least useful
    slot first.
    """
    tasks, seeds = crews(simulator.scenario)[crew].tasks, simulator.seeds(SEARCH_SEEDS, _SEARCH_SHARE)

    def simulator_with(by_slot: list[int]) -> Simulator:
        return simulator.on(_with_staff(simulator.scenario, crew, starts, by_slot))

    def margin(by_slot: list[int], slot: int, staff: int) -> float:
        changed = simulator_with([*by_slot[:slot], staff, *by_slot[slot + 1 :]])
        (runs,) = changed.run([rule], seeds)
        return float(changed.score(runs).margins[tasks].min())

    everywhere = [more] * len(starts)
    least_useful_first = sorted(range(len(starts)), key=lambda slot: -margin(everywhere, slot, 0))
    # Each of these timetables has fewer staff than the one before.
    timetables = [everywhere]
    for slot in least_useful_first:
        by_slot = list(timetables[-1])
        by_slot[slot] = bisect_left(range(more), 0.0, key=partial(margin, by_slot, slot))
        if by_slot[slot] < more:
            timetables.append(by_slot)
    for by_slot in reversed(timetables[1:]):
        if confirms(simulator_with(by_slot), rule, tasks):
            return by_slot
    # The target is too close for a confirmation, but staff who make no difference can still go.
    margin_with_all = margin(everywhere, 0, more)
    for by_slot in reversed(timetables[1:]):
        if margin(by_slot, 0, by_slot[0]) >= margin_with_all - _NO_DIFFERENCE:
            return by_slot
    return everywhere


def _with_staff(scenario: Scenario, crew: int, starts: Sequence[float], more: Sequence[int]) -> Scenario:
    """The scenario with ``more[k]`` extra staff for a crew from the hour ``starts[k]``."""
    present, data = crews(scenario)[crew].staff, scenario.to_dict()
    hours = sorted({*steps(present), *starts})
    counts = [value_at(present, hour) + more[bisect_right(starts, hour) - 1] for hour in hours]
    table = data["tasks"][crew] if scenario.assigned else data
    table["staff"] = {"from_hour": hours, "count": counts} if len(hours) > 1 else counts[0]
    return Scenario(**data)
