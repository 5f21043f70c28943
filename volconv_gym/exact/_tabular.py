"""The uniformized environment as explicit matrices, for outside solvers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._ticks import serving_first
from volconv_gym.scenario import Scenario, service_order, uniformization_rate


@dataclass(frozen=True, eq=False)
class TabularModel:
    """A discrete-time Markov decision process.

    Attributes:
        states: A row ``[x_1, …, x_n, y, B]`` per state. The empty site comes first.
        transitions: For each action, the sparse matrix of P(next state | state).
        rewards: ``rewards[state, action]``.
        rate: Ticks per hour. The cost per hour is ``−rate`` × the average reward.
    """

    states: Array
    transitions: tuple[sparse.csr_array, ...]
    rewards: Array
    rate: float

    def index(self, observation: Array) -> Array:
        """The row of ``states`` for one observation, or for each of a batch."""
        *queues, volunteers, door = np.asarray(observation, np.int64).T
        *queue_caps, max_on_site, largest_batch = self.states[-1].astype(np.int64)
        shape = np.array([largest_batch, max_on_site, *queue_caps]) + 1
        return np.asarray(np.ravel_multi_index((door, volunteers, *queues), tuple(shape)))


def tabular_model(scenario: Scenario, choose_first_task: bool) -> TabularModel:
    """The uniformized env of an exact scenario, with or without ``allocate=True``."""
    chain, rate, order = Chain(scenario), uniformization_rate(scenario), service_order(scenario)
    doors = len(chain.batch_law) + 1
    firsts = range(len(order)) if choose_first_task else order[:1]
    require_memory(scenario, chain.size * doors, 6 * len(firsts) * (doors + 2 * len(order)))
    door, before = np.divmod(np.arange(doors * chain.size), chain.size)
    fits = chain.volunteers[before] + door < chain.shape[0]
    period = chain.periods[0]
    identity = sparse.eye_array(chain.size, format="csr")
    knocks = [period.batch_rate * probability / rate * identity for probability in chain.batch_law]

    transitions, rewards = [], []
    for first in firsts:
        working = serving_first(chain, first)
        # Batches are events of their own here, so the rest of the tick runs as if none came.
        control, no_batches = Control(np.zeros_like(chain.fits), working), period._replace(batch_rate=0.0)
        moves = chain.matrix(control, no_batches).to_sparse()
        quiet = (1 - period.batch_rate / rate) * identity - moves / rate
        one_tick = sparse.csr_array(sparse.hstack([sparse.csr_array(quiet), *knocks]))
        one_tick.data = np.maximum(one_tick.data, 0.0)  # rounding can leave −1e-17 on the diagonal
        one_tick.eliminate_zeros()
        cost = chain.cost_rate(control, no_batches) / rate
        for admitted in (np.zeros_like(door), door * fits):
            after = before + admitted * chain.level_size
            transitions.append(one_tick[after])
            rewards.append(-cost[after] - scenario.volunteers.rejection_cost * (door - admitted))
    states = np.column_stack([*chain.queues[:, before], chain.volunteers[before], door]).astype(np.float32)
    return TabularModel(states, tuple(transitions), np.column_stack(rewards), rate)
