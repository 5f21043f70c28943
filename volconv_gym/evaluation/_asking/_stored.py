"""What a Stable-Baselines3 model keeps of its training: its ``VecNormalize``, and the last observation that it saw."""

from typing import Any

import numpy as np

from volconv_gym.evaluation._asking._policy import MisfitError

_UNKNOWN = (
    "Nothing shows whether the model was trained on normalized observations, and it was scored on raw ones."
)
_BARE_POLICY = "Pass the whole model, and not its .policy"
_LOADED_WITH_ENV = (
    "Load it without env=, which makes Stable-Baselines3 forget the last observation that it saw"
)
_OR_IN_WRAPPERS = (
    "Or pass training.in_wrappers(model, scenario), with the wrappers that it was trained in, if it had any."
)


def is_from_sb3(policy: Any) -> bool:
    """Whether this is one of Stable-Baselines3's models or policies, or a subclass of one."""
    return any(kind.__module__.startswith("stable_baselines3") for kind in type(policy).__mro__)


def is_raw(observations: Any) -> bool:
    """Whether stored observations start with whole numbers, as all of ours do and no normalized ones."""
    return isinstance(observations, np.ndarray) and bool((observations[..., :3] % 1 == 0).all())


def attached_scaler(policy: Any) -> Any:
    """The ``VecNormalize`` that an SB3 model is attached to, if that scales observations."""
    scaler = getattr(policy, "get_vec_normalize_env", lambda: None)()
    return scaler if scaler is not None and scaler.norm_obs else None


def has_scaling_built_in(model: Any) -> bool:
    """Whether a model is as ``training.train`` left it. Any further learning would have stored an observation."""
    return hasattr(model, "volconv_scaling") and model._last_obs is None


def require_scaled_once(model: Any) -> None:
    """For a model that is about to be put behind a ``VecNormalize`` of observations."""
    if has_scaling_built_in(model):
        raise MisfitError(
            "an agent from training.train takes raw observations, and a VecNormalize would scale them a second time; "
            "leave that out (--vecnormalize on the command line)"
        )


def normalization_notes(policy: Any) -> list[str]:
    """A note for an SB3 model that has lost the evidence of what it was trained on."""
    if not is_from_sb3(policy) or attached_scaler(policy) or has_scaling_built_in(policy):
        return []
    if not hasattr(policy, "num_timesteps"):
        return [f"{_UNKNOWN} {_BARE_POLICY}. {_OR_IN_WRAPPERS}"]
    if policy.num_timesteps and policy._last_obs is None and policy.env is not None:
        return [f"{_UNKNOWN} {_LOADED_WITH_ENV}. {_OR_IN_WRAPPERS}"]
    return []
