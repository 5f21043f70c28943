"""Refuse to score a model without the action masks that it was trained behind."""

from typing import Any

import numpy as np

from volconv_gym.envs import ActionMask
from volconv_gym.evaluation._asking._policy import MisfitError
from volconv_gym.evaluation._asking._stored import attached_scaler
from volconv_gym.scenario import Scenario

_IN_WRAPPERS = (
    "Score it with training.in_wrappers(model, scenario, wrapper=lambda env: ActionMasker(env, "
    "your_mask)). If it had no masks of your own, use training.in_wrappers(model, scenario) to skip this "
    "check."
)


def mask_notes(model: Any, scenario: Scenario) -> list[str]:
    """For a policy that takes masks: no note if it was trained with the env's, one if that is unknown, or a refusal."""
    if not getattr(model, "num_timesteps", type(model).__module__.startswith("sb3_contrib")):
        return []  # untrained, or the user's own class
    envs = getattr(model, "env", None)
    if envs is not None:
        sources = envs.get_attr("action_masks") if envs.has_attr("action_masks") else []
        if all(source.__module__.startswith("volconv_gym.") for source in sources):
            return []
    if not scenario.assigned or _last_rollout_had_other_masks(model, scenario):
        raise MisfitError(
            f"the model was trained with action masks that the env does not give. {_IN_WRAPPERS}"
        )
    return [
        f"The model was scored with the env's action masks, and may have been trained with others. {_IN_WRAPPERS}"
    ]


def _last_rollout_had_other_masks(model: Any, scenario: Scenario) -> bool:
    rollout = getattr(model, "rollout_buffer", None)
    if rollout is None or not rollout.full or attached_scaler(model):
        return False
    ours = ActionMask(scenario)(rollout.observations)
    return not np.array_equal(ours.ravel(), rollout.action_masks.ravel() > 0)
