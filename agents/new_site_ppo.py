"""PPO over drawn sites, from rewards alone. Results: docs/background/results.md."""

import argparse
from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule

from volconv_gym import baselines, suite, training

ENVS, STEPS = 1024, 50_000_000


def train(seed: int, steps: int = STEPS) -> Any:
    envs = training.make_vec_env("new_sites", ENVS, low_variance=True, threads=1)
    model = PPO(
        "MlpPolicy",
        training.SiteFeatures(training.RelativeRewards(envs, scale=0.3)),
        learning_rate=LinearSchedule(2e-3, 0.0, end_fraction=1.0),
        n_steps=100,  # a rollout is one episode at each env, so that it holds sites of every age
        batch_size=2048,
        n_epochs=1,
        gamma=0.98,
        gae_lambda=0.7,
        ent_coef=0.002,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    )
    envs.seed(seed * ENVS)  # env k gets this seed + k, so no two runs share a site
    model.learn(steps)
    # As a site_network it needs neither torch nor the wrapper, and can be saved as a weight file.
    actor = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    linear = [layer for layer in actor if isinstance(layer, torch.nn.Linear)]
    layers = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in linear]
    return baselines.site_network(layers, "relu", "ppo", seed=seed, steps=model.num_timesteps)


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
