"""A table of events as the solvers need it: numbered states, a matrix, the costs, and each option's worth.

A policy on the chain is a **control**: ``control[option − 1, decision, state]`` is the probability of taking an option
other than the first, and 0 where that option is not allowed.
"""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np

from volconv_gym._linalg import ROUNDING, Lattice, Stencil, Values, blocks, slow_axes, strides_of, threads_for
from volconv_gym._support import Array
from volconv_gym._support.threads import run_split
from volconv_gym.exact._memory import FEWEST_NUMBERS_PER_STATE, require_memory_if_large
from volconv_gym.exact._table import EventTable

_NUMBERS_PER_MOVE, _NUMBERS_PER_OPTION = 3, 2


def most_wanted(worth: Array, bar: Array | float = 0.0) -> Array:
    """The control that takes the option that is worth most, if any is worth more than ``bar``."""
    control = worth > bar
    for earlier, later in combinations(range(len(worth)), 2):
        later_wins = worth[later] > worth[earlier]
        control[earlier] &= ~later_wins
        control[later] &= later_wins
    return control


class Chain:
    """The states in C order, with the counts that change slowly outermost, which makes solves quick.

    Attributes:
        axes: The table's counts, by their numbers, in the chain's order.
        start: The state in which a run starts.
        recurrent: A state that every policy reaches from every other, if one is known.
        decision_rates: How often each decision is asked.
        jumps: ``jumps[option, decision]`` is what an option adds to the state's number, where it is allowed.
        fees: ``fees[option, decision]`` is its cost in each state, or one cost for all states.
        fits: Where each option is allowed, with the axes of a control. The last decision on that axis also stands
            for any later ones, which can only be answered with their first option.
    """

    recurrent: int | None = None

    def __init__(self, table: EventTable, axes: Sequence[int] | None = None) -> None:
        self.table = table
        self.axes = _slowest_first(table) if axes is None else list(axes)
        self.shape = tuple(table._shape[axis] for axis in self.axes)
        self.size = math.prod(self.shape)
        self.strides = strides_of(self.shape)[np.argsort(self.axes)]
        self.start = int(self.strides @ table._start)
        self._events = [
            row for row in table._events.values() if any(row.change) and self._can_fit(row.change)
        ]
        self._decisions = list(table._decisions.values())
        self.decision_rates = np.array([row.rate for row in self._decisions], np.float64)
        # Each (option, decision), from option 1, that some state allows.
        self._offers = [
            (option, decision)
            for decision, row in enumerate(self._decisions)
            for option in range(1, len(row.options))
            if row.options[option].allowed.any()
        ]
        self._require_memory()
        self._lay_out_options()

    def _can_fit(self, change: tuple[int, ...]) -> bool:
        return all(abs(step) < length for step, length in zip(change, self.table._shape, strict=True))

    def _require_memory(self) -> None:
        moves = len({row.change for row in self._events}) + len(self._offers)
        numbers = _NUMBERS_PER_MOVE * moves + _NUMBERS_PER_OPTION * math.prod(self._control_axes)
        require_memory_if_large(self.table, self.size, FEWEST_NUMBERS_PER_STATE + numbers)

    @property
    def _control_axes(self) -> tuple[int, int]:
        options = max((len(row.options) for row in self._decisions), default=1)
        last_offered = max((decision for _, decision in self._offers), default=-1)
        return options - 1, min(last_offered + 2, len(self._decisions))

    def _lay_out_options(self) -> None:
        options, decisions = self._control_axes[0] + 1, len(self._decisions)
        fees_vary = any(option.cost.size > 1 for row in self._decisions for option in row.options)
        self.jumps = np.zeros((options, decisions), np.int64)
        self.fees = np.zeros((options, decisions, self.size if fees_vary else 1))
        self.fits = np.zeros((*self._control_axes, self.size), bool)
        for decision, row in enumerate(self._decisions):
            for number, option in enumerate(row.options):
                self.fees[number, decision] = self.flat(option.cost) if fees_vary else option.cost.item()
        for number, decision in self._offers:
            option = self._decisions[decision].options[number]
            self.jumps[number, decision] = self.strides @ option.change
            self.fits[number - 1, decision].reshape(self.shape)[...] = option.allowed.transpose(self.axes)

    def with_decisions(self, rates: Array | None = None, fees: Array | None = None) -> Self:
        """The same chain, with other ``decision_rates`` or other ``fees``."""
        changed = copy.copy(self)
        changed.decision_rates = self.decision_rates if rates is None else rates
        changed.fees = self.fees if fees is None else fees
        return changed

    @property
    def can_come(self) -> Array:
        """Which decisions are ever asked."""
        return self.decision_rates > 0

    @property
    def choices(self) -> list[tuple[int, int]]:
        """Each (option, decision), from option 1, that a policy can ever take."""
        return [(option, decision) for option, decision in self._offers if self.decision_rates[decision]]

    def flat(self, array: Array) -> Array:
        """An array with the table's axes, as a vector over the states."""
        return np.broadcast_to(array.transpose(self.axes), self.shape).ravel()

    def by_state(self, array: Array) -> Array:
        """An array whose last axis runs over the states, with the table's axes, and then its others."""
        others = array.ndim - 1
        grid = array.reshape(*array.shape[:-1], *self.shape)
        return grid.transpose(*(others + np.argsort(self.axes)), *range(others))

    def counts_in(self, states: Array) -> Array:
        """A row of counts, in the table's order, for each of the states."""
        return np.asarray(states[..., None] // self.strides % self.table._shape)

    def describe(self, state: int) -> str:
        """A state, for a message."""
        counts = zip(self.table.counts, self.counts_in(np.array(state)), strict=True)
        return "(" + ", ".join(f"{name} = {value}" for name, value in counts) + ")"

    def total(self, array: Array, hours_in_state: Array) -> float:
        """The sum of an array with the table's axes, weighted by the time in each state."""
        return float((array.transpose(self.axes) * hours_in_state.reshape(self.shape)).sum())

    def matrix(self, control: Array, discount_rate: float = 0.0, spent: Stencil | None = None) -> Stencil:
        """αI − Q, where Q is the generator under ``control``. It takes over a ``spent`` matrix of this chain."""
        terms: dict[int, list[tuple[Array, float]]] = defaultdict(list)
        for option, decision in self.choices:
            if jump := int(self.jumps[option, decision]):
                terms[jump].append((control[option - 1, decision], self.decision_rates[decision]))
        offsets = sorted({*self._events_by_offset, *terms})
        matrix = spent or Stencil.blank(np.array(offsets, np.int64), self.size)
        for offset, rates in zip(offsets, matrix.rates, strict=True):
            if offset not in self._events_by_offset:
                continue
            if offset in terms:
                terms[offset].append((self.flat(self._events_by_offset[offset]), 1.0))
            elif spent is None:
                rates.reshape(self.shape)[...] = self._events_by_offset[offset].transpose(self.axes)
        return matrix.fill([terms[offset] for offset in offsets], discount_rate)

    @cached_property
    def _events_by_offset(self) -> dict[int, Array]:
        rates: dict[int, Array] = {}
        for row in self._events:
            offset = int(self.strides @ row.change)
            rates[offset] = rates[offset] + row.rate if offset in rates else row.rate
        return rates

    def matrix_of_events(self) -> Stencil:
        """−Q, as if no decision were ever asked."""
        return self.with_decisions(rates=0 * self.decision_rates).matrix(self.fits)

    @cached_property
    def running_cost(self) -> Array:
        """The cost per hour in each state, of all rows but the decisions."""
        amounts = [row.amount for row in self.table._costs.values()]
        amounts += [row.rate * row.cost for row in self.table._events.values() if row.cost.any()]
        # The small arrays come first, so that few sums run over the whole grid.
        return self.flat(sum(sorted(amounts, key=np.size), np.zeros((1,) * len(self.shape))))

    def chance(self, control: Array, option: int, decision: int) -> Array:
        """That of any option, the first too, in each state."""
        chances = control[:, min(decision, control.shape[1] - 1)]
        if option:
            return np.asarray(chances[option - 1])
        if control.dtype == bool:
            return np.asarray(~chances.any(axis=0))
        rest = 1 - chances.sum(axis=0, dtype=np.float64)
        return np.where(rest > ROUNDING, rest, 0.0)  # or a huge fee would be paid for a rounding error

    def cost_rate(self, control: Array) -> Array:
        """The cost per hour in each state, with that of the options taken."""
        cost = self.running_cost
        for option, decision in np.argwhere(self.fees.any(axis=-1)):
            fees_per_hour = self.decision_rates[decision] * self.fees[option, decision]
            cost = cost + fees_per_hour * self.chance(control, option, decision)
        return cost

    def worth(self, values: Values, states: slice = slice(None)) -> tuple[Array, Array]:
        """What each option saves in the states' values, less its fee: for the options of a control, and for the first.

        An option that is not allowed is worth minus infinity. The first option's fee stays apart, since a huge one
        would hide the differences between the others.
        """
        fits = self.fits[..., states]
        fees = self.fees if self.fees.shape[-1] == 1 else self.fees[..., states]
        worth = np.full(fits.shape, -np.inf)
        for option, decision in self._offers:
            saved = values.drop(int(self.jumps[option, decision]), states)
            saved -= fees[option, decision]
            np.copyto(worth[option - 1, decision], saved, where=fits[option - 1, decision])
        return worth, -fees[0, : fits.shape[1]]

    def best_control(self, values: Values) -> Array:
        """Take the option that saves most, if any saves anything."""
        control: Array = np.empty_like(self.fits)

        def choose(first: int, end: int) -> None:
            for states in blocks(first, end):
                control[..., states] = most_wanted(*self.worth(values, states))

        run_split(choose, self.size, threads_for(self.size))
        return control

    def clear_control(self, values: Values, margin: float) -> Array:
        """Take an option only where it saves ``margin`` per hour more than every other, and more than rounding."""
        worth, first = self.worth(values)
        control = np.zeros_like(self.fits)
        for option, decision in self.choices:
            lead = margin / self.decision_rates[decision] + ROUNDING * np.abs(self.fees[option, decision])
            own = worth[option - 1, decision] - lead
            wins = own > first[decision]
            for other, rival in enumerate(worth[:, decision], start=1):
                if other != option:
                    wins &= own > rival
            control[option - 1, decision] = wins
        return control

    def first_guess(self) -> Array:
        """A control to start improving from. Taking all options alike connects all states that can be connected."""
        return np.asarray(self.fits / (1 + self.fits.sum(axis=0, dtype=np.float32)))

    def allowed(self, states: Array, decisions: Array) -> Array:
        """For each state with its decision, a row that says which options are allowed."""
        allowed = np.ones((len(states), len(self.jumps)), bool)
        allowed[:, 1:] = self.fits[:, np.minimum(decisions, self.fits.shape[1] - 1), states].T
        return allowed

    def outcomes(self, states: Array, decisions: Array) -> tuple[Array, Array]:
        """For each state with its decision, a row of the states that the actions lead to, and a row of their fees."""
        options = np.where(self.allowed(states, decisions), np.arange(len(self.jumps)), 0)
        states, decisions = states[:, None], decisions[:, None]
        fees = self.fees[options, decisions, states if self.fees.shape[-1] > 1 else 0]
        return states + self.jumps[options, decisions], fees

    @cached_property
    def is_reachable(self) -> Array:
        """Which states some policy can reach from the start."""
        return self.matrix(self.fits).reachable_from(self.start)

    @cached_property
    def can_always_return(self) -> bool:
        """Whether some policy leads back to the start from every state that can be reached."""
        leads_back = self.matrix(self.fits).transposed().reachable_from(self.start)
        return bool(leads_back[self.is_reachable].all())

    @property
    def lattice(self) -> Lattice:
        """The grid and its moves, in the chain's order."""
        changes = [row.change for row in self._events]
        changes += [self._decisions[decision].options[option].change for option, decision in self.choices]
        by_axis = np.array(changes, np.int64).reshape(-1, len(self.shape))[:, self.axes]
        return Lattice(self.shape, by_axis, self._slow_axes(by_axis))

    def _slow_axes(self, changes: Array) -> int:
        return slow_axes(self.shape, changes)

    @cached_property
    def slowest_rate(self) -> float:
        """The time scale of the slowest count: the least rate at which its quickest row raises it, or lowers it."""
        moves = [(row.change, row.rate.min(initial=math.inf, where=row.rate > 0)) for row in self._events]
        for option, decision in self.choices:
            moves.append((self._decisions[decision].options[option].change, self._decisions[decision].rate))
        quickest: dict[tuple[int, bool], float] = defaultdict(float)
        for change, rate in moves:
            for count, step in enumerate(change):
                if step and 0 < rate < math.inf:
                    quickest[count, step > 0] = max(quickest[count, step > 0], float(rate))
        return min(quickest.values(), default=1.0)


def _slowest_first(table: EventTable) -> list[int]:
    """The counts by how often the events change them, on average over the grid."""
    paces = np.zeros(len(table.counts))
    for event in table._events.values():
        paces += event.rate.mean() * (np.array(event.change) != 0)
    return np.argsort(paces, kind="stable").tolist()  # type: ignore[no-any-return]
