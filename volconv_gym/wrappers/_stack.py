"""Put envs inside the wrappers that a user's model was trained behind, and stop those wrappers learning."""

from collections.abc import Callable, Iterator, Sequence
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
    has_scaling_built_in,
    is_raw,
    require_scaled_once,
)

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
# From one of Stable-Baselines3's VecEnvs to another.
VecWrapper = Callable[[Any], Any]
_STATISTICS = ("obs_rms", "return_rms", "ret_rms")
_NEW_REWARD_STATISTICS = (
    "A wrapper that normalizes rewards was newly made, so it lacks the statistics of the training. If the "
    "model is shown rewards, load those statistics. Otherwise, leave that wrapper out."
)
_MAY_NEED_VEC_NORMALIZE = (
    "The model was trained under a VecNormalize, and these wrappers have none. Unless it scaled only rewards, add "
    'vec_wrapper=lambda envs: VecNormalize.load("stats.pkl", envs).'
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
        notes: Warnings that the model may be shown other observations than in its training.
        reward_notes: The same for rewards, which matter only if the model is shown them.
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
        self.layers = list(_layers_of(self._envs))
        for layer in self.layers:
            _freeze(layer)
        if any(vars(layer).get("norm_obs") for layer in self.layers):
            require_scaled_once(wrapped.model)
        has_vec_normalize = any("norm_obs" in vars(layer) for layer in self.layers)
        self.scaler = None if has_vec_normalize else attached_scaler(wrapped.model)
        has_lost_it = not (has_vec_normalize or self.scaler) and _was_normalized(wrapped.model)
        self.notes = [_MAY_NEED_VEC_NORMALIZE] if has_lost_it else []
        self.reward_notes = (
            [_NEW_REWARD_STATISTICS] if any(map(_has_new_reward_statistics, self.layers)) else []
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


def _layers_of(env: Any) -> Iterator[Any]:
    while isinstance(env, gym.Wrapper) or "venv" in vars(env):
        yield env
        env = env.env if isinstance(env, gym.Wrapper) else env.venv
    for single in vars(env).get("envs", ()):
        yield from _layers_of(single)


def _freeze(layer: Any) -> None:
    """Stop the running statistics of Gymnasium's and SB3's wrappers. Those of observations must come from training."""
    if any(name in vars(layer) for name in _STATISTICS):
        layer.training = layer.update_running_mean = False
    if "obs_rms" in vars(layer) and vars(layer).get("norm_obs", True) and _is_new(layer.obs_rms):
        raise MisfitError(
            "the normalizing wrapper was newly made, so it lacks the statistics of the training. Load "
            "those statistics, as with VecNormalize.load, or set the wrapper's obs_rms"
        )


def _has_new_reward_statistics(layer: Any) -> bool:
    statistics = vars(layer).get("return_rms", vars(layer).get("ret_rms"))
    return statistics is not None and vars(layer).get("norm_reward", True) and _is_new(statistics)


def _is_new(statistics: Any) -> bool:
    by_key = statistics.values() if isinstance(statistics, dict) else [statistics]
    return any(one.count < 1 for one in by_key)


def _was_normalized(model: Any) -> bool:
    """Under a ``VecNormalize``, SB3 keeps the last observation also as it was before. DQN and its kin always do."""
    original = getattr(model, "_last_original_obs", None)
    if not isinstance(original, np.ndarray) or is_raw(model._last_obs) or has_scaling_built_in(model):
        return False
    return is_raw(original) or not hasattr(model, "replay_buffer")
