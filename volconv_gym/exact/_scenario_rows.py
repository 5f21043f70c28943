"""A scenario as a table of events. All that is exact takes its rates and its costs from these rows."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.exact._allocation import allocate, in_service
from volconv_gym.exact._table import EventTable, Option
from volconv_gym.scenario import (
    Period,
    Scenario,
    batch_probabilities,
    crews,
    give_up_rates,
    mean_bunches,
    mean_hours,
    service_order,
    service_rates,
)

STOCK = "stock"
# Bunches that are rarer than this count as the largest that is not, which no double-precision sum could tell.
_NEGLIGIBLE_CHANCE = 1e-17


class CountNames(NamedTuple):
    """What a scenario's table calls each task's queue, and each crew."""

    queues: list[str]
    crews: list[str]


def count_names(scenario: Scenario) -> CountNames:
    """A queue has its task's name, unless another count has that name already."""
    tasks = [task.name for task in scenario.tasks]
    crew_names = [f"{task} crew" for task in tasks] if scenario.assigned else ["volunteers"]
    queues: list[str] = []
    for name in tasks:
        while name in (*queues, *crew_names) or (name == STOCK and scenario.stock):
            name += " queue"
        queues.append(name)
    return CountNames(queues, crew_names)


def count_caps(scenario: Scenario) -> dict[str, int]:
    """The counts of an exact scenario: its queues, its crews, and any stock."""
    names = count_names(scenario)
    caps = {name: task.max_queue or 0 for name, task in zip(names.queues, scenario.tasks, strict=True)}
    caps |= {name: crew.cap or 0 for name, crew in zip(names.crews, crews(scenario), strict=True)}
    if scenario.stock:
        caps[STOCK] = scenario.stock.max_items or 0
    return caps


def start_counts(scenario: Scenario) -> dict[str, int]:
    """The counts that do not start at 0."""
    return {STOCK: scenario.stock.at_opening} if scenario.stock else {}


def largest_bunch(mean_bunch: float, max_queue: int) -> int:
    """How many rows a task's arrivals take."""
    if mean_bunch == 1:
        return 1
    return max(min(math.ceil(math.log(_NEGLIGIBLE_CHANCE) / math.log(1 - 1 / mean_bunch)), max_queue), 1)


