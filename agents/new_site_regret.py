"""Networks that learn from the exact regret of training sites. Results: docs/background/results.md.

In each round the network opens every training site, and then learns the better action in the states that it met.
A state counts as much as the worse action would add to the gap, so the loss is least for the action of least expected
regret.
"""

import argparse
from typing import Any

import gymnasium as gym
import joblib
import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

import volconv_gym as vc
from volconv_gym import baselines, suite

ENV_ID = "VolunteerConvergenceNewSite-v0"
BATCHES, COLUMNS, WIDTH = 100, 26, 64
ROWS_PER_UPDATE, SITES_PER_UPDATE = 1024, 32


def scaled_values(site: vc.Scenario) -> tuple[NDArray[Any], float]:
    """The states' values and the rejection cost, in percent of the optimal cost per batch."""
    best = baselines.solve(site, progress=False)
    scale = 100 * site.to_dict()["volunteers"]["arrival_rate"] / best.cost
    return scale * np.asarray(best.values, np.float32), scale * site.volunteers.rejection_cost


@joblib.Memory("runs", verbose=0).cache  # type: ignore[untyped-decorator]
def training_sites(count: int) -> tuple[list[vc.Scenario], NDArray[Any], NDArray[Any]]:
    """Solving takes minutes, so all seeds share the solutions, from disk: 68 kB for each site."""
    envs: Any = gym.make_vec(ENV_ID, count)
    envs.reset(seed=0)
    values, fees = zip(*joblib.Parallel(-1)(map(joblib.delayed(scaled_values), envs.scenarios)), strict=True)
    return envs.scenarios, np.stack(values), np.array(fees)


def gains_of_admitting(observations: NDArray[Any], values: NDArray[Any], fees: NDArray[Any]) -> Tensor:
    """Over rejecting, with a row for each site. A batch that does not fit is rejected either way."""
    (quick, slow, on_site, batch), site = observations[:, :4].astype(int).T, np.arange(len(values))
    fits = on_site + batch < values.shape[-1]
    rejected, admitted = (values[site, quick, slow, on_site + joining] for joining in (0, batch * fits))
    return torch.as_tensor(fits * (rejected + fees * batch - admitted), dtype=torch.float32)


class Learner:
    """Lowers the regret of a network's scores, with a learning rate that rises and falls over ``updates``."""

    def __init__(self, network: nn.Module, updates: int) -> None:
        self.optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
        self.schedule = torch.optim.lr_scheduler.OneCycleLR(self.optimizer, 3e-3, updates, pct_start=0.05)

    def update(self, scores: Tensor, gains: Tensor) -> None:
        reject, admit = scores.unbind(dim=-1)
        losses = gains.abs() * nn.functional.softplus(gains.sign() * (reject - admit))
        self.optimizer.zero_grad()
        losses.mean().backward()  # type: ignore[no-untyped-call]
        self.optimizer.step()
        self.schedule.step()


def train(seed: int, sites: int = 10_000, rounds: int = 16) -> Any:
    """A network without memory, on the estimates that ``site_features`` makes from the totals."""
    scenarios, values, fees = training_sites(sites)
    envs = gym.make_vec(ENV_ID, sites, threads=1)
    inputs = baselines.site_features(envs.reset(seed=seed * sites)[0]).shape[1]
    torch.manual_seed(seed)
    network = nn.Sequential(
        nn.Linear(inputs, WIDTH), nn.ReLU(), nn.Linear(WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 2)
    )
    learner = Learner(network, rounds * -(-sites * BATCHES // ROWS_PER_UPDATE))
    for _ in range(rounds):
        observations, met = envs.reset(options={"scenario": scenarios})[0], []
        for _ in range(BATCHES):
            features = torch.from_numpy(baselines.site_features(observations))
            met.append((features, gains_of_admitting(observations, values, fees)))
            with torch.no_grad():
                observations = envs.step(network(features).argmax(dim=1).numpy())[0]
        features, gains = map(torch.cat, zip(*met, strict=True))
        for rows in torch.split(torch.randperm(len(gains)), ROWS_PER_UPDATE):
            learner.update(network(features[rows]), gains[rows])
    linear = [layer for layer in network if isinstance(layer, nn.Linear)]
    layers = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in linear]
    return baselines.site_network(layers, "relu", "regret", seed=seed, steps=rounds * sites * BATCHES)


class Recurrent(nn.Module):
    """An LSTM on log(1 + column). It is told nothing about what the columns mean."""

    def __init__(self) -> None:
        super().__init__()
        self.encoder = nn.Sequential(nn.Linear(COLUMNS, WIDTH), nn.ReLU())
        self.memory = nn.LSTM(WIDTH, WIDTH)
        self.head = nn.Sequential(nn.Linear(2 * WIDTH, WIDTH), nn.ReLU(), nn.Linear(WIDTH, 2))

    def forward(self, observations: Tensor, state: Any = None) -> tuple[Tensor, Any]:
        """Scores for observations by batch and site."""
        encoded = self.encoder(observations.log1p())
        remembered, state = self.memory(encoded, state)
        return self.head(torch.cat([encoded, remembered], dim=-1)), state

    @torch.no_grad()
    def predict(self, observations: NDArray[Any], state: Any = None) -> tuple[NDArray[Any], Any]:
        """One decision at each site. The state holds each site's own memory."""
        scores, state = self(torch.from_numpy(observations)[None], state)
        return scores[0].argmax(dim=1).numpy(), state


def train_recurrent(seed: int, sites: int = 10_000, rounds: int = 30, totals: bool = False) -> Recurrent:
    """A network that must remember what it has seen, unless it is shown the ``totals``."""
    scenarios, values, fees = training_sites(sites)
    envs = gym.make_vec(ENV_ID, sites, threads=1, totals=totals)
    envs.reset(seed=seed * sites)
    torch.manual_seed(seed)
    network = Recurrent()
    learner = Learner(network, rounds * -(-sites // SITES_PER_UPDATE))
    for _ in range(rounds):
        observations, state, met = envs.reset(options={"scenario": scenarios})[0], None, []
        for _ in range(BATCHES):
            met.append((torch.from_numpy(observations), gains_of_admitting(observations, values, fees)))
            actions, state = network.predict(observations, state)
            observations = envs.step(actions)[0]
        seen, gains = map(torch.stack, zip(*met, strict=True))
        for some in torch.split(torch.randperm(sites), SITES_PER_UPDATE):
            learner.update(network(seen[:, some])[0], gains[:, some])
    return network


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recurrent", action="store_true", help="an LSTM that is not shown the totals")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--training-sites", type=int, default=10_000)
    parser.add_argument("--sites", type=int, default=500, help="how many test sites to score it on")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    learn = train_recurrent if flags.recurrent else train
    policy = learn(flags.seed, flags.training_sites)
    print(suite.score_new_sites(policy, flags.sites, totals=not flags.recurrent))


if __name__ == "__main__":
    main()
