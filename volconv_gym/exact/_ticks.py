"""The chain under an agent that chooses, at every tick of the uniformized env, which task is served first.

That choice holds for one tick, and may depend on the batch that was just seen. So the task that is **first** joins the
state, as its last axis. A tick does two things: an event, a batch or nothing moves the site, and then the agent, which
sees the door, chooses the next first task. With a batch at the door it also chooses whether to admit.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from volconv_gym._linalg import Lattice, Stencil
from volconv_gym._support import Array
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._scenario_totals import ScenarioProcess, totals
from volconv_gym.exact._totals import Totals, add_totals
from volconv_gym.scenario import uniformization_rate


class TickProcess(ScenarioProcess):
    """``choices[B, next first, admits, state]`` is the chance of each action, with B = 0 for an empty door."""

    def __init__(self, chain: ScenarioChain, choices: Array) -> None:
        self._tasks = tasks = len(chain.queues)
        # Any move, and a tick without one, may come with any change of the first task.
        moves = [*chain.lattice.changes.tolist(), [0] * len(chain.shape)]
        changes = [[*move, switch] for move in moves for switch in range(1 - tasks, tasks)]
        require_memory(chain.scenario, chain.size * tasks, 3 * len(changes))
        self.lattice = Lattice((*chain.shape, tasks), np.array(changes), slow_axes=1)

        # By the next first task and the state; and before those, by the batch.
        self._at_empty_door = choices[0, :, 0] + choices[0, :, 1]
        self._rejects, self._admits = choices[1:, :, 0], choices[1:, :, 1]
        self.chain = chain
        self.control = chain.fits * self._admits[: chain.fits.shape[1]].sum(axis=1)
        self._chain_by_first = [chain.serving_first(first) for first in range(tasks)]
        self.cost = np.column_stack([one.cost_rate(self.control) for one in self._chain_by_first]).ravel()

        assert chain.recurrent is not None
        likeliest_first = int(self._at_empty_door[:, chain.recurrent].argmax())
        self.start, self.recurrent = chain.start * tasks, chain.recurrent * tasks + likeliest_first

    def matrix(self, discount_rate: float) -> Stencil:
        # By the jump in this process's state, the rates by the site's state and the first task.
        by_offset: dict[int, Array] = defaultdict(lambda: np.zeros((self.chain.size, self._tasks)))
        for first in range(self._tasks):
            for jump, rates_by_next in self._ticks(first):
                for next_first, rates in enumerate(rates_by_next):
                    offset = jump * self._tasks + next_first - first
                    if offset and rates.any():
                        by_offset[offset][:, first] += rates
        offsets = sorted(by_offset)
        rates = np.array([by_offset.pop(offset).ravel() for offset in offsets])
        return Stencil(np.array(offsets), rates, rates.sum(axis=0) + discount_rate)

    def _ticks(self, first: int) -> Iterator[tuple[int, Array]]:
        """Each kind of tick: its jump in the site's state, and its rates by the next first task and the state."""
        chain, events = self.chain, self._chain_by_first[first].matrix_of_events()
        for jump, rates in zip(events.offsets, events.rates, strict=True):
            # The agent chooses in the state that the event leads to.
            yield jump, rates * np.roll(self._at_empty_door, -jump, axis=1)
        nothing = uniformization_rate(chain.scenario) - chain.period.batch_rate - events.diagonal
        yield 0, np.maximum(nothing, 0.0) * self._at_empty_door
        for batch, rate in enumerate(chain.decision_rates):
            fits = chain.allowed(np.arange(chain.size), np.array([batch]))[:, 1]
            yield chain.jumps[1, batch], rate * self._admits[batch] * fits
            yield 0, rate * (self._rejects[batch] + self._admits[batch] * ~fits)

    def in_chain(self, shares: Array) -> Array:
        return np.asarray(shares.reshape(self.chain.size, self._tasks).sum(axis=1))

    def totals(self, shares: Array) -> Totals:
        by_first = zip(self._chain_by_first, shares.reshape(self.chain.size, self._tasks).T, strict=True)
        return add_totals([totals(chain, self.control, part) for chain, part in by_first])
