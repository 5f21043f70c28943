"""The policy: a small network on the env's own observation, which learns to answer as V does.

The env shows the outlook and not the roster, so the two cannot always agree. Each answer is weighted by what the other
answer would cost, which makes the network's regret under V least.
"""

import numpy as np
import torch
from torch import nn

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance
from volconv_gym.engine import OUTLOOK_HOURS
from volconv_gym.training._bracket._pilot import Pilot
from volconv_gym.training._bracket._rosters import ROSTERS, Rosters
from volconv_gym.training._bracket._values import pool
from volconv_gym.training._scaling import folded, input_scaling

_WIDTH, _BATCH, _UPDATES_PER_STEP, _LEARNING_RATE = 48, 1_024, 5, 5e-3
# This share of the examples is moved to anywhere on the grid. Where that is further out than a run goes, V is a poor
# guide, and could leave the site in a trap. The pilot's rule answers those examples.
_ANYWHERE = 0.1


def learn_policy(
    rosters: Rosters,
    pilot: Pilot,
    shows_outlook: bool,
    steps: int,
    rng: np.random.Generator,
    advance: Advance,
) -> list[tuple[Array, Array]]:
    """The layers of a network with tanh, from the raw observation to the scores of rejecting and admitting."""
    with torch.no_grad():
        examples = [_examples(rosters, shows_outlook, rng) for _ in range(steps)]
    rows, savings = (np.concatenate(part) for part in zip(*examples, strict=True))
    moved = np.flatnonzero(rng.random(len(rows)) < _ANYWHERE)
    lengths = rng.integers(np.add(pilot.cuts, 1), size=(len(moved), len(pilot.cuts)))
    is_far = (lengths > pilot.longest).any(axis=1)
    far = moved[is_far]
    rows[far, : len(pilot.cuts)] = lengths[is_far]
    savings[far] = np.where(pilot.rule.predict(rows[far])[0], 1, -1) * np.median(np.abs(savings))
    mean, spread = rows.mean(axis=0), np.maximum(rows.std(axis=0), 1.0)
    inputs, stakes = torch.tensor((rows - mean) / spread).float(), torch.tensor(np.abs(savings)).float()
    answers = torch.from_numpy(savings > 0).long()
    first, *others = nn.Linear(len(mean), _WIDTH), nn.Linear(_WIDTH, _WIDTH), nn.Linear(_WIDTH, 2)
    policy = nn.Sequential(first, nn.Tanh(), others[0], nn.Tanh(), others[1])
    optimizer, updates = torch.optim.Adam(policy.parameters(), fused=True), _UPDATES_PER_STEP * steps
    for done in range(updates):
        chosen = torch.from_numpy(rng.integers(len(rows), size=_BATCH))
        losses = nn.functional.cross_entropy(policy(inputs[chosen]), answers[chosen], reduction="none")
        optimizer.param_groups[0]["lr"] = _LEARNING_RATE * (1 - done / updates)
        optimizer.zero_grad()
        (losses * stakes[chosen]).sum().backward()  # type: ignore[no-untyped-call]
        optimizer.step()
        advance(done / updates)
    return [folded(first, mean, spread), *(folded(layer, *input_scaling(None, _WIDTH)) for layer in others)]


def _examples(rosters: Rosters, shows_outlook: bool, rng: np.random.Generator) -> tuple[Array, Array]:
    """Take a step. Returns observations with a batch that fits, and what admitting it saves, on V's own scale."""
    rosters.wait()
    network, on_site, (roster, size, age) = rosters.network, rosters.on_site, rosters.groups()
    pooled = pool(roster, network.of_group(network.features(size, age)), ROSTERS)
    values, batch = network(pooled, on_site), network.groups.draw(ROSTERS, rng)[0]
    lengths, weights = network.queues.near(rosters.node, rng)
    columns = [*lengths.T, on_site, batch]
    if shows_outlook:
        for hours in OUTLOOK_HOURS:
            columns.append(np.bincount(roster, size * network.groups.still_here(size, age, hours), ROSTERS))
    fits = np.flatnonzero(on_site + batch <= network.queues.most_on_site)
    admitting = network.cost_of_admitting(pooled[fits], on_site[fits], values[fits], batch[fits]).numpy()
    savings = -(admitting * weights[fits]).sum(axis=1) / network.scale.numpy()[rosters.node[fits]]
    rosters.change(pooled, values)
    return np.column_stack(columns)[fits], savings
