"""An exact scenario as a controlled Markov chain: its states, rates and costs."""

import copy
import math
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from volconv_gym._linalg import Band, LinearSolver, Stencil, Tiled, Values, blocks, threads_for
from volconv_gym._support import Array
from volconv_gym._support.threads import run_split
from volconv_gym.exact._allocation import allocate, servers_at_work
from volconv_gym.exact._memory import require_memory
from volconv_gym.scenario import (
    Period,
    Scenario,
    ScenarioError,
    batch_probabilities,
    crews,
    give_up_rates,
    mean_hours,
    peak,
    periods,
    service_rates,
    with_cost_weights,
)


class Control(NamedTuple):
    """A policy on the chain. The last axis of each array runs over the states.

    ``admit[c, B − 1]`` is the probability of sending a batch of B to crew c, and 0 where it does not fit.
    ``working[i]`` is the number of servers, staff and volunteers, who work on task i.
    """

    admit: Array
    working: Array


def most_wanted(gain: Array) -> Array:
    """``Control.admit`` for sending each batch to the crew that gains most, if any gains."""
    admit = gain > 0
    for earlier, later in combinations(range(len(gain)), 2):
        later_wins = gain[later] > gain[earlier]
        admit[earlier] &= ~later_wins
        admit[later] &= later_wins
    return admit


def grid_shape(scenario: Scenario) -> tuple[int, ...]:
    """The number of sizes that each crew can have, and then the number of lengths of each queue."""
    # A task that nobody comes to stays empty. Its other states would form classes of their own.
    queues = ((task.max_queue or 0) if peak(task.arrival_rate) else 0 for task in scenario.tasks)
    return tuple(cap + 1 for cap in (*(crew.cap or 0 for crew in crews(scenario)), *queues))


def copies_that_fit(scenario: Scenario) -> int:
    """How many solves of a scenario fit in memory side by side. Raises ``ScenarioError`` if none does."""
    shape, crew_count = grid_shape(scenario), len(crews(scenario))
    admissions = crew_count * min(len(batch_probabilities(scenario)), max(shape[:crew_count]) - 1)
    numbers_per_state = 20 + 4 * crew_count + 12 * len(scenario.tasks) + 5 * admissions
    return require_memory(scenario, math.prod(shape), numbers_per_state)


def is_solvable(scenario: Scenario) -> bool:
    """Whether a scenario is exact, and fits in memory."""
    try:
        return scenario.is_exact and copies_that_fit(scenario) > 0
    except ScenarioError:
        return False


