"""The uniformized environment as explicit matrices, for outside solvers."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from volconv_gym._support import Array
from volconv_gym.exact._memory import require_memory
from volconv_gym.exact._scenario_chain import ScenarioChain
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
    chain, rate, order = ScenarioChain(scenario), uniformization_rate(scenario), service_order(scenario)
    doors = len(chain.batch_law) + 1
    firsts = range(len(order)) if choose_first_task else order[:1]
    require_memory(scenario, chain.size * doors, 6 * len(firsts) * (doors + 2 * len(order)))
    door, before = np.divmod(np.arange(doors * chain.size), chain.size)
    afters, fees = chain.outcomes(before, np.maximum(door - 1, 0))
    afters[door == 0], fees[door == 0] = before[door == 0, None], 0.0
    identity = sparse.eye_array(chain.size, format="csr")
    knocks = [batch_rate / rate * identity for batch_rate in chain.decision_rates]

    transitions, rewards = [], []
    for first in firsts:
        serving_first = chain.serving_first(first)
        # Batches are events of their own here, so the rest of the tick runs as if none came.
        moves = serving_first.matrix_of_events().to_sparse()
        quiet = (1 - chain.period.batch_rate / rate) * identity - moves / rate
        one_tick = sparse.csr_array(sparse.hstack([sparse.csr_array(quiet), *knocks]))
        one_tick.data = np.maximum(one_tick.data, 0.0)  # rounding can leave −1e-17 on the diagonal
        one_tick.eliminate_zeros()
        for after, fee in zip(afters.T, fees.T, strict=True):
            transitions.append(one_tick[after])
            rewards.append(-serving_first.running_cost[after] / rate - fee)
    states = np.column_stack([*chain.queues[:, before], chain.volunteers[before], door]).astype(np.float32)
    return TabularModel(states, tuple(transitions), np.column_stack(rewards), rate)
