"""The chain under an agent that chooses, at every tick of the uniformized env, which task is served first.

That choice holds for one tick and may depend on the batch just seen, so it joins the state as a last axis.
"""

from collections import defaultdict

import numpy as np

from volconv_gym._linalg import Lattice, Stencil
from volconv_gym._support import Array
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._scenario_totals import ScenarioProcess, totals
from volconv_gym.exact._totals import Totals, add_totals
from volconv_gym.scenario import uniformization_rate


class TickProcess(ScenarioProcess):
    """``choices[B, task, admit, state]`` is the probability of each action, with B = 0 for an empty door."""

    def __init__(self, chain: ScenarioChain, choices: Array) -> None:
        tasks = len(chain.queues)
        numbers_per_state = 3 * (2 * tasks - 1) * (2 * tasks + len(choices) + 2)
        require_memory(chain.scenario, chain.size * tasks, numbers_per_state)
        self.chain, self._choices = chain, choices
        self.control = chain.fits * choices[1 : chain.fits.shape[1] + 1, :, 1].sum(axis=1)
        self._chains = [chain.serving_first(first) for first in range(tasks)]
        self.cost = np.column_stack([one.cost_rate(self.control) for one in self._chains]).ravel()
        self._at_empty_door = choices[0].sum(axis=1)
        assert chain.recurrent is not None
        self.start = chain.start * tasks
        self.recurrent = chain.recurrent * tasks + int(self._at_empty_door[:, chain.recurrent].argmax())
        # Any move, and a tick without one, may come with any change of the first task.
        moves = [*chain.lattice.changes.tolist(), [0] * len(chain.shape)]
        changes = [[*move, switch] for move in moves for switch in range(1 - tasks, tasks)]
        self.lattice = Lattice((*chain.shape, tasks), np.array(changes), 1)

    def matrix(self, discount_rate: float) -> Stencil:
        chain, tasks = self.chain, len(self._chains)
        moves: dict[int, Array] = defaultdict(lambda: np.zeros((chain.size, tasks)))

        def add(first: int, offset: int, rates: Array) -> None:
            """``rates`` has a row for each task that may be chosen next."""
            for chosen, rate in enumerate(rates):
                if (offset, chosen) != (0, first) and rate.any():
                    moves[offset * tasks + chosen - first][:, first] += rate

        for first, serving_first in enumerate(self._chains):
            quiet = serving_first.matrix_of_events()
            for offset, rates in zip(quiet.offsets, quiet.rates, strict=True):
                add(first, offset, rates * np.roll(self._at_empty_door, -offset, axis=1))
            no_event = uniformization_rate(chain.scenario) - chain.period.batch_rate - quiet.diagonal
            add(first, 0, np.maximum(no_event, 0.0) * self._at_empty_door)
            for decision, rate in enumerate(chain.decision_rates):
                fits = chain.allowed(np.arange(chain.size), np.array(decision)[None])[:, 1]
                rejects, admits = np.moveaxis(rate * self._choices[1 + decision], 1, 0)
                add(first, chain.jumps[1, decision], admits * fits)
                add(first, 0, rejects + admits * ~fits)
        offsets = sorted(moves)
        rates = np.array([moves.pop(offset).ravel() for offset in offsets])
        return Stencil(np.array(offsets), rates, rates.sum(axis=0) + discount_rate)

    def in_chain(self, shares: Array) -> Array:
        return np.asarray(shares.reshape(self.chain.size, -1).sum(axis=1))

    def totals(self, shares: Array) -> Totals:
        parts = zip(self._chains, shares.reshape(self.chain.size, -1).T, strict=True)
        return add_totals([totals(chain, self.control, part) for chain, part in parts])
