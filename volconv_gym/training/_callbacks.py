"""Run a user's callbacks on a model that takes raw observations, although it learns on scaled ones."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback, EvalCallback
from stable_baselines3.common.vec_env import unwrap_vec_normalize


def _on_raw_model(hook: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def call(callbacks: "RawCallbacks") -> Any:
        with callbacks._unscaled():
            return hook(callbacks)

    return call


class RawCallbacks(CallbackList):
    """Calls whatever ``learn`` takes as its callback, always inside the context ``unscaled()``."""

    def __init__(self, callback: Any, unscaled: Callable[[], AbstractContextManager[None]]) -> None:
        if not isinstance(callback, list):
            callback = [callback if isinstance(callback, BaseCallback) else ConvertCallback(callback)]
        super().__init__(callback)
        self._unscaled = unscaled
        _stop_scaling_for_evaluation(self)

    _init_callback = _on_raw_model(CallbackList._init_callback)
    _on_training_start = _on_raw_model(CallbackList._on_training_start)
    _on_rollout_start = _on_raw_model(CallbackList._on_rollout_start)
    _on_step = _on_raw_model(CallbackList._on_step)
    _on_rollout_end = _on_raw_model(CallbackList._on_rollout_end)
    _on_training_end = _on_raw_model(CallbackList._on_training_end)


def _stop_scaling_for_evaluation(callback: Any) -> None:
    """An ``EvalCallback`` expects its ``VecNormalize`` to be given the model's scaling, and here that is none."""
    if isinstance(callback, EvalCallback) and (scaler := unwrap_vec_normalize(callback.eval_env)):
        scaler.norm_obs = False
    for inner in getattr(callback, "callbacks", None) or filter(None, [getattr(callback, "callback", None)]):
        _stop_scaling_for_evaluation(inner)