class ScenarioRows:
    """Writes one period of a scenario into a table that has the scenario's counts.

    Attributes:
        queues, crews, items: The counts, as arrays with the table's axes.
        ready: Each crew, less those who are away.
        servers: Those who are ready, with their staff.
        working: The servers on each task: by priority, unless they are given.
    """

    def __init__(
        self,
        table: EventTable,
        scenario: Scenario,
        period: Period,
        working: Sequence[Array] | None = None,
        away: Mapping[str, str] | None = None,
    ) -> None:
        self._table, self._scenario, self._period = table, scenario, period
        self.names, away = count_names(scenario), away or {}
        self.queues = [table[name] for name in self.names.queues]
        self.crews = [table[name] for name in self.names.crews]
        self.items = table[STOCK] if scenario.stock else np.zeros((1,) * len(table.counts), np.int64)
        self.ready = [
            np.maximum(table[name] - table[away[name]], 0) if name in away else table[name]
            for name in self.names.crews
        ]
        self.servers = [ready + staff for ready, staff in zip(self.ready, period.staff, strict=True)]
        self.working = working or allocate(scenario, self.queues, self.servers, self.items)

    def waiting(self, task: int) -> Array:
        return np.asarray(self.queues[task] - in_service(self._scenario, self.working[task]))

    def loss_rate(self, task: int) -> Array:
        """The customers per hour who find the queue full or give up."""
        overflow = self._table._events[f"{self.names.queues[task]}: overflow"].rate
        return np.asarray(overflow + give_up_rates(self._scenario)[task] * self.waiting(task))

    def idle(self, crew: int) -> Array:
        """Staff work first, so volunteers are the first to be idle."""
        busy = sum(self.working[task] for task in crews(self._scenario)[crew].tasks)
        return np.asarray(np.minimum(self.ready[crew], self.servers[crew] - busy))

    def is_out_of_stock(self) -> Array:
        """Whether somebody waits whom one more server could not serve, for want of items."""
        unclaimed, lacks = self.items, np.zeros_like(self.items, bool)
        for task in service_order(self._scenario):
            if uses := self._scenario.tasks[task].uses:
                unclaimed = unclaimed - uses * in_service(self._scenario, self.working[task])
                lacks = lacks | ((self.waiting(task) > 0) & (unclaimed < uses))
        return lacks

    def write(self) -> None:
        for task in range(len(self.queues)):
            self._write_arrivals(task)
            self._write_service(task)
            self._write_waiting(task)
        for crew in range(len(self.crews)):
            self._write_crew(crew)
        if self._scenario.stock and self._scenario.stock.holding_cost:
            self._table.cost(f"{STOCK}: holding", self._scenario.stock.holding_cost * self.items)
        self._write_batches()

    def _write_arrivals(self, index: int) -> None:
        """A bunch goes on after each of its customers with the chance ``more``. Without bunches that is 0."""
        queue, cap = self.names.queues[index], self._table.counts[self.names.queues[index]]
        rate, mean_bunch = self._period.arrival_rates[index], mean_bunches(self._scenario)[index]
        more, room, largest = 1 - 1 / mean_bunch, cap - self.queues[index], largest_bunch(mean_bunch, cap)
        for size in range(1, largest + 1):
            at_least_so_many = rate / mean_bunch * more ** (size - 1)
            is_cut_short = (room == size) | (size == largest)
            self._table.event(
                f"{queue}: arrive" if largest == 1 else f"{queue}: {size} arrive",
                rate=at_least_so_many * np.where(is_cut_short, 1.0, 1 - more),
                change={queue: size},
            )
        self._table.event(f"{queue}: overflow", rate * more**room, cost=self._scenario.tasks[index].lost_cost)

    def _write_service(self, index: int) -> None:
        task, queue = self._scenario.tasks[index], self.names.queues[index]
        rate = service_rates(self._scenario)[index] * self.working[index]
        if task.uses:
            self._table.event(f"{queue}: serve", rate, {queue: -1, STOCK: -task.uses})
        elif task.makes:
            usable, cap = 1.0 if task.usable is None else task.usable, self._table.counts[STOCK]
            kept = np.minimum(task.makes, cap - self.items)
            self._table.event(
                f"{queue}: add nothing", rate * np.where(kept == 0, 1.0, 1 - usable), {queue: -1}
            )
            for items in range(1, min(task.makes, cap) + 1):
                self._table.event(
                    f"{queue}: add {items}", rate * usable * (kept == items), {queue: -1, STOCK: items}
                )
        else:
            self._table.event(f"{queue}: serve", rate, {queue: -1})

    def _write_waiting(self, index: int) -> None:
        task, queue = self._scenario.tasks[index], self.names.queues[index]
        if task.patience:
            rate = give_up_rates(self._scenario)[index] * self.waiting(index)
            self._table.event(f"{queue}: give up", rate, {queue: -1}, cost=task.lost_cost)
        if task.holding_cost:
            self._table.cost(f"{queue}: holding", task.holding_cost * self.queues[index])
        if task.waiting_cost:
            self._table.cost(f"{queue}: waiting", task.waiting_cost * self.waiting(index))

    def _write_crew(self, index: int) -> None:
        crew, volunteers = self.names.crews[index], self._scenario.volunteers
        leaving_rate = 1 / mean_hours(crews(self._scenario)[index].stay)
        self._table.event(f"{crew}: leave", leaving_rate * self.crews[index], {crew: -1})
        if volunteers.holding_cost:
            self._table.cost(f"{crew}: holding", volunteers.holding_cost * self.crews[index])
        if volunteers.idle_cost:
            self._table.cost(f"{crew}: idle", volunteers.idle_cost * self.idle(index))

    def _write_batches(self) -> None:
        scenario, volunteers = self._scenario, self._scenario.volunteers
        labels = [f"send to {task.name}" for task in scenario.tasks] if scenario.assigned else ["admit"]
        room_on_site = (volunteers.max_on_site or math.inf) - sum(self.crews)
        for size, share in enumerate(batch_probabilities(scenario), start=1):
            options = [Option("reject", cost=volunteers.rejection_cost * size)]
            for label, crew in zip(labels, self.names.crews, strict=True):
                options.append(Option(label, {crew: size}, allowed=size <= room_on_site))
            self._table.decision(batch_name(size), self._period.batch_rate * share, options)


def batch_name(size: int) -> str:
    """What a scenario's table calls the decision about a batch."""
    return f"batch of {size}"
