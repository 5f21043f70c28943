"""What a Stable-Baselines3 model keeps of its training: its ``VecNormalize``, and the last observation that it saw."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._policy import MisfitError

_OR_IN_WRAPPERS = (
    "Or pass training.in_wrappers(model, scenario), with the wrappers that it was trained in, if it had any."
)
_BARE_POLICY = (
    "a model's .policy does not show whether it was trained on normalized observations. Pass the whole model. "
    + _OR_IN_WRAPPERS
)
_FORGOT_ITS_INPUTS = (
    "the model may have been trained on normalized or rescaled observations. Stable-Baselines3 forgot the last one "
    "that it saw, as it does in set_env and in load with env=. Load the first zip without env=. If it was trained "
    'under a VecNormalize, load it with env=VecNormalize.load("stats.pkl", envs), or give --vecnormalize stats.pkl on '
    "the command line. " + _OR_IN_WRAPPERS
)


def is_from_sb3(policy: Any) -> bool:
    """Whether this is one of Stable-Baselines3's models or policies, or a subclass of one."""
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__)


def are_counts(values: Array) -> bool:
    return bool(((values >= 0) & (values == np.round(values))).all())


def is_raw(observations: Any) -> bool:
    """Whether stored observations start with counts, as all of ours do and no normalized ones."""
    return isinstance(observations, np.ndarray) and are_counts(observations[..., :3])


def layers_of(env: Any) -> Iterator[Any]:
    """Every wrapper of an env or of a ``VecEnv``, from the outside in."""
    while isinstance(env, gym.Wrapper) or "venv" in vars(env):
        yield env
        env = env.env if isinstance(env, gym.Wrapper) else env.venv
    if "remotes" in vars(env):  # a SubprocVecEnv stands for the wrappers that it hides
        yield env
    for single in vars(env).get("envs", ()):
        yield from layers_of(single)


def attached_scaler(policy: Any) -> Any:
    """The ``VecNormalize`` that an SB3 model is attached to, if that scales observations."""
    scaler = getattr(policy, "get_vec_normalize_env", lambda: None)()
    return scaler if scaler is not None and scaler.norm_obs else None


def is_from_train(model: Any) -> bool:
    """Whether ``training.train`` made a model.

    Early releases stored no scaling. Their agents alone have made updates, and yet have an empty optimizer.
    """
    optimizer: Any = getattr(getattr(model, "policy", None), "optimizer", None)
    has_cleared_state = type(optimizer).__name__ == "Adam" and not optimizer.state
    return hasattr(model, "volconv_scaling") or (has_cleared_state and getattr(model, "_n_updates", 0) > 0)


def _has_scaling_built_in(model: Any) -> bool:
    """Whether a model is as ``training.train`` left it. Any further learning would have stored an observation."""
    return is_from_train(model) and model._last_obs is None


def may_lack_its_vec_normalize(model: Any) -> bool:
    """Whether a model has no ``VecNormalize``, and may have been trained behind one that scaled its inputs.

    Under a ``VecNormalize``, SB3 keeps the last observation also as it was before scaling. DQN and its kin always keep
    that copy, so once they have forgotten the scaled one, nothing clears them.
    """
    original = getattr(model, "_last_original_obs", None)
    if original is None or model.get_vec_normalize_env() is not None:
        return False
    if is_raw(model._last_obs) or _has_scaling_built_in(model):
        return False
    return is_raw(original) or not hasattr(model, "replay_buffer")


def require_scaled_once(model: Any) -> None:
    """For a model that is about to be put behind a ``VecNormalize`` of observations."""
    if _has_scaling_built_in(model):
        raise MisfitError(
            "an agent from training.train takes raw observations, and a VecNormalize would scale them a second time; "
            "leave that out (--vecnormalize on the command line)"
        )


def require_known_scaling(policy: Any) -> None:
    """Refuse an SB3 model that has lost the scaling of its inputs, or the evidence that it had none."""
    if not is_from_sb3(policy):
        return
    if not hasattr(policy, "num_timesteps"):
        raise MisfitError(_BARE_POLICY)
    if scaler := attached_scaler(policy):
        require_scaled_once(policy)
        if policy.num_timesteps and scaler.obs_rms.count < 1:
            raise MisfitError(
                "the model is attached to a new VecNormalize, which lacks the statistics of its training. Load "
                'those with VecNormalize.load("stats.pkl", envs)'
            )
    if policy.num_timesteps and policy._last_obs is None:
        layers = [] if policy.env is None else layers_of(policy.env)
        has_changed_inputs = any(isinstance(layer, gym.ObservationWrapper) for layer in layers)
        if has_changed_inputs or may_lack_its_vec_normalize(policy):
            raise MisfitError(_FORGOT_ITS_INPUTS)
