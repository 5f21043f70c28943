"""An exact scenario as a controlled Markov chain: its states, rates and costs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.resources import usable_memory
from volconv_gym.exact._allocation import allocate
from volconv_gym.exact._banded import Band
from volconv_gym.exact._linear import LinearSolver
from volconv_gym.exact._stencil import Stencil
from volconv_gym.exact._values import Values
from volconv_gym.scenario import (
    Period,
    Scenario,
    ScenarioError,
    batch_probabilities,
    mean_hours,
    peak,
    periods,
    service_order,
)

_USABLE_MEMORY = 0.8
_SHRINK = "Lower max_queue or max_on_site, or use simulate (--simulate for volconv compare and tune)."


class Control(NamedTuple):
    """A policy on the chain, with a column per state.

    ``admit[B − 1]`` is the probability of admitting a batch of B, and 0 where it does not fit.
    ``working[i]`` is the number of volunteers on task i.
    """

    admit: Array
    working: Array


def require_memory(scenario: Scenario, states: int, numbers_per_state: float) -> int:
    """Refuse work that cannot fit in memory. Returns how many such jobs fit side by side."""
    needed, present = states * math.ceil(8 * numbers_per_state), usable_memory()
    if needed > _USABLE_MEMORY * present:
        raise ScenarioError(
            f"{scenario.name!r} has {states:,} states and would need about {Decimal(needed) / 10**9:,.1f} GB "
            f"of memory; this process may use {present / 1e9:.1f} GB. {_SHRINK}"
        )
    return int(_USABLE_MEMORY * present / needed)


@contextmanager
def enough_memory(scenario: Scenario) -> Iterator[None]:
    """Refuse in the same words when memory runs out after all."""
    try:
        yield
    except MemoryError:
        raise ScenarioError(
            f"{scenario.name!r} has too many states for the memory that is free. {_SHRINK}"
        ) from None


class Chain:
    """The states (y, x_1, …, x_n) in C order, so that each level of y is one block."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.periods = periods(scenario)
        self.max_on_site = scenario.volunteers.max_on_site or 0
        # A task that nobody comes to stays empty. Its other states would form classes of their own.
        caps = [(task.max_queue or 0) if peak(task.arrival_rate) else 0 for task in scenario.tasks]
        self.shape = (self.max_on_site + 1, *(cap + 1 for cap in caps))
        self.size = math.prod(self.shape)
        self.level_size = self.size // self.shape[0]
        self.batch_law = np.array(batch_probabilities(scenario))
        self.mean_batch = math.fsum(self.batch_law * np.arange(1, len(self.batch_law) + 1))
        self.batch_sizes = range(1, min(len(self.batch_law), self.max_on_site) + 1)
        self.most_at_once = require_memory(
            scenario, self.size, 24 + 12 * len(caps) + 5 * len(self.batch_sizes)
        )

        grid = np.indices(self.shape, np.int32).reshape(len(self.shape), -1)
        self.volunteers, self.queues = grid[0], grid[1:]
        self.has_room = self.queues < np.array(caps)[:, None]
        self.fits = self.volunteers + np.array(self.batch_sizes)[:, None] <= self.max_on_site
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(1, len(self.shape))]
        self.leaving_rate = 1 / mean_hours(scenario.volunteers.stay)
        arrival_rates = [self.periods[0].batch_rate, *self.periods[0].arrival_rates]
        self.slowest_rate = min(rate for rate in (self.leaving_rate, *arrival_rates) if rate)
        self.by_priority = allocate(
            self.queues, self.volunteers, service_order(scenario), scenario.collaborative
        )

    def matrix(self, control: Control, period: Period, discount_rate: float = 0.0) -> Stencil:
        """αI − Q, where Q is the generator under ``control``."""
        moves: dict[int, tuple[Array, float]] = {-self.level_size: (self.volunteers, self.leaving_rate)}
        for index, task in enumerate(self.scenario.tasks):
            if self.shape[index + 1] > 1:
                moves[self.strides[index]] = self.has_room[index], period.arrival_rates[index]
                moves[-self.strides[index]] = control.working[index], task.service_rate
        for size, admit in zip(self.batch_sizes, control.admit, strict=True):
            if self.batch_law[size - 1]:
                moves[size * self.level_size] = admit, period.batch_rate * self.batch_law[size - 1]
        offsets = sorted(moves)
        rates = np.empty((len(offsets), self.size))
        for row, offset in zip(rates, offsets, strict=True):
            np.multiply(*moves[offset], out=row)
        return Stencil(np.array(offsets), rates, rates.sum(axis=0) + discount_rate)

    def cost_rate(self, control: Control, period: Period) -> Array:
        """The cost per hour in each state, rejections included."""
        volunteers = self.scenario.volunteers
        cost: Array = volunteers.holding_cost * self.volunteers
        for index, task in enumerate(self.scenario.tasks):
            cost += task.holding_cost * self.queues[index]
            if task.waiting_cost:
                cost += task.waiting_cost * self.waiting(control, index)
        if volunteers.idle_cost:
            cost += volunteers.idle_cost * self.idle(control)
        if volunteers.rejection_cost:
            cost += volunteers.rejection_cost * period.batch_rate * self.rejected_per_batch(control)
        return cost

    def closing_cost(self) -> Array:
        costs = np.array([task.closing_cost for task in self.scenario.tasks])
        return np.asarray((costs[:, None] * self.queues).sum(axis=0))

    def waiting(self, control: Control, task: int) -> Array:
        working = control.working[task]
        return np.asarray(self.queues[task] - (working > 0 if self.scenario.collaborative else working))

    def idle(self, control: Control) -> Array:
        return np.asarray(self.volunteers - control.working.sum(axis=0))

    def rejected_per_batch(self, control: Control) -> Array:
        rejected: Array = np.full(self.size, self.mean_batch)
        for size, admit in zip(self.batch_sizes, control.admit, strict=True):
            rejected -= size * self.batch_law[size - 1] * admit
        return rejected.clip(min=0.0)

    def admission_gain(self, values: Values) -> Array:
        """What admitting each batch saves over rejecting it, given the states' values; 0 if it cannot fit."""
        fee = self.scenario.volunteers.rejection_cost
        gain = np.array([values.drop(size * self.level_size) + fee * size for size in self.batch_sizes])
        return np.asarray(gain * self.fits)

    def best_allocation(self, values: Values) -> Array:
        """The allocation without needless idling that saves most, given the states' values."""
        team = self.volunteers if self.scenario.collaborative else 1
        saving = [
            team * task.service_rate * values.drop(-stride) + task.waiting_cost
            for task, stride in zip(self.scenario.tasks, self.strides, strict=True)
        ]
        order = np.argsort(-np.array(saving), axis=0, kind="stable")
        return allocate(self.queues, self.volunteers, order, self.scenario.collaborative)

    def solver(self, matrix: Stencil, discount_rate: float) -> LinearSolver:
        # Every policy keeps returning to the state with no volunteers and full queues. Anchored there, the
        # states that a policy leaves for good get a share of exactly 0. Discounting starts from empty.
        anchor = 0 if discount_rate else self.level_size - 1
        return LinearSolver(
            Band.narrowest(self.shape, matrix.offsets), anchor, self.slowest_rate + discount_rate
        )
