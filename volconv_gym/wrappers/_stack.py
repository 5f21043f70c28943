"""The wrappers that a user's model was trained behind: how to find them, and how to stop them learning."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import gymnasium as gym

from volconv_gym.evaluation import MisfitError

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
# From one of Stable-Baselines3's VecEnvs to another.
VecWrapper = Callable[[Any], Any]
_STATISTICS = ("obs_rms", "return_rms", "ret_rms")
_NEW_REWARD_STATISTICS = (
    "A wrapper that normalizes rewards was newly made, so it lacks the statistics of the training. If the "
    "model is shown rewards, load those statistics. Otherwise, leave that wrapper out."
)


@dataclass(eq=False)
class WrappedModel:
    """A model, and the functions that put its wrappers around a single env and around a ``VecEnv``."""

    model: Any
    wrapper: Wrapper | None
    vec_wrapper: VecWrapper | None


def layers_of(env: Any) -> Iterator[Any]:
    """Every wrapper of a single or a vector env, from the outside in."""
    while isinstance(env, gym.Wrapper) or "venv" in vars(env):
        yield env
        env = env.env if isinstance(env, gym.Wrapper) else env.venv
    for single in dict.fromkeys(vars(env).get("envs", ())):
        yield from layers_of(single)


def freeze_statistics(layers: Iterable[Any]) -> None:
    """Stop the running statistics of Gymnasium's and SB3's wrappers. Those of observations must come from training."""
    for layer in layers:
        if any(name in vars(layer) for name in _STATISTICS):
            layer.training = layer.update_running_mean = False
        if "obs_rms" in vars(layer) and vars(layer).get("norm_obs", True) and _is_new(layer.obs_rms):
            raise MisfitError(
                "the normalizing wrapper was newly made, so it lacks the statistics of the training. Load "
                "those statistics, as with VecNormalize.load, or set the wrapper's obs_rms"
            )


def reward_scaling_notes(env: Any) -> list[str]:
    """For wrappers that may show the model a reward that they scale by new statistics."""
    for layer in layers_of(env):
        statistics = vars(layer).get("return_rms", vars(layer).get("ret_rms"))
        if statistics is not None and vars(layer).get("norm_reward", True) and _is_new(statistics):
            return [_NEW_REWARD_STATISTICS]
    return []


def _is_new(statistics: Any) -> bool:
    by_key = statistics.values() if isinstance(statistics, dict) else [statistics]
    return any(one.count < 1 for one in by_key)
