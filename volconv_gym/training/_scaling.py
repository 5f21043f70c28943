"""Scale inputs and rewards while learning, and fold the input scaling into the network in between."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import ActionNoise, NormalActionNoise
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from volconv_gym._support import Array
from volconv_gym.training._by_task import ByTaskPolicy, TaskScores

# Counts are whole numbers, so a column that hardly varies must not be blown up.
_LEAST_VARIANCE = 0.05
SCALING_VERSION = 1
_STOCK_LEARN = (
    "This model was trained by volconv_gym.training.train on scaled inputs and rewards. Further training "
    "without that scaling will ruin it. To train it further, load it with volconv_gym.training.load(path, "
    "env)."
)


class Scaled(VecNormalize):
    """Standardizes observations and rewards by running statistics.

    No action changes the number of steps, so shifting every reward leaves the best policy as it is.
    """

    def __init__(self, env: VecEnv, reward_scale: float) -> None:
        # Clipping could not be folded into a layer.
        super().__init__(env, clip_obs=np.inf, epsilon=_LEAST_VARIANCE)
        self._reward_scale = reward_scale
        self._rewards = RunningMeanStd(epsilon=1e-30)

    def statistics(self) -> dict[str, Any]:
        """As plain data, for a zip."""
        running = {"observations": self.obs_rms, "rewards": self._rewards}
        return {"reward_scale": self._reward_scale} | {
            name: {key: np.asarray(value).tolist() for key, value in vars(one).items()}
            for name, one in running.items()
        }

    @classmethod
    def from_statistics(cls, env: VecEnv, statistics: dict[str, Any]) -> Self:
        scaled = cls(env, statistics["reward_scale"])
        for name, running in (("observations", scaled.obs_rms), ("rewards", scaled._rewards)):
            vars(running).update({key: np.array(value) for key, value in statistics[name].items()})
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


class LearnsScaled(BaseAlgorithm):
    """Takes raw observations, except while ``learn`` runs. What it saves is a stock model.

    Attributes:
        volconv_scaling: All that ``learn`` needs to go on, as plain data, which a zip keeps: its ``version``, the
            ``statistics`` of the inputs and rewards, and the ``optimizer``'s state, which belongs to the scaled inputs.
    """

    volconv_scaling: dict[str, Any] | None = None

    def learn(self, *arguments: Any, **keywords: Any) -> Self:
        with self._scaling():
            return super().learn(*arguments, **keywords)  # type: ignore[safe-super]

    def save(self, *arguments: Any, **keywords: Any) -> None:
        """As SB3's. The zip holds a model on raw observations, even if a callback saves it during ``learn``."""
        with self._unscaled():
            noise, self.action_noise = self.action_noise, _warning_on_learn()
            try:
                super().save(*arguments, **keywords)
            finally:
                self.action_noise = noise

    @contextmanager
    def _scaling(self) -> Iterator[None]:
        if self.volconv_scaling is not None and self.env is not None:
            scaler = Scaled.from_statistics(self.env, self.volconv_scaling["statistics"])
            mean, spread = input_scaling(scaler, 0)
            self._fold(-mean / spread, 1 / spread)
            self._set_optimizer_state(self.volconv_scaling["optimizer"])
            self.set_env(scaler)
        try:
            yield
        finally:
            if isinstance(self.env, Scaled):
                self._fold_in(self.env)
                self.set_env(self.env.venv)

    @contextmanager
    def _unscaled(self) -> Iterator[None]:
        """During ``learn``, make the model one on raw observations for a moment, and then just what it was."""
        if not isinstance(self.env, Scaled):
            yield
            return
        parameters, optimizer = list(self.policy.parameters()), self.policy.optimizer
        weights, state, seen = [one.data for one in parameters], dict(optimizer.state), self._last_obs
        self._fold_in(self.env)
        self._last_obs = None
        try:
            yield
        finally:
            for parameter, data in zip(parameters, weights, strict=True):
                parameter.data = data
            optimizer.state.update(state)
            self._last_obs = seen

    def _fold_in(self, scaler: Scaled) -> None:
        states = self.policy.optimizer.state_dict()["state"]
        self.volconv_scaling = {
            "version": SCALING_VERSION,
            "statistics": scaler.statistics(),
            "optimizer": [
                {key: value.cpu().numpy().copy() for key, value in states[at].items()}
                for at in sorted(states)
            ],
        }
        self._fold(*input_scaling(scaler, 0))
        self.policy.optimizer.state.clear()

    def _set_optimizer_state(self, states: list[dict[str, Any]]) -> None:
        tensors = [{key: torch.tensor(value) for key, value in state.items()} for state in states]
        optimizer = self.policy.optimizer
        optimizer.load_state_dict(optimizer.state_dict() | {"state": dict(enumerate(tensors))})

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


def _warning_on_learn() -> ActionNoise:
    """Makes the stock ``learn`` of a loaded zip warn, though the zip holds no code of ours.

    SB3 resets a model's action noise whenever it starts to learn, and has no other use for it with discrete actions.
    """
    noise = NormalActionNoise(np.zeros(1), np.zeros(1))
    vars(noise)["reset"] = partial(warnings.warn, _STOCK_LEARN, UserWarning)
    return noise


class PPO(LearnsScaled, sb3.PPO):
    """SB3's PPO, as ``train`` returns it."""


class DQN(LearnsScaled, sb3.DQN):
    """SB3's DQN, as ``train`` returns it."""
