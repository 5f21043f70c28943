"""Many sites that run side by side under V's policy, to give the states that the networks learn from."""

import numpy as np
import torch
from torch import Tensor

from volconv_gym._support import Array
from volconv_gym.training._bracket._values import RosterValues

ROSTERS = 256
# This share follow random limits in place of V, so that the networks meet all kinds of crowd.
_EXPLORING, _STAYS_PER_LIMIT = 1 / 3, 1.0


class Rosters:
    """Each step is a ``wait`` until something may happen, and then a ``change``.

    Attributes:
        node: Where each roster's queues stand.
        is_exploring: Which rosters follow a random limit.
    """

    def __init__(self, network: RosterValues, rng: np.random.Generator) -> None:
        self.network, self._rng = network, rng
        # By roster and place. An empty place has the size 0.
        self._size = np.zeros((ROSTERS, network.queues.most_on_site), int)
        self._age, self._time_left = np.zeros((2, *self._size.shape))
        self.node, self._limit = np.zeros((2, ROSTERS), int)
        self.is_exploring = np.arange(ROSTERS) < _EXPLORING * ROSTERS
        self._has_batch = np.zeros(ROSTERS, bool)

    @property
    def on_site(self) -> Array:
        return np.asarray(self._size.sum(axis=1))

    def groups(self) -> tuple[Array, Array, Array]:
        """For each group on site: its roster, its size and its age."""
        roster, place = np.nonzero(self._size)
        return roster, self._size[roster, place], self._age[roster, place]

    def wait(self) -> Array:
        """Until a batch comes, a group's stay is over or the longest step has passed. Returns those hours."""
        groups, queues, rng = self.network.groups, self.network.queues, self._rng
        until_batch = rng.exponential(1 / groups.rates.sum(), ROSTERS)
        until_leaving = self._time_left.min(axis=1, where=self._size > 0, initial=queues.longest_step)
        hours, self._has_batch = np.minimum(until_batch, until_leaving), until_batch < until_leaving
        self._age += hours[:, None]
        self._time_left -= hours[:, None]
        self.node = queues.next_nodes(self.on_site, hours, self.node, rng)
        has_new_limit = rng.random(ROSTERS) < hours / (_STAYS_PER_LIMIT * groups.typical_stay)
        limits = rng.integers(queues.most_on_site // 3, queues.most_on_site + 1, ROSTERS)
        self._limit[has_new_limit] = limits[has_new_limit]
        return np.asarray(hours)

    def change(self, pooled: Tensor, values: Tensor) -> Tensor:
        """Let groups leave and answer the batches, given V now. Returns the nodes at which V would answer alike."""
        network, on_site = self.network, self.on_site
        self._size[self._time_left <= 0] = 0
        size, stay = network.groups.draw(ROSTERS, self._rng)
        asked = np.flatnonzero(self._has_batch & (on_site + size <= network.queues.most_on_site))
        is_wanted = network.cost_of_admitting(pooled[asked], on_site[asked], values[asked], size[asked]) < 0
        by_values = is_wanted.numpy()[np.arange(len(asked)), self.node[asked]]
        admits = np.where(self.is_exploring[asked], (on_site + size <= self._limit)[asked], by_values)
        joined = asked[admits]
        place = joined, self._size[joined].argmin(axis=1)
        self._size[place], self._age[place], self._time_left[place] = size[joined], 0.0, stay[joined]
        agrees = torch.ones_like(values, dtype=torch.bool)
        agrees[asked] = is_wanted == torch.from_numpy(admits)[:, None]
        return agrees
