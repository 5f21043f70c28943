"""Which threshold rules to try: a coarse grid for each family, then steps from the best so far."""

import math
from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from volconv_gym.baselines._threshold import Threshold
from volconv_gym.scenario import Scenario, batch_probabilities, loads, offered_volunteers

FAMILIES = ("single", "two", "batch")
_MOST_LIMITS = 40
_MOST_WORKLOADS, _MOST_FIRST_WORKLOADS = 30, 16
# Returns the best rule; the first wins a tie.
Judge = Callable[[list[Threshold]], Threshold]


class Point(NamedTuple):
    """A rule on the search grid. A slack is ceiling − limit, and ``rung`` indexes the workloads."""

    limit: int
    high_limit: int
    slack: int
    high_slack: int
    rung: int
    only_if_waiting: bool


class Search:
    def __init__(self, scenario: Scenario, judge: Judge, most_moves: int) -> None:
        self._scenario = scenario
        self._judge = judge
        self._most_moves = most_moves
        largest_batch = len(batch_probabilities(scenario))
        # With this much slack a ceiling never binds.
        self._no_ceiling = largest_batch - 1
        offered = offered_volunteers(scenario)
        seldom_reached = math.ceil(offered + 5 * math.sqrt(offered * largest_batch)) + largest_batch
        self._top = min(scenario.volunteers.max_on_site or seldom_reached, seldom_reached)
        self._workloads = _workload_ladder(scenario)

    def winners(self) -> Iterator[Threshold]:
        """The best rule found in each of ``FAMILIES``. Each family holds the one before it."""
        free = self._no_ceiling
        singles = [Point(t, t, free, free, 0, waiting) for waiting in (False, True) for t in self._limits()]
        single = self._climb(self._best(singles), "single")
        yield self._rule(single)
        two = self._climb(self._best([single, *self._splits(single)]), "two")
        yield self._rule(two)
        if free:
            with_ceiling = self._best(list(self._ceilings(single)))
            two = self._climb(self._best([two, with_ceiling, *self._splits(with_ceiling)]), "batch")
        yield self._rule(two)

    def _limits(self) -> list[int]:
        if self._top <= _MOST_LIMITS:
            return list(range(self._top + 1))
        return sorted({0, *np.geomspace(1, self._top, _MOST_LIMITS).round().astype(int).tolist()})

    def _splits(self, centre: Point) -> Iterator[Point]:
        """Two limits on either side of a single one; or, if it has a ceiling, a higher one under load."""
        unit = _stride(centre.limit)
        spreads = ((0, 1), (1, 0), (1, 1), (2, 2), (1, 4))
        for rung in range(0, len(self._workloads), math.ceil(len(self._workloads) / _MOST_FIRST_WORKLOADS)):
            base = centre._replace(rung=rung)
            yield base._replace(high_slack=centre.slack + unit)
            for down, up in spreads:
                yield base._replace(limit=centre.limit - down * unit, high_limit=centre.limit + up * unit)

    def _ceilings(self, centre: Point) -> Iterator[Point]:
        """A ceiling keeps large batches out, so it pairs with a higher limit."""
        slacks = sorted({self._no_ceiling * part // 4 for part in range(4)})
        stride = max(_stride(centre.limit), self._no_ceiling // 8)
        for slack, waiting in product(slacks, (False, True)):
            for limit in range(centre.limit - stride, centre.limit + self._no_ceiling - slack + 2, stride):
                yield Point(limit, limit, slack, slack, 0, waiting)

    def _neighbours(self, point: Point, family: str) -> Iterator[Point]:
        def moved(
            limit: int = 0, high_limit: int = 0, slack: int = 0, high_slack: int = 0, rung: int = 0
        ) -> Point:
            steps = (limit, high_limit, slack, high_slack, rung)
            low, high, room, high_room, step = (a + b for a, b in zip(point, steps, strict=False))
            return Point(low, high, room, high_room, step, point.only_if_waiting)

        yield point._replace(only_if_waiting=not point.only_if_waiting)
        for step in sorted({1, -1, _stride(point.limit), -_stride(point.limit)}):
            yield moved(step, step)
            if family != "single":
                for rung in (-2, -1, 0, 1, 2):
                    yield from (
                        moved(rung=rung),
                        moved(limit=step, rung=rung),
                        moved(high_limit=step, rung=rung),
                    )
            if family == "batch":
                yield from (moved(slack=step), moved(high_slack=step), moved(slack=step, high_slack=step))
                yield from (moved(limit=step, slack=-step), moved(high_limit=step, high_slack=-step))
                yield moved(step, step, -step, -step)

    def _climb(self, point: Point, family: str) -> Point:
        for _ in range(self._most_moves):
            point, previous = self._best([point, *self._neighbours(point, family)]), point
            if point == previous:
                break
        return point

    def _best(self, points: list[Point]) -> Point:
        by_rule: dict[Threshold, Point] = {}
        for point in map(self._clipped, points):
            by_rule.setdefault(self._rule(point), point)
        return by_rule[self._judge(list(by_rule))]

    def _clipped(self, point: Point) -> Point:
        top = self._scenario.volunteers.max_on_site or 2 * self._top
        tops = (top, top, self._no_ceiling, self._no_ceiling, len(self._workloads) - 1)
        low, high, slack, high_slack, rung = (min(max(a, 0), b) for a, b in zip(point, tops, strict=False))
        return Point(low, high, slack, high_slack, rung, point.only_if_waiting)

    def _rule(self, point: Point) -> Threshold:
        ceiling = None if point.slack == self._no_ceiling else point.limit + point.slack
        if (point.limit, point.slack) == (point.high_limit, point.high_slack):
            return Threshold(
                self._scenario, point.limit, ceiling=ceiling, only_if_waiting=point.only_if_waiting
            )
        high_ceiling = None if point.high_slack == self._no_ceiling else point.high_limit + point.high_slack
        workload = self._workloads[point.rung]
        return Threshold(
            self._scenario,
            point.limit,
            point.high_limit,
            workload,
            ceiling,
            high_ceiling,
            point.only_if_waiting,
        )


def _stride(limit: int) -> int:
    """A step that still makes a difference at this many volunteers."""
    return max(round(math.sqrt(limit) / 3), 1)


def _workload_ladder(scenario: Scenario) -> list[float]:
    """From 0 to a long backlog, in multiples of the shortest job, about 20% apart."""
    unit = 1 / max(task.service_rate for task in scenario.tasks)
    longest = sum(
        (task.max_queue or 40 * (load + 1)) / task.service_rate
        for task, load in zip(scenario.tasks, loads(scenario), strict=True)
    )
    multiples = np.unique(np.geomspace(1, max(longest / unit, 1), _MOST_WORKLOADS).round())
    # Rounded up to three digits, so that a printed rule is the same rule.
    return [0.0, *(_round_up(multiple * unit) for multiple in multiples.tolist())]


def _round_up(value: float) -> float:
    digits = 2 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**digits - 1e-9) / 10.0**digits, digits)
