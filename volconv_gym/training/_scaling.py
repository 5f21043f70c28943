"""Scale inputs and rewards while learning, then fold the input scaling into the network."""

import numpy as np
import torch
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from volconv_gym._support import Array

# Counts are whole numbers, so a column that hardly varies must not be blown up.
_LEAST_VARIANCE = 0.05


class Scaled(VecNormalize):
    """Standardizes observations and rewards by running statistics.

    No action changes the number of steps, so shifting every reward leaves the best policy as it is.
    """

    def __init__(self, env: VecEnv, reward_scale: float) -> None:
        # Clipping could not be folded into a layer.
        super().__init__(env, clip_obs=np.inf, epsilon=_LEAST_VARIANCE)
        self._reward_scale = reward_scale
        self._rewards = RunningMeanStd(epsilon=1e-30)

    def _update_reward(self, reward: Array) -> None:
        self._rewards.update(reward.astype(np.float64))

    def normalize_reward(self, reward: Array) -> Array:
        spread = np.sqrt(self._rewards.var) + 1e-12
        return np.asarray(self._reward_scale * (reward - self._rewards.mean) / spread, np.float32)


def unscaled(layer: torch.nn.Linear, scaler: VecNormalize | None) -> tuple[Array, Array]:
    """The weight and bias that do to a raw observation what ``layer`` does to a scaled one."""
    weight = layer.weight.detach().cpu().numpy().astype(np.float64)
    bias = np.zeros(len(weight)) if layer.bias is None else layer.bias.detach().cpu().numpy()
    if scaler is not None and scaler.norm_obs and isinstance(scaler.obs_rms, RunningMeanStd):
        weight = weight / np.sqrt(scaler.obs_rms.var + scaler.epsilon)
        bias = bias - (weight * scaler.obs_rms.mean).sum(axis=1)
    return weight.astype(np.float32), bias.astype(np.float32)


def fold_scaling(network: torch.nn.Sequential, scaler: VecNormalize) -> None:
    first = next(layer for layer in network if isinstance(layer, torch.nn.Linear))
    first.weight.data, first.bias.data = map(torch.from_numpy, unscaled(first, scaler))
