"""The chain of an exact scenario, with what only a scenario has: periods, an allocation, and a good first guess."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from volconv_gym._linalg import Values
from volconv_gym._support import Array
from volconv_gym.exact._allocation import allocate
from volconv_gym.exact._chain import Chain, most_wanted
from volconv_gym.exact._memory import FEWEST_NUMBERS_PER_STATE, require_memory, require_memory_if_large
from volconv_gym.exact._scenario_rows import (
    ScenarioRows,
    count_caps,
    count_names,
    largest_bunch,
    start_counts,
)
from volconv_gym.exact._table import EventTable
from volconv_gym.scenario import (
    Period,
    Scenario,
    ScenarioError,
    batch_probabilities,
    crews,
    give_up_rates,
    mean_bunches,
    mean_hours,
    peak,
    periods,
    service_order,
    service_rates,
    unstaffed_loads,
    with_cost_weights,
)

# What a solve holds for each state, as measured.
_NUMBERS_PER_CREW, _NUMBERS_PER_TASK, _NUMBERS_PER_MOVE = 4, 12, 5


def _caps(scenario: Scenario) -> dict[str, int]:
    """A task that nobody comes to stays empty, so its other states are left out."""
    queues = zip(count_names(scenario).queues, scenario.tasks, strict=True)
    return count_caps(scenario) | {queue: 0 for queue, task in queues if not peak(task.arrival_rate)}


def copies_that_fit(scenario: Scenario) -> int:
    """How many solves of a scenario fit in memory side by side. Raises ``ScenarioError`` if none does."""
    return require_memory(scenario, *_size_of_a_solve(scenario))


def _size_of_a_solve(scenario: Scenario) -> tuple[int, int]:
    """The number of states, and how many numbers are held for each."""
    crew_caps = [crew.cap or 0 for crew in crews(scenario)]
    moves = len(crew_caps) * min(len(batch_probabilities(scenario)), max(crew_caps))
    for task, mean_bunch in zip(scenario.tasks, mean_bunches(scenario), strict=True):
        moves += largest_bunch(mean_bunch, task.max_queue or 0) - 1 + (task.makes or 0)
    numbers = (
        _NUMBERS_PER_CREW * len(crew_caps)
        + _NUMBERS_PER_TASK * len(scenario.tasks)
        + _NUMBERS_PER_MOVE * moves
    )
    states = math.prod(cap + 1 for cap in _caps(scenario).values())
    return states, FEWEST_NUMBERS_PER_STATE + numbers


def is_solvable(scenario: Scenario) -> bool:
    """Whether a scenario is exact, and fits in memory."""
    try:
        return scenario.is_exact and copies_that_fit(scenario) > 0
    except ScenarioError:
        return False


class ScenarioChain(Chain):
    """One period of a scenario; by default the first. The axes are the crews, the queues and any stock.

    Option i sends a batch to crew i, and decision B − 1 is about a batch of B.

    Attributes:
        rows: What the table was written from.
        queues, crews, working: A row for each task or crew, and a column for each state.
        volunteers: The number on site in each state.
    """

    def __init__(
        self, scenario: Scenario, period: Period | None = None, working: Sequence[Array] | None = None
    ) -> None:
        """``working`` replaces the priority, with an array for each task that has the table's axes."""
        require_memory_if_large(scenario, *_size_of_a_solve(scenario))
        self.scenario, self.periods, self._given_working = scenario, periods(scenario), working
        self.period = period or self.periods[0]
        self.batch_law = np.array(batch_probabilities(scenario))
        table = EventTable(_caps(scenario), start_counts(scenario), name=scenario.name)
        self.rows = ScenarioRows(table, scenario, self.period, working)
        self.rows.write()
        tasks, counts = len(self.rows.queues), len(self.rows.queues) + len(self.rows.crews)
        super().__init__(table, [*range(tasks, counts), *range(tasks), *range(counts, len(table.counts))])
        self.level_size = math.prod(self.shape[len(self.rows.crews) :])
        if not scenario.stock:
            # Whatever the policy, everyone may leave and every queue may fill before the next batch comes.
            self.recurrent = self.level_size - 1

    def _slow_axes(self, changes: Array) -> int:
        return len(self.rows.crews)

    @property
    def can_come(self) -> Array:
        return self.batch_law > 0

    def _stacked(self, arrays: Sequence[Array]) -> Array:
        return np.array([self.flat(array.astype(np.int32)) for array in arrays])

    @cached_property
    def queues(self) -> Array:
        return self._stacked(self.rows.queues)

    @cached_property
    def crews(self) -> Array:
        return self._stacked(self.rows.crews)

    @cached_property
    def volunteers(self) -> Array:
        return np.asarray(self._stacked([np.asarray(sum(self.rows.crews))])[0])

    @property
    def working(self) -> Array:
        return self._stacked(self.rows.working)

    def in_period(self, period: Period) -> "ScenarioChain":
        """The chain of another part of the day."""
        return self if period == self.period else ScenarioChain(self.scenario, period, self._given_working)

    def with_cost_weights(self, customers: float, volunteers: float) -> "ScenarioChain":
        """The same states, rates and priority, with these factors on the two parts of the cost."""
        weighted = with_cost_weights(self.scenario, customers, volunteers)
        return ScenarioChain(weighted, self.period, self.rows.working)

    def with_allocation(self, working: Array) -> "ScenarioChain":
        """The chain in which the servers work so: a row for each task, and a column for each state."""
        return ScenarioChain(self.scenario, self.period, [self.by_state(row) for row in working])

    def serving_first(self, first: int) -> "ScenarioChain":
        """The chain in which one task comes first, and the others follow by priority."""
        order = [first, *(task for task in service_order(self.scenario) if task != first)]
        working = allocate(self.scenario, self.rows.queues, self.rows.servers, self.rows.items, order)
        return ScenarioChain(self.scenario, self.period, working)

    def with_best_allocation(self, values: Values) -> "ScenarioChain":
        """The chain whose allocation saves most without needless idling, given the states' values."""
        scenario, servers = self.scenario, self.volunteers + self.period.staff[0]
        team = servers if scenario.collaborative else 1
        by_task = zip(
            scenario.tasks, self.strides, service_rates(scenario), give_up_rates(scenario), strict=False
        )
        saving = [
            # A customer in service no longer gives up, which would cost, but would also shorten the queue.
            (team * service - give_up) * values.drop(-stride) + task.waiting_cost + give_up * task.lost_cost
            for task, stride, service, give_up in by_task
        ]
        order = np.argsort(-np.array(saving), axis=0, kind="stable")
        in_order = allocate(
            scenario, np.take_along_axis(self.queues, order, 0), [servers], order=range(len(order))
        )
        working = np.empty_like(self.queues)
        np.put_along_axis(working, order, np.array(in_order), 0)
        return self.with_allocation(working)

    def closing_cost(self) -> Array:
        """What a day pays at its horizon, in each state."""
        costs = (
            task.closing_cost * queue
            for task, queue in zip(self.scenario.tasks, self.rows.queues, strict=True)
        )
        return self.flat(np.asarray(sum(costs), np.float64)).copy()

    def first_guess(self) -> Array:
        """Staffing for the load and the backlog, which is near enough to save a round or two."""
        rows = self.rows
        if not self.scenario.assigned:
            return np.asarray(self.fits & self.flat(rows.crews[0] <= self._staffing()))
        by_crew = zip(unstaffed_loads(self.scenario), rows.queues, rows.crews, strict=True)
        wanted = np.array([self.flat(load + np.sqrt(queue) - crew + 1e-9) for load, queue, crew in by_crew])
        return most_wanted(wanted[:, None] * self.fits)

    def _staffing(self) -> Array:
        """A guess at the best number on site, for each state of the queues.

        Above the load comes the backlog's square root, or more for a long one. If n volunteers clear it as a fluid, its
        waiting costs ``delay / n`` and their stays cost ``n × stay``, which is least at ``n² = delay / stay``.
        """
        scenario, queues = self.scenario, self.rows.queues
        delay = work_ahead = np.zeros(())
        for index in service_order(scenario):
            task = scenario.tasks[index]
            work = queues[index] / service_rates(scenario)[index]
            delay = delay + (task.holding_cost + task.waiting_cost) * queues[index] * (work_ahead + work / 2)
            work_ahead = work_ahead + work
        stay = scenario.volunteers.holding_cost * mean_hours(crews(scenario)[0].stay)
        return np.asarray(
            unstaffed_loads(scenario)[0] + np.sqrt(sum(queues) + (delay / stay if stay else 0.0))
        )
