"""V, the value of the queues and the roster, as a small network."""

import numpy as np
import torch
from torch import Tensor, nn

from volconv_gym._support import Array
from volconv_gym.training._bracket._groups import PROSPECTS, Groups
from volconv_gym.training._bracket._pilot import Pilot
from volconv_gym.training._bracket._queues import Queues

_WIDTH, _LAST_WIDTH = 96, 64
# So many rows of values stay in the cache.
_ROWS_AT_ONCE = 1_024


def pool(roster: Array, by_group: Tensor, rosters: int) -> Tensor:
    """Sum the groups' rows by their ``roster``."""
    return torch.zeros(rosters, by_group.shape[1]).index_add(0, torch.from_numpy(roster), by_group)


class RosterValues(nn.Module):
    """Each group on site is embedded alone. Their sum, ``pooled``, and the number on site give V at every node.

    Attributes:
        scale: About how much the values differ at each node: by the cost of a quarter of a stay, and by more where the
            queues are unusually long.
    """

    def __init__(self, groups: Groups, queues: Queues, pilot: Pilot) -> None:
        super().__init__()
        self.groups, self.queues = groups, queues
        length = 1 + (queues.nodes / (2 * pilot.usual + 1)).sum(axis=1)
        self.scale = torch.tensor((pilot.rule.report.cost or 1.0) * groups.typical_stay / 4 * length).float()
        self.of_group = nn.Sequential(
            nn.Linear(3 * len(PROSPECTS) + 1, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _WIDTH)
        )
        self.of_number = nn.Parameter(torch.zeros(queues.most_on_site + 1, _WIDTH))
        self.hidden = nn.Sequential(
            nn.SiLU(), nn.Linear(_WIDTH, _WIDTH), nn.SiLU(), nn.Linear(_WIDTH, _LAST_WIDTH), nn.SiLU()
        )
        self.at_nodes = nn.Linear(_LAST_WIDTH, len(length))
        self._new_groups = self.features(groups.sizes, np.zeros(len(groups.sizes)))

    def features(self, size: Array, age: Array) -> Tensor:
        """A row for each group: its size, its chances of staying, and the mean and variance of how many stay."""
        chances, people = self.groups.prospects(size, age), 4 * size[:, None] / self.queues.most_on_site
        columns = [people, chances, people * chances, 4 * people**2 * chances * (1 - chances)]
        return torch.tensor(np.hstack(columns), dtype=torch.float32)

    def forward(self, pooled: Tensor, on_site: Array) -> Tensor:
        hidden = self.hidden(pooled + self.of_number[on_site])
        return nn.functional.linear(
            hidden, self.at_nodes.weight * self.scale[:, None], self.at_nodes.bias * self.scale
        )

    def cost_of_admitting(self, pooled: Tensor, on_site: Array, values: Tensor, size: Array) -> Tensor:
        """V(S + B) − V(S), less the fee for rejecting, for a batch of ``size`` that fits at each roster."""
        new = self.of_group(self._new_groups)[np.searchsorted(self.groups.sizes, size)]
        fees = torch.tensor(self.queues.fees[size - 1, None], dtype=torch.float32)
        return self(pooled + new, on_site + size).sub_(values).sub_(fees)  # type: ignore[no-any-return]

    def arrivals(self, pooled: Tensor, on_site: Array, values: Tensor) -> Tensor:
        """Σ ν p_B D_B, the residual's term for the batches that may come."""
        sizes, rates = self.groups.sizes, self.groups.rates
        total = torch.full_like(values, rates @ self.queues.fees[sizes - 1])
        rosters, kinds = np.nonzero(on_site[:, None] + sizes <= self.queues.most_on_site)
        for first in range(0, len(rosters), _ROWS_AT_ONCE):
            rows, kind = rosters[first : first + _ROWS_AT_ONCE], kinds[first : first + _ROWS_AT_ONCE]
            admitting = self.cost_of_admitting(pooled[rows], on_site[rows], values[rows], sizes[kind])
            weights = torch.tensor(rates[kind, None], dtype=torch.float32)
            total.index_add_(0, torch.from_numpy(rows), admitting.clamp_(max=0).mul_(weights))
        return total