class Chain:
    """The states (crews, queues) in C order, so that those with the same crews form one block, a level.

    Volunteers who move freely are one crew, which makes the state (y, x_1, …, x_n).

    Attributes:
        crews, queues: The size of each in every state.
        fits: Whether a crew has room for a batch, with the axes of ``Control.admit``.
        working: The servers on each task in every state, in the first period: by priority, unless it is replaced.
        prices: A charge for admitting a batch of each size; 0, unless it is replaced.
    """

    def __init__(self, scenario: Scenario) -> None:
        copies_that_fit(scenario)
        self.scenario = scenario
        self.periods = periods(scenario)
        self.shape = grid_shape(scenario)
        self.size = math.prod(self.shape)
        self.batch_law = np.array(batch_probabilities(scenario))
        self.mean_batch = math.fsum(self.batch_law * np.arange(1, len(self.batch_law) + 1))
        self.leaving_rates = [1 / mean_hours(crew.stay) for crew in crews(scenario)]
        count = len(self.leaving_rates)
        self.level_size = math.prod(self.shape[count:])
        self.batch_sizes = range(1, min(len(self.batch_law), max(self.shape[:count]) - 1) + 1)
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        self.crew_strides, self.queue_strides = strides[:count], strides[count:]

        grid = np.indices(self.shape, np.int32).reshape(len(self.shape), -1)
        caps = np.array(self.shape)[:, None] - 1
        self.crews, self.queues = grid[:count], grid[count:]
        self.volunteers = self.crews[0] if count == 1 else self.crews.sum(axis=0, dtype=np.int32)
        self.has_room = self.queues < caps[count:]
        room_on_site = (scenario.volunteers.max_on_site or caps.sum()) - self.volunteers
        room = np.minimum(caps[:count] - self.crews, room_on_site)
        self.fits = np.array(self.batch_sizes)[:, None] <= room[:, None]
        self.working = servers_at_work(scenario, self.queues, self.servers(self.periods[0]))
        self.prices = np.zeros(len(self.batch_law))
        self.service_rates, self.give_up_rates = service_rates(scenario), give_up_rates(scenario)
        rates = (*self.leaving_rates, self.periods[0].batch_rate, *self.periods[0].arrival_rates)
        self.slowest_rate = min(rate for rate in rates if rate)

    def with_cost_weights(self, customers: float, volunteers: float) -> Self:
        """The same states, rates and priority, with these factors on the two parts of the cost."""
        weighted = copy.copy(self)
        weighted.scenario = with_cost_weights(self.scenario, customers, volunteers)
        return weighted

    def with_batch_rate(self, rate: float) -> Self:
        """The same steady chain, except for how often batches come."""
        changed = copy.copy(self)
        changed.periods = [self.periods[0]._replace(batch_rate=rate)]
        return changed

    def servers(self, period: Period) -> Array:
        """Each crew with its staff, in every state."""
        return self.crews + np.array(period.staff, np.int32)[:, None] if any(period.staff) else self.crews

    def by_priority(self, admit: Array, period: Period) -> Control:
        """The control that admits so, and puts a period's servers to work as usual."""
        if period.staff == self.periods[0].staff:
            return Control(admit, self.working)
        return Control(admit, servers_at_work(self.scenario, self.queues, self.servers(period)))

    def admissions(self) -> list[tuple[int, int]]:
        """Each (crew, batch size) that can ever be admitted."""
        return [
            (crew, size)
            for crew in range(len(self.crews))
            for size in self.batch_sizes
            if self.batch_law[size - 1] and size < self.shape[crew]
        ]

    def matrix(
        self, control: Control, period: Period, discount_rate: float = 0.0, spent: Stencil | None = None
    ) -> Stencil:
        """αI − Q, where Q is the generator under ``control``. It takes over the memory of a ``spent`` one."""
        moves: dict[int, tuple[Array, float]] = {
            -stride: (crew, rate)
            for stride, crew, rate in zip(self.crew_strides, self.crews, self.leaving_rates, strict=True)
        }
        for index, (task, stride) in enumerate(zip(self.scenario.tasks, self.queue_strides, strict=True)):
            if self.shape[len(self.crews) + index] > 1:
                moves[stride] = self.has_room[index], period.arrival_rates[index]
                moves[-stride] = control.working[index], self.service_rates[index]
                if task.patience:
                    served = control.working[index] * self.service_rates[index]
                    moves[-stride] = served + self.giving_up(control, index), 1.0
        for crew, size in self.admissions():
            rate = period.batch_rate * self.batch_law[size - 1]
            moves[size * self.crew_strides[crew]] = control.admit[crew, size - 1], rate
        offsets = sorted(moves)
        matrix = spent or Stencil.blank(np.array(offsets), self.size)
        return matrix.fill([moves[offset] for offset in offsets], discount_rate)

    def cost_rate(self, control: Control, period: Period) -> Array:
        """The cost per hour in each state, rejections included."""
        volunteers = self.scenario.volunteers
        cost: Array = volunteers.holding_cost * self.volunteers
        for index, task in enumerate(self.scenario.tasks):
            cost += task.holding_cost * self.queues[index]
            if task.waiting_cost:
                cost += task.waiting_cost * self.waiting(control, index)
            if task.lost_cost:
                overflow = period.arrival_rates[index] * ~self.has_room[index]
                cost += task.lost_cost * (overflow + self.giving_up(control, index))
        for crew, size in self.admissions() if self.prices.any() else ():
            charge = self.prices[size - 1] * period.batch_rate * self.batch_law[size - 1]
            cost += charge * control.admit[crew, size - 1]
        if volunteers.idle_cost:
            cost += volunteers.idle_cost * self.idle(control, period)
        if volunteers.rejection_cost:
            cost += volunteers.rejection_cost * period.batch_rate * self.rejected_per_batch(control)
        return cost

    def closing_cost(self) -> Array:
        costs = np.array([task.closing_cost for task in self.scenario.tasks])
        return np.asarray((costs[:, None] * self.queues).sum(axis=0))

    def waiting(self, control: Control, task: int) -> Array:
        working = control.working[task]
        return np.asarray(self.queues[task] - (working > 0 if self.scenario.collaborative else working))

    def giving_up(self, control: Control, task: int) -> Array:
        """The rate at which a task's customers give up."""
        return np.asarray(self.give_up_rates[task] * self.waiting(control, task))

    def idle(self, control: Control, period: Period) -> Array:
        """Staff work first, so volunteers are the first to be idle."""
        by_crew = zip(crews(self.scenario), self.crews, self.servers(period), strict=True)
        return np.asarray(
            sum(
                np.minimum(size, servers - control.working[crew.tasks].sum(axis=0))
                for crew, size, servers in by_crew
            )
        )

    def rejected_per_batch(self, control: Control) -> Array:
        rejected: Array = np.full(self.size, self.mean_batch)
        for crew, size in self.admissions():
            rejected -= size * self.batch_law[size - 1] * control.admit[crew, size - 1]
        return rejected.clip(min=0.0)

    def admission_gain(self, values: Values, states: slice = slice(None)) -> Array:
        """What each admission saves over rejecting, given the states' values; 0 where the batch cannot fit."""
        fits = self.fits[..., states]
        gain = np.zeros(fits.shape)
        for crew, stride in enumerate(self.crew_strides):
            for size in self.batch_sizes[: self.shape[crew] - 1]:
                saved = values.drop(size * stride, states)
                saved += self.scenario.volunteers.rejection_cost * size - self.prices[size - 1]
                np.multiply(saved, fits[crew, size - 1], out=gain[crew, size - 1])
        return gain

    def best_admission(self, values: Values) -> Array:
        """Send each batch where it saves most, if it saves anything."""
        admit: Array = np.empty_like(self.fits)

        def choose(first: int, end: int) -> None:
            for states in blocks(first, end):
                admit[..., states] = most_wanted(self.admission_gain(values, states))

        run_split(choose, self.size, threads_for(self.size))
        return admit

    def best_allocation(self, values: Values) -> Array:
        """The allocation without needless idling that saves most, given the states' values."""
        (servers,) = self.servers(self.periods[0])
        team = servers if self.scenario.collaborative else 1
        saving = [
            # A customer in service no longer gives up, which would cost, but would also shorten the queue.
            (team * service - give_up) * values.drop(-stride) + task.waiting_cost + give_up * task.lost_cost
            for task, stride, service, give_up in zip(
                self.scenario.tasks, self.queue_strides, self.service_rates, self.give_up_rates, strict=True
            )
        ]
        order = np.argsort(-np.array(saving), axis=0, kind="stable")
        return allocate(self.queues, servers, order, self.scenario.collaborative)

    def tiled(self, matrix: Stencil) -> Tiled:
        return Tiled(matrix, self.size // self.level_size)

    def solver(self, matrix: Stencil, discount_rate: float) -> LinearSolver:
        # Every policy keeps returning to the state with no volunteers and full queues. Anchored there, the
        # states that a policy leaves for good get a share of exactly 0. Discounting starts from empty.
        anchor = 0 if discount_rate else self.level_size - 1
        band = Band.narrowest(self.shape, matrix.offsets)
        return LinearSolver(band, len(self.crews), anchor, self.slowest_rate + discount_rate, is_lattice=True)

    def by_state(self, array: Array) -> Array:
        """An array whose last axis runs over the states, with the axes queues, crews, and then its others."""
        others, count = array.ndim - 1, len(self.crews)
        queues, crews = range(others + count, others + len(self.shape)), range(others, others + count)
        return array.reshape(*array.shape[:-1], *self.shape).transpose(*queues, *crews, *range(others))
