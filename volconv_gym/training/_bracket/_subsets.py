"""The rosters that a manager with foresight could have, and how many they are.

At any moment, the **candidates** are the groups that would be on site if all had been admitted. The roster is one of
their subsets.
"""

import math

import numpy as np
import torch
from scipy.special import pdtrc
from torch import Tensor

from volconv_gym._support import Array
from volconv_gym._support.resources import usable_memory
from volconv_gym.scenario import Scenario, ScenarioError
from volconv_gym.training._bracket._groups import Groups

# A subset is one integer: its number on site, above one bit for each candidate. So sorting goes by that number.
BITS = 50
# The candidates are Poisson. Their peak is the number that they pass with this chance, and must leave bits to spare.
_PEAK_CHANCE, _HIGHEST_PEAK = 1e-5, 42
_MOST_ON_AVERAGE, _BYTES_PER_SUBSET = 5_000, 10_000


def count_subsets(groups: Groups, most_on_site: int) -> tuple[float, float]:
    """The number of subsets that fit on site: on average, and at the candidates' peak."""
    expected = groups.rates * groups.mean_stays
    one_more = np.bincount(np.append(0, groups.sizes), np.append(1, expected / expected.sum()))
    # The subsets of so many candidates, by their number on site; and the chance of at least so many candidates.
    fitting, at_least, mean = np.ones(1), 1.0, 0.0
    for candidates in range(_HIGHEST_PEAK):
        beyond = pdtrc(candidates, expected.sum())
        mean += (at_least - beyond) * fitting.sum()
        fitting, at_least = np.convolve(fitting, one_more)[: most_on_site + 1], beyond
        if at_least < _PEAK_CHANCE:
            return float(mean), float(fitting.sum())
    return math.inf, math.inf


def require_few_subsets(scenario: Scenario, groups: Groups, most_on_site: int) -> None:
    """Refuse so many that they would take too long, or not fit in memory."""
    mean, peak = count_subsets(groups, most_on_site)
    if mean <= _MOST_ON_AVERAGE and peak * _BYTES_PER_SUBSET <= usable_memory():
        return
    raise ScenarioError(
        f"bracket would have to follow too many subsets of the groups in {scenario.name!r}. Their number grows "
        f"exponentially with volunteers.arrival_rate × the mean stay, which is {groups.rates @ groups.mean_stays:.3g}. "
        "Lower that, or tune a rule by simulation."
    )


class Subsets:
    """Those of the candidates that fit on site. ``bits`` gives each candidate its own bit."""

    def __init__(self, bits: dict[int, int], sizes: Array, most_on_site: int) -> None:
        self.bits, self.candidates = bits, np.array(list(bits), int)
        self.key_of = {group: (int(sizes[group]) << BITS) + (1 << bit) for group, bit in bits.items()}
        keys = np.zeros(1, np.int64)
        for key in self.key_of.values():
            keys = np.append(keys, (keys + key)[(keys + key) >> BITS <= most_on_site])
        self.keys = np.sort(keys)
        self.on_site = self.keys >> BITS
        members = (self.keys[:, None] >> np.array(list(bits.values()), np.int64)) & 1
        self.members = torch.tensor(members, dtype=torch.float32)
        subset, self._member = np.nonzero(members)
        own_keys = np.array(list(self.key_of.values()), np.int64)
        self._without = self.find(self.keys[subset] - own_keys[self._member])
        self._firsts = torch.from_numpy(np.searchsorted(subset, np.arange(len(keys))))

    def find(self, keys: Array) -> Tensor:
        return torch.from_numpy(np.searchsorted(self.keys, keys))

    def departures(self, values: Tensor, hazards: Array) -> Tensor:
        """Σ h_j E_j over each subset's groups, with a weight h_j for each candidate."""
        weights = torch.tensor(hazards, dtype=torch.float32)
        after = torch.nn.functional.embedding_bag(
            self._without, values, self._firsts, mode="sum", per_sample_weights=weights[self._member]
        )
        return after.addcmul_(values, (self.members @ weights)[:, None], value=-1)
