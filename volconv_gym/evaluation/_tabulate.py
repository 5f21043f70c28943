"""Read a policy's decision in every state of an exact scenario."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import OUTLOOK_HOURS
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._answers import USE_PROBABILITIES
from volconv_gym.evaluation._policy import MisfitError, PolicyError
from volconv_gym.exact import Chain, Control, Slice

_ROWS_PER_CALL = 16_384
_ROWS_ASKED_TWICE = 1_000
# A policy that reads the clock is asked about every state once in this many slices.
_SLICES_PER_READING = 3
_BISECTIONS = 12


class Tabulator:
    def __init__(self, adapter: Adapter, chain: Chain) -> None:
        self._adapter = adapter
        self._chain = chain
        # A policy is asked only about batches that can come and that fit.
        self._asked = chain.fits & (chain.batch_law[: len(chain.fits), None] > 0)
        sizes, states = np.nonzero(self._asked)
        self._rows = np.zeros((len(states), adapter.layout.width), np.float32)
        tasks, volunteers = len(chain.queues), chain.volunteers[states]
        self._rows[:, :tasks] = chain.queues[:, states].T
        self._rows[:, tasks], self._rows[:, tasks + 1] = volunteers, sizes + 1
        if adapter.layout.outlook:
            self._rows[:, tasks + 2 :] = np.outer(
                volunteers, np.exp(-chain.leaving_rate * np.array(OUTLOOK_HOURS))
            )
        self._reading: _Reading | None = None
        self._timeless: Array | None = None
        self._refuse_randomness()

    def _refuse_randomness(self) -> None:
        """One draw for each state would be scored as if it were the policy."""
        sample = self._rows[:: max(len(self._rows) // _ROWS_ASKED_TWICE, 1)].copy()
        hours = np.linspace(0.0, self._chain.scenario.horizon or 0.0, len(sample))
        if not np.array_equal(self._ask(sample, hours), self._ask(sample, hours)):
            raise PolicyError(
                "the policy gave two answers to one observation, so it has no exact table. Return the probability "
                f"of admitting and {USE_PROBABILITIES}, or use simulate"
            )

    def control(self) -> Control:
        chain, allocation = self._chain, self._adapter.own_allocation()
        if allocation is None:
            return Control(self.admit_at(0.0), chain.by_priority)
        if allocation.shape[1:] != chain.shape:
            raise PolicyError(
                "a policy with its own allocation can be scored only at the caps it was solved for"
            )
        return Control(self.admit_at(0.0), allocation.reshape(chain.by_priority.shape))

    def admit_at(self, hour: float) -> Array:
        return self._spread(self._ask(self._rows, hour))

    def admit_during(self, piece: Slice) -> Array:
        """The share of a slice during which each batch is admitted. Slices must come in order."""
        if not self._adapter.layout.hour:
            if self._timeless is None:
                self._timeless = self.admit_at(0.0)
            return self._timeless
        reading = self._reading
        if reading is None or piece.end > reading.end * (1 + 1e-9):
            end = min(piece.start + _SLICES_PER_READING * (piece.end - piece.start), piece.period.end)
            before = self._ask(self._rows, 0.0) if reading is None else reading.after
            reading = self._reading = self._read(piece.start, end, before)
        admit = reading.after.copy()
        early = np.clip((reading.switches - piece.start) / (piece.end - piece.start), 0.0, 1.0)
        admit[reading.changed] += early * reading.drop
        return self._spread(admit)

    def _read(self, start: float, end: float, before: Array) -> "_Reading":
        """Ask at ``end``, and find by bisection when each decision that differs from ``before`` changed."""
        after = self._ask(self._rows, end)
        changed = np.flatnonzero(before != after)
        drop = before[changed] - after[changed]
        switches = np.full(len(changed), (start + end) / 2)
        flipped = np.abs(drop) == 1  # a probability that drifts is taken to change halfway
        rows, first = self._rows[changed[flipped]], before[changed[flipped]]
        for halving in range(_BISECTIONS if flipped.any() else 0):
            is_later = self._ask(rows, switches[flipped]) == first
            switches[flipped] += np.where(is_later, 1, -1) * (end - start) / 2 ** (halving + 2)
        return _Reading(end, after, changed, drop, switches)

    def _ask(self, rows: Array, hour: float | Array) -> Array:
        if self._adapter.layout.hour:
            rows[:, -1] = hour
        answers = np.empty(len(rows))
        for start in range(0, len(rows), _ROWS_PER_CALL):
            part = slice(start, start + _ROWS_PER_CALL)
            answers[part] = self._adapter.probabilities(rows[part].copy())[0]
            if self._adapter.memory is not None:
                raise MisfitError(
                    "a policy with memory has no exact value on this state space; use simulate (--simulate)"
                )
        return answers

    def _spread(self, answers: Array) -> Array:
        admit = np.zeros(self._asked.shape)
        admit[self._asked] = answers
        return admit


class _Reading(NamedTuple):
    """A policy's answers at ``end``; for the ``changed`` ones, how far they dropped and at what hour."""

    end: float
    after: Array
    changed: Array
    drop: Array
    switches: Array
