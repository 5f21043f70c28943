"""Random walks on a table of events, from one decision to the next.

Each event takes one 32-bit word, which is compared with its state's thresholds. No time is drawn: a visit to a state
counts its expected cost and hours, which leaves every mean as it is.
"""

from collections.abc import Sized
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, inlined, kernel
from volconv_gym.engine._layout import STREAM, record
from volconv_gym.engine._random import next_bits, uniform
from volconv_gym.engine._slices import run_in_slices
from volconv_gym.engine._steps import COST, HOLD, HOURS, RESTART, REWARD

# So many of a walk's events take as long as one of a site's.
QUICKER_EVENTS = 4
_MOST_UNROLLED = 8
_WALKER = record(
    ("state decision answers", np.int64),
    ("cost hours", np.float64),
    ("event_stream decision_stream", STREAM),
)
_PROGRESS = record(("walker state", np.uint64), ("cost hours", np.float64))


class WalkTable(NamedTuple):
    """A chain as a walk needs it. The options' ``jumps``, ``fees`` and ``fits`` are those of the chain.

    Attributes:
        thresholds: For each state, the cumulative chances of its moves, as 32-bit numbers. The rest is a decision's.
        offsets: What each move adds to the state's number, and then 0 for a decision.
        visits: For each state, the expected cost and hours of one visit.
        step_costs: For each state, its cost per hour ÷ the rate of decisions.
        decision_thresholds: The cumulative chances of all decisions but the last.
        strides, lengths: Each count's place in a state's number, and how many values it has.
    """

    thresholds: Array
    offsets: Array
    visits: Array
    step_costs: Array
    decision_thresholds: Array
    jumps: Array
    fees: Array
    fits: Array
    strides: Array
    lengths: Array
    start: int

    def events_per_step(self) -> Array:
        """For each state, the mean number of events in a step at its rates, the decision included."""
        if not self.thresholds.size:
            return np.ones(1)
        return np.asarray(2.0**32 / (2.0**32 - self.thresholds[:, -1]))


class Unfinished(NamedTuple):
    """Room for the walkers that have not reached their decision: their progress, their streams and their next bits."""

    progress: Array
    positions: Array
    bits: Array


