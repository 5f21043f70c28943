"""DQN over drawn sites, with the inputs and rewards that PPO has. Results: docs/background/results.md."""

import argparse
from typing import Any

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule

from volconv_gym import baselines, suite, training

ENVS, STEPS = 1024, 50_000_000


def train(seed: int, steps: int = STEPS) -> Any:
    envs = training.make_vec_env("new_sites", ENVS, low_variance=True, threads=1)
    model = DQN(
        "MlpPolicy",
        training.SiteFeatures(training.RelativeRewards(envs, scale=0.1)),
        learning_rate=LinearSchedule(2e-3, 0.0, end_fraction=1.0),
        buffer_size=1_000_000,
        learning_starts=steps // 200,
        batch_size=1024,
        gamma=0.95,
        train_freq=1,
        target_update_interval=steps // 200,
        exploration_fraction=0.2,
        exploration_final_eps=0.2,
        seed=seed,
        device="cpu",
    )
    envs.seed(seed * ENVS)  # env k gets this seed + k, so no two runs share a site
    model.learn(steps)
    linear = [layer for layer in model.q_net.q_net if isinstance(layer, torch.nn.Linear)]
    layers = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in linear]
    return baselines.site_network(layers, "relu", "dqn", seed=seed, steps=model.num_timesteps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--sites", type=int, default=500, help="how many test sites to score it on")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    print(suite.score_new_sites(train(flags.seed, flags.steps), flags.sites))


if __name__ == "__main__":
    main()
