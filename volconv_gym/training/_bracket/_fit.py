"""The fit: temporal-difference learning of V.

Only the volunteers' comings and goings are sampled. The queues' part of each step is exact, at all nodes at once. The
residuals along a roster's run are carried back with the sweep's own step, less the cost per hour, and V is regressed on
V + their sum. At a node where V would have answered a batch otherwise than the roster did, that sum stops, as in the
tree backup of Precup, Sutton and Singh (2000). Without that, V would chase errors that belong to another policy.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.progress import Advance
from volconv_gym.training._bracket._rosters import ROSTERS, Rosters
from volconv_gym.training._bracket._values import RosterValues, pool

_STEPS_PER_ROUND, _EPOCHS, _LEARNING_RATE = 24, 2, 3e-3
# A later residual fades with this time constant, in mean stays.
_MEMORY = 0.4
# A node counts in the loss as often as it is visited. This much more weight is spread over all nodes.
_WEIGHT_EVERYWHERE = 0.2
# The fit has diverged if its errors are this many times the values' scale.
_DIVERGED = 1e3


class _Step(NamedTuple):
    """One step of all rosters. ``roster`` and ``features`` have a row for each group at its start."""

    roster: Array
    features: Tensor
    on_site: Array
    hours: Array
    values: tuple[Tensor, Tensor]
    jumps: Tensor
    agrees: Tensor


def fit(rosters: Rosters, rounds: int, cost: float, rng: np.random.Generator, advance: Advance) -> None:
    """Fit the rosters' network. ``cost`` is a first guess at the optimal cost per hour."""
    network = rosters.network
    optimizer = torch.optim.Adam(network.parameters(), fused=True)
    visits = np.zeros(len(network.scale))
    for done in range(rounds):
        steps = []
        with torch.no_grad():
            for _ in range(_STEPS_PER_ROUND):
                steps.append(_take_step(rosters))
                np.add.at(visits, rosters.node[~rosters.is_exploring], 1 + done)  # later policies count more
            errors = _errors(network, steps, cost)
        if not (errors.abs() / network.scale).mean() < _DIVERGED:
            raise ConvergenceError(
                f"the fit of the values diverged in round {done + 1}. Try another seed, or tune a rule by simulation."
            )
        weights = torch.tensor(visits / visits.sum() + _WEIGHT_EVERYWHERE / len(visits)).float()
        weights /= network.scale**2
        weights /= weights.sum()
        # An error that all states share belongs to the cost per hour, and not to V.
        shared = float(errors.mean(dim=(0, 1)) @ weights)
        cost += shared / (2 * _MEMORY * network.groups.typical_stay)
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done / rounds)
        for index in np.concatenate([rng.permutation(len(steps)) for _ in range(_EPOCHS)]):
            step = steps[index]
            values = network(pool(step.roster, network.of_group(step.features), ROSTERS), step.on_site)
            loss = ((values - (step.values[0] + errors[index] - shared)) ** 2).mean(dim=0) @ weights
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
        advance((done + 1) / rounds)


def _take_step(rosters: Rosters) -> _Step:
    network, on_site, (roster, size, age) = rosters.network, rosters.on_site, rosters.groups()
    hours = rosters.wait()
    hazards = torch.tensor(network.groups.hazard(size, age, hours[roster]), dtype=torch.float32)
    half = torch.tensor(hours[:, None] / 2, dtype=torch.float32)
    features = [network.features(size, at) for at in (age, age + hours[roster])]
    ends, jumps = [], torch.zeros(ROSTERS, len(network.scale))
    for at_one_end, hazard in zip(features, hazards.T, strict=True):
        embedded = network.of_group(at_one_end)
        pooled = pool(roster, embedded, ROSTERS)
        values = network(pooled, on_site)
        leaving = network(pooled[roster] - embedded, on_site[roster] - size) - values[roster]
        jumps += pool(roster, hazard[:, None] * leaving, ROSTERS)
        jumps += half * network.arrivals(pooled, on_site, values)
        ends.append(values)
    agrees = rosters.change(pooled, values)
    return _Step(roster, features[0], on_site, hours, (ends[0], ends[1]), jumps, agrees)


def _errors(network: RosterValues, steps: list[_Step], cost: float) -> Tensor:
    """By step, roster and node: the fading sum of the residuals from there on, less ``cost`` per hour."""
    errors, later = [], torch.zeros_like(steps[0].jumps)
    for step in reversed(steps):
        hours = torch.tensor(step.hours[:, None], dtype=torch.float32)
        later = later * step.agrees * torch.exp(-hours / (_MEMORY * network.groups.typical_stay))
        later = network.queues.step_back(step.on_site, step.hours, later, step.values, step.jumps)
        later -= cost * hours
        errors.append(later)
    return torch.stack(errors[::-1])
