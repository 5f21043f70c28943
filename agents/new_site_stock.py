"""SB3's PPO as it comes: one env, the raw observation and the plain reward. Results: docs/new-sites.md."""

import gymnasium as gym
from new_sites import ENV_ID, main
from stable_baselines3 import PPO


def train(seed: int, steps: int = 500_000) -> PPO:
    return PPO("MlpPolicy", gym.make(ENV_ID), seed=seed, device="cpu").learn(steps)


if __name__ == "__main__":
    main("PPO, SB3 defaults", train, __doc__)