class Walks:
    """The mutable state of ``count`` independent runs. It is stepped as ``Sites`` are.

    Attributes:
        masks: For each run, which options its decision allows.
    """

    def __init__(self, table: WalkTable, count: int) -> None:
        self._table = table
        self._walkers = np.zeros(count, _WALKER)
        unfinished = Unfinished(np.empty(count, _PROGRESS), *np.empty((2, count), np.uint64))
        # numba compiles the kernel for each length of tuple, and unrolls the loop over it.
        move_count = len(table.offsets) - 1
        moves = (0,) * move_count if 0 < move_count <= _MOST_UNROLLED else np.zeros(move_count)
        # numba takes longer to recognize a named tuple than one walker takes to step, so the kernel gets plain ones.
        self._arrays = tuple(table), moves, self._walkers, tuple(unfinished)
        self._most_events = float(table.events_per_step().max()) / QUICKER_EVENTS
        self._one_command, self._one_result = np.zeros(1, np.int64), np.zeros((HOURS + 1, 1))
        self.masks = np.ones((count, len(table.jumps)), bool)

    def seed_from(self, index: int, generator: np.random.Generator) -> None:
        for stream in ("event_stream", "decision_stream"):
            self._walkers[stream]["position"][index] = generator.bit_generator.random_raw()

    def step(self, commands: Array, low_variance: bool, threads: int) -> tuple[Array, Array]:
        """Give each run its command. Returns their observations, and the rows from ``REWARD`` to ``HOURS``."""
        table, count = self._table, len(commands)
        observations = np.empty((count, len(table.strides) + 1), np.float32)
        results, self.masks = np.zeros((HOURS + 1, count)), self.masks.copy()
        work = partial(_step_walks, *self._arrays, commands, low_variance, observations, results, self.masks)
        run_in_slices(work, count, threads, self._most_events)
        return observations, results

    def step_one(self, command: int, low_variance: bool) -> tuple[Array, list[float]]:
        """As ``step`` for a single run, with less overhead. It changes ``masks`` in place."""
        observations = np.empty((1, len(self._table.strides) + 1), np.float32)
        commands, results = self._one_command, self._one_result
        commands[0] = command
        _step_walks(*self._arrays, commands, low_variance, observations, results, self.masks, 0, 1)
        return observations[0], results.ravel().tolist()

    def count_rows(self) -> Array:
        """Each run's observation, as integers."""
        table, walkers = self._table, self._walkers
        return np.column_stack(
            [walkers["state"][:, None] // table.strides % table.lengths, walkers["decision"] + 1]
        )

    @property
    def answers(self) -> int:
        """How many steps the first run has ever taken; a reset is none."""
        return int(self._walkers["answers"][0])

    def __getstate__(self) -> tuple[Any, ...]:
        return self._table, self._walkers.tobytes(), self.masks

    def __setstate__(self, stored: tuple[Any, ...]) -> None:
        # Rebuilt from bytes, because joblib and Dask may deliver arrays read-only.
        table, walkers, masks = stored
        Walks.__init__(self, table, len(masks))
        self._walkers[:], self.masks[:] = np.frombuffer(walkers, _WALKER), masks


@kernel
def _step_walks(
    table_fields: tuple[Any, ...],
    moves: Sized,
    walkers: Array,
    unfinished_fields: tuple[Array, ...],
    commands: Array,
    low_variance: bool,
    observations: Array,
    results: Array,
    masks: Array,
    first: int,
    end: int,
) -> None:
    table, unfinished = WalkTable(*table_fields), Unfinished(*unfinished_fields)
    progress, positions, count = unfinished.progress[first:], unfinished.positions[first:], 0
    for index in range(first, end):
        if commands[index] != HOLD:
            walker, entry = walkers[index], progress[count]
            results[COST, index] = _obey(table, walker, commands[index])
            entry.walker, entry.state, entry.cost, entry.hours = index, walker.state, 0.0, 0.0
            positions[count] = walker.event_stream.position
            count += 1
    _walk_to_decisions(table, moves, walkers, Unfinished(progress, positions, unfinished.bits[first:]), count)
    for index in range(first, end):
        walker = walkers[index]
        if commands[index] != HOLD:
            walker.decision = _next_decision(table, walker)
        if commands[index] >= 0:
            paid = table.step_costs[walker.state] if low_variance else walker.cost
            results[REWARD, index] = -(results[COST, index] + paid)
            results[COST, index] += walker.cost
            results[HOURS, index] = walker.hours
        for column in range(len(table.strides)):
            observations[index, column] = walker.state // table.strides[column] % table.lengths[column]
        observations[index, len(table.strides)] = walker.decision + 1
        for option in range(len(table.jumps)):
            masks[index, option] = _is_allowed(table, walker, option)


@inlined
def _is_allowed(table: WalkTable, walker: Record, option: int) -> bool:
    return option == 0 or bool(
        table.fits[option - 1, min(walker.decision, table.fits.shape[1] - 1), walker.state]
    )


@inlined
def _obey(table: WalkTable, walker: Record, command: int) -> float:
    """Start again, or take an option. Returns its fee."""
    if command == RESTART:
        walker.state = table.start
        return 0.0
    option = command if _is_allowed(table, walker, command) else 0
    fee = table.fees[option, walker.decision, walker.state if table.fees.shape[2] > 1 else 0]
    walker.state += table.jumps[option, walker.decision]
    walker.answers += 1
    return float(fee)


@inlined
def _walk_to_decisions(
    table: WalkTable, moves: Sized, walkers: Array, unfinished: Unfinished, count: int
) -> None:
    """The unfinished walkers take one event each in turn, so that none waits for its own state to load."""
    (progress, positions, bits), decision = unfinished, np.uint64(len(moves))
    thresholds, offsets, visits = table.thresholds, table.offsets, table.visits
    while count:
        next_bits(positions, bits, count)
        for shift in (np.uint64(32), np.uint64(0)):
            # Backwards, since the last walker takes the place of one that has finished.
            for signed_place in range(count - 1, -1, -1):
                place = np.uint64(signed_place)
                entry, word, move = progress[place], np.uint32(bits[place] >> shift), np.uint64(0)
                state = entry.state
                for threshold in range(decision):
                    move += np.uint64(word >= thresholds[state, threshold])
                entry.cost += visits[state, 0]
                entry.hours += visits[state, 1]
                entry.state = state + np.uint64(offsets[move])
                if move == decision:
                    walker, count = walkers[entry.walker], count - 1
                    walker.state, walker.cost, walker.hours = state, entry.cost, entry.hours
                    walker.event_stream.position = positions[place]
                    progress[place], positions[place], bits[place] = (
                        progress[count],
                        positions[count],
                        bits[count],
                    )


@inlined
def _next_decision(table: WalkTable, walker: Record) -> int:
    """From a stream of its own, so that every policy meets the same decisions."""
    drawn, decision = uniform(walker.decision_stream), 0
    for threshold in table.decision_thresholds:
        decision += drawn >= threshold
    return decision
