"""SB3's PPO as it comes: one env, the raw observation and the plain reward. Results: docs/background/results.md."""

import argparse

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from volconv_gym import suite

STEPS = 500_000


def train(seed: int, steps: int = STEPS) -> PPO:
    return PPO("MlpPolicy", gym.make("VolunteerConvergenceNewSite-v0"), seed=seed, device="cpu").learn(steps)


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
