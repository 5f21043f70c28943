"""The settings that ``train`` gives to stock PPO and DQN."""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.utils import LinearSchedule

from volconv_gym.scenario import Scenario
from volconv_gym.training._scaling import DQN, PPO


class Recipe(NamedTuple):
    algorithm: type[PPO] | type[DQN]
    steps: int
    n_envs: int
    reward_scale: float
    settings: dict[str, Any]


def _to_zero(rate: float) -> LinearSchedule:
    return LinearSchedule(rate, 0.0, end_fraction=1.0)


def ppo(scenario: Scenario) -> Recipe:
    """Experience is cheap and noisy: many envs, few epochs, and advantages that lean on the critic."""
    settings = {
        "n_steps": 16,
        "batch_size": 1024,
        "n_epochs": 2,
        "gamma": 0.99 if scenario.horizon is None else 1.0,
        "gae_lambda": 0.3,
        "ent_coef": 0.005,
        "learning_rate": _to_zero(1e-3),
        "policy_kwargs": {"activation_fn": torch.nn.ReLU},
    }
    return Recipe(PPO, 5_000_000, 1024, 0.3, settings)


def dqn(scenario: Scenario) -> Recipe:
    """The two actions' values are close, so it keeps exploring, and fits a smooth network to small rewards."""
    settings = {
        "buffer_size": 1_000_000,
        "learning_starts": 20_000,
        "batch_size": 1024,
        "train_freq": 1,
        "target_update_interval": 20_000,
        "gamma": 0.95 if scenario.horizon is None else 1.0,
        "learning_rate": _to_zero(2e-3),
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.2,
        "policy_kwargs": {"activation_fn": torch.nn.Tanh},
    }
    return Recipe(DQN, 4_000_000, 512, 0.1, settings)


RECIPES = {"ppo": ppo, "dqn": dqn}
