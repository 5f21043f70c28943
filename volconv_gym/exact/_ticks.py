"""The chain under an agent that chooses, at every tick of the uniformized env, which task is served first.

That choice holds for one tick and may depend on the batch just seen, so it joins the state as a last axis.
"""

from collections import defaultdict

import numpy as np

from volconv_gym._linalg import Band, LinearSolver, Stencil
from volconv_gym._support import Array
from volconv_gym.exact._allocation import allocate
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._stationary import Process
from volconv_gym.exact._totals import Totals, add_totals, totals
from volconv_gym.scenario import service_order, uniformization_rate


def serving_first(chain: Chain, first: int) -> Array:
    """The volunteers on each task when ``first`` comes first, and the others follow by priority."""
    order = [first, *(task for task in service_order(chain.scenario) if task != first)]
    return allocate(chain.queues, chain.servers(chain.periods[0])[0], order, chain.scenario.collaborative)


class TickProcess(Process):
    """``choices[B, task, admit, state]`` is the probability of each action, with B = 0 for an empty door."""

    def __init__(self, chain: Chain, choices: Array) -> None:
        tasks = len(chain.queues)
        numbers_per_state = 3 * (2 * tasks - 1) * (2 * tasks + len(choices) + 2)
        require_memory(chain.scenario, chain.size * tasks, numbers_per_state)
        admit = chain.fits * choices[1 : len(chain.batch_sizes) + 1, :, 1].sum(axis=1)
        self._choices = choices
        self._controls = [Control(admit, serving_first(chain, first)) for first in range(tasks)]
        self.chain, self.admit = chain, admit
        costs = [chain.cost_rate(control, chain.periods[0]) for control in self._controls]
        self.cost = np.column_stack(costs).ravel()
        self.volunteers, self.queues = chain.volunteers.repeat(tasks), chain.queues.repeat(tasks, axis=1)

    def system(self, discount_rate: float) -> tuple[Stencil, LinearSolver]:
        chain, tasks, period = self.chain, len(self._controls), self.chain.periods[0]
        moves: dict[int, Array] = defaultdict(lambda: np.zeros((chain.size, tasks)))

        def add(first: int, offset: int, rates: Array) -> None:
            """``rates`` has a row for each task that may be chosen next."""
            for chosen, rate in enumerate(rates):
                if (offset, chosen) != (0, first) and rate.any():
                    moves[offset * tasks + chosen - first][:, first] += rate

        at_empty_door = self._choices[0].sum(axis=1)
        for first, control in enumerate(self._controls):
            quiet = chain.matrix(control, period._replace(batch_rate=0.0))
            for offset, rates in zip(quiet.offsets, quiet.rates, strict=True):
                add(first, offset, rates * np.roll(at_empty_door, -offset, axis=1))
            no_event = uniformization_rate(chain.scenario) - period.batch_rate - quiet.diagonal
            add(first, 0, np.maximum(no_event, 0.0) * at_empty_door)
            for size, share in enumerate(chain.batch_law, start=1):
                fits = chain.volunteers + size < chain.shape[0]
                rejects, admits = np.moveaxis(period.batch_rate * share * self._choices[size], 1, 0)
                add(first, size * chain.level_size, admits * fits)
                add(first, 0, rejects + admits * ~fits)
        offsets = sorted(moves)
        rates = np.array([moves.pop(offset).ravel() for offset in offsets])
        full = chain.level_size - 1
        anchor = 0 if discount_rate else full * tasks + int(at_empty_door[:, full].argmax())
        band = Band((chain.shape[0], chain.level_size * tasks), (0, 1), tuple(offsets))
        solver = LinearSolver(band, 1, anchor, chain.slowest_rate + discount_rate, is_lattice=False)
        return Stencil(np.array(offsets), rates, rates.sum(axis=0) + discount_rate), solver

    def totals(self, shares: Array) -> Totals:
        parts = zip(self._controls, shares.reshape(self.chain.size, -1).T, strict=True)
        return add_totals(
            [totals(self.chain, control, self.chain.periods[0], part) for control, part in parts]
        )
