"""Briefly trained SB3 models, for the tests that need one of a user's own making."""

from sb3_contrib import QRDQN
from stable_baselines3 import DQN, PPO


def saved(model, **arguments):
    model.save("model.zip")
    return type(model).load("model.zip", **arguments)


def young(env, algorithm=PPO):
    settings = {"buffer_size": 5_000} if algorithm in (DQN, QRDQN) else {"n_steps": 128}
    return algorithm("MlpPolicy", env, seed=0, **settings).learn(
        2_000 if getattr(env, "num_envs", 1) > 1 else 128
    )
