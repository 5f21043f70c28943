"""Scale inputs and rewards while learning, and fold the input scaling into the network in between."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from operator import getitem
from typing import Any, Self

import numpy as np
import stable_baselines3 as sb3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.noise import ActionNoise, NormalActionNoise
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.type_aliases import MaybeCallback
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from volconv_gym._support import Array, InputError
from volconv_gym.training._by_task import ByTaskPolicy, TaskScores
from volconv_gym.training._callbacks import RawCallbacks

# Counts are whole numbers, so a column that hardly varies must not be blown up.
_LEAST_VARIANCE = 0.05
SCALING_VERSION = 1
_STOCK_LEARN = (
    "This model was trained by volconv_gym.training.train on scaled inputs and rewards. Further training "
    "without that scaling would ruin it. To train it further, load it with volconv_gym.training.load(path, "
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
    """Learns on scaled inputs, and takes raw observations whenever a user's code can reach it, also in a callback.

    What it saves is a stock model.

    Attributes:
        volconv_scaling: All that ``learn`` needs to go on, as plain data, which a zip keeps: its ``version``, the
            ``statistics`` of the inputs and rewards, and the ``optimizer``'s state, which belongs to the scaled inputs.
    """

    volconv_scaling: dict[str, Any] | None = None
    # While ``learn`` runs, the wrapper that scales.
    _scaler: Scaled | None = None

    def learn(
        self, total_timesteps: int, callback: MaybeCallback = None, *arguments: Any, **keywords: Any
    ) -> Self:
        """As SB3's. In a callback, the model and its env are unscaled, but the arrays in ``locals`` are scaled."""
        if callback is not None:
            callback = RawCallbacks(callback, self._unscaled)
        return self._learn_scaled(total_timesteps, callback, *arguments, **keywords)

    def _learn_scaled(self, *arguments: Any, **keywords: Any) -> Self:
        """As ``learn``, but a callback meets the scaled model. That saves folding the network at every step."""
        with self._scaling():
            return super().learn(*arguments, **keywords)  # type: ignore[safe-super]

    def save(self, *arguments: Any, **keywords: Any) -> None:
        """As SB3's. The zip holds a model on raw observations, even if a callback saves it during ``learn``."""
        optimizer, noise = self.policy.optimizer, self.action_noise
        state = dict(optimizer.state)
        if self._scaler is not None:
            self._store_scaling(self._scaler)
        self.action_noise = _refusal_to_learn()
        try:
            with self._unscaled():
                super().save(*arguments, **keywords)
        finally:
            optimizer.state.update(state)
            self.action_noise = noise

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_scaler"]

    @contextmanager
    def _scaling(self) -> Iterator[None]:
        if self.volconv_scaling is not None and self.env is not None:
            scaler = Scaled.from_statistics(self.env, self.volconv_scaling["statistics"])
            self._unfold(scaler)
            self._set_optimizer_state(self.volconv_scaling["optimizer"])
            self.set_env(scaler)
        self._scaler = self.env if isinstance(self.env, Scaled) else None
        try:
            yield
        finally:
            if self._scaler is not None:
                self._store_scaling(self._scaler)
                self._fold(*input_scaling(self._scaler, 0))
                self.set_env(self._scaler.venv)
                self._scaler = None

    @contextmanager
    def _unscaled(self) -> Iterator[None]:
        """During ``learn``, make the model one on raw observations for a moment, and then just what it was."""
        scaler = self._scaler
        if scaler is None or self.env is not scaler:
            yield
            return
        parameters = [*self.policy.parameters()]
        scaled_weights, seen = [one.data for one in parameters], self._last_obs
        self._fold(*input_scaling(scaler, 0))
        self.env, self._vec_normalize_env, self._last_obs = scaler.venv, None, None
        versions = [one._version for one in parameters]
        try:
            yield
            if self.env is not scaler.venv:
                raise InputError(
                    "a callback cannot change this agent's env; call set_env between two calls of learn"
                )
        finally:
            self.env, self._vec_normalize_env, self._last_obs = scaler, scaler, seen
            if versions == [one._version for one in parameters]:  # unfolding would round them
                for parameter, data in zip(parameters, scaled_weights, strict=True):
                    parameter.data = data
            else:  # the callback has set other weights
                self._unfold(scaler)

    def _store_scaling(self, scaler: Scaled) -> None:
        """Move the optimizer's state into ``volconv_scaling``, beside the statistics that it belongs to."""
        states = self.policy.optimizer.state_dict()["state"]
        self.volconv_scaling = {
            "version": SCALING_VERSION,
            "statistics": scaler.statistics(),
            "optimizer": [
                {key: value.cpu().numpy().copy() for key, value in states[at].items()}
                for at in sorted(states)
            ],
        }
        self.policy.optimizer.state.clear()

    def _unfold(self, scaler: Scaled) -> None:
        mean, spread = input_scaling(scaler, 0)
        self._fold(-mean / spread, 1 / spread)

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


def _refusal_to_learn() -> ActionNoise:
    """Makes the stock ``learn`` of a loaded zip raise. The zip holds no code of ours, so it loads anywhere.

    SB3 resets a model's action noise whenever it starts to learn, and has no other use for it with discrete actions.
    """
    noise = NormalActionNoise(np.zeros(1), np.zeros(1))
    vars(noise)["reset"] = partial(getitem, {}, _STOCK_LEARN)  # a KeyError that shows the message
    return noise


class PPO(LearnsScaled, sb3.PPO):
    """SB3's PPO, as ``train`` returns it."""


class DQN(LearnsScaled, sb3.DQN):
    """SB3's DQN, as ``train`` returns it."""
