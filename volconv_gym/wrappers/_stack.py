"""Put envs inside the wrappers that a user's model was trained behind, and stop those wrappers learning."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv

from volconv_gym._support import Array
from volconv_gym.evaluation import (
    MisfitError,
    attached_scaler,
    is_raw,
    layers_of,
    may_lack_its_vec_normalize,
    require_scaled_once,
)

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
# From one of Stable-Baselines3's VecEnvs to another.
VecWrapper = Callable[[Any], Any]
_STATISTICS = ("obs_rms", "return_rms", "ret_rms")
# The wrappers of gym.make and of SB3's own envs, which pass observations on as they are.
_PLAIN_WRAPPERS = ("PassiveEnvChecker", "OrderEnforcing", "TimeLimit", "Monitor", "VecMonitor")
_GIVE_ITS_SCALING = (
    'Give the wrappers that it was trained in, such as VecNormalize.load("stats.pkl", envs), even one that scaled '
    "only rewards. If it had no VecNormalize, load its first zip without env="
)


@dataclass(eq=False)
class WrappedModel:
    """A model, and the functions that put its wrappers around a single env and around a ``VecEnv``."""

    model: Any
    wrapper: Wrapper | None
    vec_wrapper: VecWrapper | None

    @property
    def has_wrappers(self) -> bool:
        return bool(self.wrapper or self.vec_wrapper)


class Stack:
    """Envs, each inside its own copy of a model's Gymnasium wrappers, and all inside its SB3 wrappers.

    Attributes:
        observation_space, action_space: Those that the model meets.
        layers: Every wrapper, from the outside in.
        scaler: The ``VecNormalize`` that the model is still attached to, unless the wrappers have one in its place.
            The caller passes the observations through it.
    """

    def __init__(
        self,
        bare: Sequence[gym.Env[Any, Any]],
        wrapped: WrappedModel,
        to_vec_env: Callable[[list[Any]], Any] | None,
    ) -> None:
        """``to_vec_env`` is SB3's ``DummyVecEnv``, which this layer cannot import. Only a ``vec_wrapper`` needs it."""
        self._singles = list(bare if wrapped.wrapper is None else map(wrapped.wrapper, bare))
        makers: list[Any] = [partial(self._singles.__getitem__, index) for index in range(len(bare))]
        self._is_sb3 = to_vec_env is not None
        self._envs: Any = (to_vec_env or SyncVectorEnv)(makers)
        if wrapped.vec_wrapper is not None:
            self._envs = wrapped.vec_wrapper(self._envs)
        outermost = self._envs if self._is_sb3 else self._singles[0]
        self.observation_space, self.action_space = outermost.observation_space, outermost.action_space
        self.layers = list(layers_of(self._envs))
        for layer in self.layers:
            if any(name in vars(layer) for name in _STATISTICS):
                layer.training = layer.update_running_mean = False
        if wrapped.has_wrappers:
            require_scaling_of_training(wrapped.model, self.layers)
        self.scaler = None if _has_vec_normalize(self.layers) else attached_scaler(wrapped.model)

    def require_reward_statistics(self) -> None:
        """For a model that may be shown its rewards."""
        if any(map(_has_new_reward_statistics, self.layers)):
            raise MisfitError(
                "a wrapper that normalizes rewards was newly made, so it lacks the statistics of the training. If the "
                "model is shown rewards, load those statistics. Otherwise, leave that wrapper out"
            )

    def reset(self, seed: int | None = None) -> Any:
        """The first observations."""
        if not self._is_sb3:
            return self._envs.reset(seed=seed)[0]
        if seed is not None:
            self._envs.seed(seed)
        return self._envs.reset()

    def step(self, actions: Array) -> Any:
        """The next observations."""
        return self._envs.step(actions)[0]

    def masks(self) -> dict[str, Array]:
        """The action masks as keywords for ``predict``, if the envs or their wrappers make any."""
        if not self._singles[0].has_wrapper_attr("action_masks"):
            return {}
        call = self._envs.env_method if self._is_sb3 else self._envs.call
        return {"action_masks": np.stack(call("action_masks"))}


def require_scaling_of_training(model: Any, layers: list[Any]) -> None:
    """Refuse wrappers that show a model its inputs on another scale than its training did."""
    if any(map(_has_new_observation_statistics, layers)):
        raise MisfitError(
            "the normalizing wrapper was newly made, so it lacks the statistics of the training. Load "
            "those statistics, as with VecNormalize.load, or set the wrapper's obs_rms"
        )
    seen = getattr(model, "_last_obs", None)
    if any(vars(layer).get("norm_obs") for layer in layers):
        require_scaled_once(model)
        if is_raw(seen):
            raise MisfitError("the model was trained on raw observations; leave out VecNormalize")
    if may_lack_its_vec_normalize(model) and not _has_vec_normalize(layers):
        raise MisfitError(
            f"the model may have been trained under a VecNormalize, and these wrappers have none. {_GIVE_ITS_SCALING}"
        )
    was_scaled = seen is not None and not is_raw(seen) and not attached_scaler(model)
    if was_scaled and all(map(_passes_observations_on, layers)):
        raise MisfitError(
            f"the model was trained on scaled observations, and would now get raw ones. {_GIVE_ITS_SCALING}"
        )


def _has_vec_normalize(layers: list[Any]) -> bool:
    return any("norm_obs" in vars(layer) for layer in layers)


def _passes_observations_on(layer: Any) -> bool:
    return type(layer).__name__ in _PLAIN_WRAPPERS or vars(layer).get("norm_obs") is False


def _has_new_observation_statistics(layer: Any) -> bool:
    return "obs_rms" in vars(layer) and vars(layer).get("norm_obs", True) and _is_new(layer.obs_rms)


def _has_new_reward_statistics(layer: Any) -> bool:
    statistics = vars(layer).get("return_rms", vars(layer).get("ret_rms"))
    return statistics is not None and vars(layer).get("norm_reward", True) and _is_new(statistics)


def _is_new(statistics: Any) -> bool:
    by_key = statistics.values() if isinstance(statistics, dict) else [statistics]
    return any(one.count < 1 for one in by_key)
