"""Search along one whole-number parameter, from where queueing theory expects the best value."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

from volconv_gym.baselines._search.selection import AnyRule, Selection
from volconv_gym.scenario import Scenario, batch_probabilities, crews, offered_volunteers, unstaffed_loads


def staffing_level(load: float) -> int:
    """Square-root staffing: the volunteers that the work keeps busy, and one standard deviation more."""
    return round(load + math.sqrt(load))


def stride(limit: int) -> int:
    """A step that still makes a difference at this many volunteers."""
    return max(round(math.sqrt(limit) / 3), 1)


def highest_limit(scenario: Scenario) -> int:
    """The cap on site, or else a number that even admit-all seldom reaches."""
    generous_day = 1 + 4 * (scenario.volunteers.day_variation or 0)
    offered, largest_batch = generous_day * offered_volunteers(scenario), len(batch_probabilities(scenario))
    seldom_reached = math.ceil(offered + 5 * math.sqrt(offered * largest_batch)) + largest_batch
    room = sum(crew.cap or seldom_reached for crew in crews(scenario))
    return min(scenario.volunteers.max_on_site or room, room, seldom_reached)


def line_search(
    selection: Selection, make: Callable[[int], AnyRule], start: int, top: int, final: bool = False
) -> int:
    """The best value from 0 to ``top``. The step doubles while the search keeps moving, and then halves."""
    value, step, may_grow = min(start, top), stride(start), False
    while step:
        candidates = {
            make(min(max(near, 0), top)): min(max(near, 0), top)
            for near in (value, value - step, value + step)
        }
        best = candidates[selection.best(list(candidates), final)]
        step = step // 2 if best == value else 2 * step if may_grow else step
        value, may_grow = best, best != value
    return value


def with_least_limits(
    selection: Selection, make: Callable[[list[int]], AnyRule], limits: Sequence[int], top: int
) -> AnyRule:
    """A search's winner, with each limit lowered to the least that is as good.

    Where a limit is seldom reached the cost is flat, and a search ends anywhere on the plain.
    """
    least = list(limits)

    def is_as_good(limit: int) -> bool:
        changed = make([*least[:index], limit, *least[index + 1 :]])
        return selection.is_as_good(changed, make(least), 1 / len(least))

    for index, limit in enumerate(limits):
        # Beside a true minimum, noise would often pass a worse limit. So there the cost must be flat to the top.
        if limit and (not selection.samples or is_as_good(max(top, limit))) and is_as_good(limit - 1):
            least[index] = bisect_left(range(limit - 1), True, key=is_as_good)
    return make(least)


def best_limit(selection: Selection, make: Callable[[int], AnyRule], scenario: Scenario) -> int:
    """The best limit on the number on site. Admitting nobody or everybody can be a minimum of its own."""
    top = highest_limit(scenario)
    found = line_search(selection, make, staffing_level(sum(unstaffed_loads(scenario))), top)
    candidates = {make(limit): limit for limit in (found, 0, top)}
    best = candidates[selection.best(list(candidates))]
    return found if best == found else line_search(selection, make, best, top)
