"""A network that learns from the exact regret of training sites. Results: docs/new-sites.md.

In each round it opens every training site, and then learns the better action in the states that it met. A state
counts as much as the worse action would add to the gap, so the loss is least for the action of least expected regret.
"""

from typing import Any

import gymnasium as gym
import joblib
import numpy as np
import torch
from new_sites import ENV_ID, frozen, main
from numpy.typing import NDArray

import volconv_gym as vc
from volconv_gym import baselines

BATCHES, ROWS_PER_UPDATE, WIDTH = 100, 1024, 64


def scaled_values(site: vc.Scenario) -> tuple[NDArray[Any], float]:
    """The states' values and the rejection cost, in percent of the optimal cost per batch."""
    best = baselines.solve(site, progress=False)
    scale = 100 * site.to_dict()["volunteers"]["arrival_rate"] / best.cost
    return scale * np.asarray(best.values, np.float32), scale * site.volunteers.rejection_cost


@joblib.Memory("agents/runs", verbose=0).cache  # type: ignore[untyped-decorator]
def training_sites(count: int) -> tuple[list[vc.Scenario], NDArray[Any], NDArray[Any]]:
    """Solving takes most of the time, so all seeds share them, from disk: 68 kB for each site."""
    envs: Any = gym.make_vec(ENV_ID, count)
    envs.reset(seed=0)
    values, fees = zip(*joblib.Parallel(-1)(map(joblib.delayed(scaled_values), envs.scenarios)), strict=True)
    return envs.scenarios, np.stack(values), np.array(fees)


def gains_of_admitting(observations: NDArray[Any], values: NDArray[Any], fees: NDArray[Any]) -> NDArray[Any]:
    """Over rejecting, with a row for each site. A batch that does not fit is rejected either way."""
    (quick, slow, on_site, batch), site = observations[:, :4].astype(int).T, np.arange(len(values))
    fits = on_site + batch < values.shape[-1]
    rejected, admitted = (values[site, quick, slow, on_site + joining] for joining in (0, batch * fits))
    return np.asarray(fits * (rejected + fees * batch - admitted), np.float32)


def train(seed: int, sites: int = 10_000, rounds: int = 16) -> Any:
    scenarios, values, fees = training_sites(sites)
    envs = gym.make_vec(ENV_ID, sites, threads=1)
    inputs = baselines.site_features(envs.reset(seed=seed * sites)[0]).shape[1]
    torch.manual_seed(seed)
    network = torch.nn.Sequential(
        torch.nn.Linear(inputs, WIDTH),
        torch.nn.ReLU(),
        torch.nn.Linear(WIDTH, WIDTH),
        torch.nn.ReLU(),
        torch.nn.Linear(WIDTH, 2),
    )
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    updates = rounds * -(-sites * BATCHES // ROWS_PER_UPDATE)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 3e-3, updates, pct_start=0.05)
    for _ in range(rounds):
        observations, met = envs.reset(options={"scenario": scenarios})[0], []
        for _ in range(BATCHES):
            features = torch.from_numpy(baselines.site_features(observations))
            met.append((features, torch.from_numpy(gains_of_admitting(observations, values, fees))))
            with torch.no_grad():
                observations = envs.step(network(features).argmax(dim=1).numpy())[0]
        features, gains = map(torch.cat, zip(*met, strict=True))
        for rows in torch.split(torch.randperm(len(gains)), ROWS_PER_UPDATE):
            reject, admit = network(features[rows]).unbind(dim=1)
            losses = gains[rows].abs() * torch.nn.functional.softplus(gains[rows].sign() * (reject - admit))
            optimizer.zero_grad()
            losses.mean().backward()  # type: ignore[no-untyped-call]
            optimizer.step()
            schedule.step()
    return frozen(network, "regret", seed=seed, steps=rounds * sites * BATCHES)


if __name__ == "__main__":
    main("trained on regret", train, __doc__)
