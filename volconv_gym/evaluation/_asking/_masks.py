"""Refuse to score a model without the action masks that it was trained behind."""

from typing import Any

from volconv_gym.evaluation._asking._policy import MisfitError

_UNKNOWN_MASKS = (
    "the model may have been trained with action masks that the env does not give, and a zip does not record them. "
    "If it had only the env's masks, load it with that env, as training.load(path, scenario) does. Otherwise score "
    "it with training.in_wrappers(model, scenario, wrapper=lambda env: ActionMasker(env, your_mask))."
)


def require_the_envs_masks(model: Any) -> None:
    """For a policy that takes masks. A trained model must be attached to an env that makes none but our own."""
    if not getattr(model, "num_timesteps", type(model).__module__.startswith("sb3_contrib")):
        return  # untrained, or the user's own class
    envs = getattr(model, "env", None)
    if envs is None:
        raise MisfitError(_UNKNOWN_MASKS)
    sources = envs.get_attr("action_masks") if envs.has_attr("action_masks") else []
    if not all(source.__module__.startswith("volconv_gym.") for source in sources):
        raise MisfitError(_UNKNOWN_MASKS)
