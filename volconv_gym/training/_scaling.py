"""Scale inputs and rewards while learning, and fold the input scaling into the network in between."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from volconv_gym._support import Array
from volconv_gym.training._by_task import ByTaskPolicy, TaskScores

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

    def around(self, env: VecEnv) -> "Scaled":
        """The same statistics around another env."""
        scaled = Scaled(env, self._reward_scale)
        scaled.obs_rms, scaled._rewards = self.obs_rms, self._rewards
        return scaled

    def _update_reward(self, reward: Array) -> None:
        self._rewards.update(reward.astype(np.float64))

    def normalize_reward(self, reward: Array) -> Array:
        spread = np.sqrt(self._rewards.var) + 1e-12
        return np.asarray(self._reward_scale * (reward - self._rewards.mean) / spread, np.float32)


def input_scaling(scaler: VecNormalize | None, width: int) -> tuple[Array, Array]:
    """The mean and the spread by which ``scaler`` standardizes observations."""
    if scaler is not None and scaler.norm_obs and isinstance(scaler.obs_rms, RunningMeanStd):
        return scaler.obs_rms.mean, np.sqrt(scaler.obs_rms.var + scaler.epsilon)
    return np.zeros(width), np.ones(width)


def folded(layer: torch.nn.Linear | TaskScores, mean: Array, spread: Array) -> tuple[Array, Array]:
    """The weight and bias that do to an input what ``layer`` does to (input − mean) ÷ spread."""
    weight = layer.weight.detach().cpu().numpy().astype(np.float64) / spread[..., None, :]
    bias = np.zeros(len(weight)) if layer.bias is None else layer.bias.detach().cpu().numpy()
    return weight.astype(np.float32), (bias - (weight * mean[..., None, :]).sum(axis=-1)).astype(np.float32)


class _LearnsScaled(BaseAlgorithm):
    """Takes raw observations, except while ``learn`` runs. What it saves is a stock model."""

    _scaler: Scaled | None = None
    _optimizer_state: dict[Any, Any]

    def learn(self, *arguments: Any, **keywords: Any) -> Self:
        with self._scaling():
            return super().learn(*arguments, **keywords)  # type: ignore[safe-super]

    @contextmanager
    def _scaling(self) -> Iterator[None]:
        if self._scaler is not None and self.env is not None:
            mean, spread = input_scaling(self._scaler, 0)
            self._fold(-mean / spread, 1 / spread)
            self.policy.optimizer.state.update(self._optimizer_state)
            self.set_env(self._scaler.around(self.env))
        try:
            yield
        finally:
            if isinstance(self.env, Scaled):
                self._scaler, self._optimizer_state = self.env, dict(self.policy.optimizer.state)
                self._fold(*input_scaling(self._scaler, 0))
                self.policy.optimizer.state.clear()
                self.set_env(self._scaler.venv)

    def _fold(self, mean: Array, spread: Array) -> None:
        policy: Any = self.policy
        if isinstance(policy, ByTaskPolicy):
            for scores in (policy.mlp_extractor.actor, policy.mlp_extractor.critic):
                first = folded(scores, mean[scores.columns], spread[scores.columns])
                scores.weight.data, scores.bias.data = map(torch.from_numpy, first)
            return
        if isinstance(self, sb3.DQN):
            networks = [policy.q_net.q_net, policy.q_net_target.q_net]
        else:
            networks = [policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net]
        for first, *_ in networks:
            first.weight.data, first.bias.data = map(torch.from_numpy, folded(first, mean, spread))

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_scaler", "_optimizer_state"]


class PPO(_LearnsScaled, sb3.PPO):
    """SB3's PPO, as ``train`` returns it."""


class DQN(_LearnsScaled, sb3.DQN):
    """SB3's DQN, as ``train`` returns it."""
