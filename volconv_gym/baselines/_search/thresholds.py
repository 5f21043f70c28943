"""Which threshold rules to try: a coarse grid for each family, then steps from the best so far."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from volconv_gym.baselines._search.line import (
    best_limit,
    highest_limit,
    line_search,
    stride,
    with_least_limits,
)
from volconv_gym.baselines._search.selection import Selection
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.scenario import Scenario, batch_probabilities, loads

_MOST_WORKLOADS = 30


class ThresholdPoint(NamedTuple):
    """A rule on the search grid. A slack is ceiling − limit, and ``workload`` indexes the workloads to try."""

    limit: int
    high_limit: int
    slack: int
    high_slack: int
    workload: int
    only_if_waiting: bool


class ThresholdSearch:
    """Each family holds the one before it, and starts from that one's winner."""

    def __init__(self, scenario: Scenario, selection: Selection) -> None:
        self._scenario = scenario
        self._selection = selection
        # With this much slack a ceiling never binds.
        self._no_ceiling = len(batch_probabilities(scenario)) - 1
        self._top = highest_limit(scenario)
        self._workloads = _workloads_to_try(scenario)
        # Among noisy costs, a wider grid or a longer climb would mostly pick up luck.
        self._first_workloads = 8 if selection.samples else 16
        self._most_moves = 8 if selection.is_cheap else 3 if selection.samples else 100

    def best(self, family: str) -> Threshold:
        point = self._single if family == "single" else self._two if family == "two" else self._batch

        def with_limits(limits: list[int]) -> Threshold:
            # No run may have reached the workload, which is no reason to admit fewer above it.
            high_limit = max(limits[-1], min(limits[0], point.high_limit))
            return self._rule(point._replace(limit=limits[0], high_limit=high_limit))

        limits = [point.limit] if point.limit == point.high_limit else [point.limit, point.high_limit]
        return with_least_limits(self._selection, with_limits, limits, self._top)

    def _flat(self, limit: int, only_if_waiting: bool = False) -> ThresholdPoint:
        return ThresholdPoint(limit, limit, self._no_ceiling, self._no_ceiling, 0, only_if_waiting)

    @cached_property
    def _plain(self) -> ThresholdPoint:
        return self._flat(
            best_limit(self._selection, lambda limit: self._rule(self._flat(limit)), self._scenario)
        )

    @cached_property
    def _single(self) -> ThresholdPoint:
        # The condition admits fewer, so it pairs with a higher limit; and it may pay where no plain limit does.
        start = self._plain.limit + 1 if self._plain.limit else math.ceil(sum(loads(self._scenario)))
        waiting = line_search(
            self._selection, lambda limit: self._rule(self._flat(limit, True)), start, self._top
        )
        return self._best([self._plain, self._flat(waiting, True)], final=True)

    @cached_property
    def _two(self) -> ThresholdPoint:
        """A second limit can do the work of the condition, and do it better. So the plain limit is always split."""
        return self._climb([self._single, *self._splits(self._single), *self._splits(self._plain)], "two")

    @cached_property
    def _batch(self) -> ThresholdPoint:
        if not self._no_ceiling:
            return self._two
        with_ceiling = self._best(list(self._ceilings(self._single)))
        return self._climb([self._two, with_ceiling, *self._splits(with_ceiling)], "batch")

    def _splits(self, centre: ThresholdPoint) -> Iterator[ThresholdPoint]:
        """Two limits on either side of a single one; or, if it has a ceiling, a higher one under load."""
        unit = stride(centre.limit)
        spreads = ((0, 1), (1, 0), (1, 1), (2, 2), (1, 4))
        for workload in range(
            0, len(self._workloads), math.ceil(len(self._workloads) / self._first_workloads)
        ):
            base = centre._replace(workload=workload)
            yield base._replace(high_slack=centre.slack + unit)
            for down, up in spreads:
                yield base._replace(limit=centre.limit - down * unit, high_limit=centre.limit + up * unit)

    def _ceilings(self, centre: ThresholdPoint) -> Iterator[ThresholdPoint]:
        """A ceiling keeps large batches out, so it pairs with a higher limit."""
        slacks = sorted({self._no_ceiling * part // 4 for part in range(4)})
        step = max(stride(centre.limit), self._no_ceiling // (4 if self._selection.samples else 8))
        for slack, waiting in product(slacks, (False, True)):
            for limit in range(centre.limit - step, centre.limit + self._no_ceiling - slack + 2, step):
                yield ThresholdPoint(limit, limit, slack, slack, 0, waiting)

    def _neighbours(self, point: ThresholdPoint, family: str) -> Iterator[ThresholdPoint]:
        def moved(
            limit: int = 0, high_limit: int = 0, slack: int = 0, high_slack: int = 0, workload: int = 0
        ) -> ThresholdPoint:
            steps = (limit, high_limit, slack, high_slack, workload)
            low, high, room, high_room, step = (a + b for a, b in zip(point, steps, strict=False))
            return ThresholdPoint(low, high, room, high_room, step, point.only_if_waiting)

        yield point._replace(only_if_waiting=not point.only_if_waiting)
        # At a large site, a step of one would drown in the noise.
        sizes = {stride(point.limit)} if self._selection.samples else {1, stride(point.limit)}
        for step in sorted(sign * size for size in sizes for sign in (-1, 1)):
            yield moved(step, step)
            for workload in (-2, -1, 0, 1, 2):
                yield moved(workload=workload)
                yield moved(limit=step, workload=workload)
                yield moved(high_limit=step, workload=workload)
            if family == "batch":
                yield from (moved(slack=step), moved(high_slack=step), moved(slack=step, high_slack=step))
                yield from (moved(limit=step, slack=-step), moved(high_limit=step, high_slack=-step))
                yield moved(step, step, -step, -step)

    def _climb(self, starts: list[ThresholdPoint], family: str) -> ThresholdPoint:
        path = [starts[0], self._best(starts)]
        for _ in range(self._most_moves):
            path.append(self._best([path[-1], *self._neighbours(path[-1], family)]))
            if path[-1] == path[-2]:
                break
        return self._best(path, final=True)

    def _best(self, points: list[ThresholdPoint], final: bool = False) -> ThresholdPoint:
        by_rule: dict[Threshold, ThresholdPoint] = {}
        for point in map(self._clipped, points):
            by_rule.setdefault(self._rule(point), point)
        return by_rule[self._selection.best(list(by_rule), final)]

    def _clipped(self, point: ThresholdPoint) -> ThresholdPoint:
        top = self._scenario.volunteers.max_on_site or 2 * self._top
        tops = (top, top, self._no_ceiling, self._no_ceiling, len(self._workloads) - 1)
        low, high, slack, high_slack, workload = (
            min(max(a, 0), b) for a, b in zip(point, tops, strict=False)
        )
        return ThresholdPoint(low, high, slack, high_slack, workload, point.only_if_waiting)

    def _rule(self, point: ThresholdPoint) -> Threshold:
        ceiling = None if point.slack == self._no_ceiling else point.limit + point.slack
        if (point.limit, point.slack) == (point.high_limit, point.high_slack):
            return Threshold(
                self._scenario, point.limit, ceiling=ceiling, only_if_waiting=point.only_if_waiting
            )
        high_ceiling = None if point.high_slack == self._no_ceiling else point.high_limit + point.high_slack
        workload = self._workloads[point.workload]
        return Threshold(
            self._scenario,
            point.limit,
            point.high_limit,
            workload,
            ceiling,
            high_ceiling,
            point.only_if_waiting,
        )


def _workloads_to_try(scenario: Scenario) -> list[float]:
    """From below the work that is usually in service to a long backlog, in ever larger steps."""
    tasks = list(zip(scenario.tasks, loads(scenario), strict=True))
    usual = sum(load / task.service_rate for task, load in tasks)
    spread = math.sqrt(sum(load / task.service_rate**2 for task, load in tasks))
    shortest_job = 1 / max(task.service_rate for task in scenario.tasks)
    unit = shortest_job * max(math.floor(spread / 4 / shortest_job), 1)
    least = unit * max(math.floor((usual - 3 * spread) / unit), 0)
    longest = sum(
        (task.max_queue or 40 * (math.sqrt(load) + 1) + load) / task.service_rate for task, load in tasks
    )
    multiples = np.unique(np.geomspace(1, max((longest - least) / unit, 1), _MOST_WORKLOADS).round())
    # Rounded up to three digits, so that a printed rule is the same rule.
    return [0.0, *(_round_up(least + multiple * unit) for multiple in multiples.tolist())]


def _round_up(value: float) -> float:
    digits = 2 - math.floor(math.log10(value))
    return round(math.ceil(value * 10.0**digits - 1e-9) / 10.0**digits, digits)
