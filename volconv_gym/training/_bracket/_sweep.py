"""The sweep: the least cost per hour of a manager who sees the volunteers' future, and pays the penalty for it.

W is the least cost to come, less V, for each subset of the candidates and each node. It is swept back in time. Between
two moves of the volunteers it gains the residual. When a group leaves, nothing is paid. When one comes, W is the lesser
of the two answers' regrets plus what follows them.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from volconv_gym._support.threads import stop_if_abandoned
from volconv_gym.training._bracket._subsets import BITS, Subsets
from volconv_gym.training._bracket._values import RosterValues

# In mean stays: the part of a path that counts, what is swept before it, and how early the first groups are drawn.
_MEASURED, _RUN_IN, _HISTORY = 25, 6, 100
# V is taken as linear in time within a step. The fit may be rough, but here that error would move the bound.
_STEPS_PER_STEP_OF_THE_FIT = 2


class _Terms(NamedTuple):
    """What the residual needs at one moment, for each subset."""

    values: Tensor
    arrivals: Tensor


class _Sweep:
    """One path of the volunteers' future, from hour 0 to ``now``, which runs backwards."""

    def __init__(self, network: RosterValues, hours: float, rng: np.random.Generator) -> None:
        self._network, groups = network, network.groups
        earliest = -_HISTORY * groups.typical_stay
        count = rng.poisson(groups.rates.sum() * (hours - earliest))
        self._came = rng.uniform(earliest, hours, count)
        self._sizes, stays = groups.draw(count, rng)
        self._left = self._came + stays
        can_fit = np.flatnonzero(self._sizes <= network.queues.most_on_site)
        moves = [(times[group], group) for group in can_fit.tolist() for times in (self._came, self._left)]
        self._moves = sorted(move for move in moves if 0 < move[0] < hours)
        self.now, self._paid = hours, 0.0
        self._set_candidates({group: bit for bit, group in enumerate(can_fit[self._left[can_fit] >= hours])})
        self._to_go = torch.zeros_like(self._terms.values)

    def cost_from(self, hour: float) -> float:
        """Sweep back to ``hour``, and give W for an empty site."""
        while self._moves and self._moves[-1][0] > hour:
            moment, group = self._moves.pop()
            self._run_back_to(moment)
            if group in self._subsets.bits:
                self._before_arrival(group)
            else:
                self._before_departure(group)
        self._run_back_to(hour)
        return self._paid

    def _set_candidates(self, bits: dict[int, int]) -> None:
        self._subsets = Subsets(bits, self._sizes, self._network.queues.most_on_site)
        self._terms = self._terms_now()

    def _terms_now(self) -> _Terms:
        network, subsets = self._network, self._subsets
        features = network.features(
            self._sizes[subsets.candidates], self.now - self._came[subsets.candidates]
        )
        pooled = subsets.members @ network.of_group(features)
        values = network(pooled, subsets.on_site)
        return _Terms(values, network.arrivals(pooled, subsets.on_site, values))

    def _run_back_to(self, hour: float) -> None:
        queues, subsets = self._network.queues, self._subsets
        sizes, came = self._sizes[subsets.candidates], self._came[subsets.candidates]
        steps = math.ceil(_STEPS_PER_STEP_OF_THE_FIT * (self.now - hour) / queues.longest_step)
        for moment in np.linspace(self.now, hour, steps + 1)[1:]:
            stop_if_abandoned()
            end, hours, self.now = self._terms, self.now - moment, moment
            start = self._terms = self._terms_now()
            early, late = self._network.groups.hazard(sizes, moment - came, hours).T
            jumps = subsets.departures(start.values, early) + subsets.departures(end.values, late)
            jumps.add_(start.arrivals + end.arrivals, alpha=hours / 2)
            self._to_go = queues.step_back(
                subsets.on_site, hours, self._to_go, (start.values, end.values), jumps
            )
        # W grows all the time, and single precision would lose its differences.
        paid = float(self._to_go[0, 0])
        self._to_go -= paid
        self._paid += paid

    def _before_departure(self, group: int) -> None:
        after = self._subsets
        bit = min(set(range(BITS)) - set(after.bits.values()))
        self._set_candidates(after.bits | {group: bit})
        keys = self._subsets.keys
        self._to_go = self._to_go[after.find(keys - self._subsets.key_of[group] * (keys >> bit & 1))]

    def _before_arrival(self, group: int) -> None:
        """Each answer costs its regret under V, and then W of the subset that it leads to."""
        after, (values, arrivals), to_go = self._subsets, self._terms, self._to_go
        size, queues = self._sizes[group], self._network.queues
        bits = {other: bit for other, bit in after.bits.items() if other != group}
        self._subsets = before = Subsets(bits, self._sizes, queues.most_on_site)
        rejected = after.find(before.keys)
        self._terms, self._to_go = _Terms(values[rejected], arrivals[rejected]), to_go[rejected]
        fitting = int((before.on_site + size <= queues.most_on_site).sum())
        admitted = after.find(before.keys[:fitting] + after.key_of[group])
        admitting = values[admitted] - self._terms.values[:fitting] - float(queues.fees[size - 1])
        self._to_go[:fitting] = torch.minimum(
            self._to_go[:fitting] - admitting.clamp(max=0), to_go[admitted] + admitting.clamp(min=0)
        )


def cost_with_foresight(network: RosterValues, seed: np.random.SeedSequence) -> float:
    """Per hour, on one path. Its mean over paths is the lower bound."""
    stay = network.groups.typical_stay
    with torch.inference_mode():
        sweep = _Sweep(network, (_MEASURED + _RUN_IN) * stay, np.random.default_rng(seed))
        run_in = sweep.cost_from(_MEASURED * stay)
        return (sweep.cost_from(0.0) - run_in) / (_MEASURED * stay)
