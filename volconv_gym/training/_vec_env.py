"""The native vector environment behind Stable-Baselines3's ``VecEnv`` interface."""

import time
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from volconv_gym._support import Array, InputError
from volconv_gym.envs import NEW_SITE, variant_for
from volconv_gym.models import MODEL_ID, Model
from volconv_gym.scenario import NEW_SITES, ScenarioLike, load_scenario

_STEP_KEYS = ("cost", "hours", "action_mask", "regret", "late", "arrived")


def make_vec_env(
    scenario: ScenarioLike | Model, n_envs: int = 256, *, env_id: str | None = None, **arguments: Any
) -> VecEnv:
    """An SB3 ``VecEnv`` that steps all its environments in one compiled call.

    ``env_id`` defaults to the batch-step environment that suits the scenario. Other arguments, such as
    ``low_variance``, go to ``gym.make_vec``. The scenario ``"new_sites"`` gives ``VolunteerConvergenceNewSite-v0``,
    which also takes ``sites`` and ``totals``. A ``Model`` gives ``VolunteerConvergenceModel-v0``.
    """
    problem: dict[str, Any]
    if isinstance(scenario, Model):
        if env_id not in (None, MODEL_ID):
            raise InputError(f"a model runs in {MODEL_ID}; leave out env_id")
        env_id, problem = MODEL_ID, {"model": scenario}
    elif scenario == NEW_SITES:
        env_id, problem = env_id or NEW_SITE.env_id, {}
    else:
        scenario = load_scenario(scenario)
        env_id, problem = env_id or variant_for(scenario).env_id, {"scenario": scenario}
        if gym.spec(env_id.rpartition(":")[2]).vector_entry_point is None:
            raise InputError(
                f"{env_id} has no compiled vector env; use stable_baselines3.common.env_util.make_vec_env for it"
            )
    envs = gym.make_vec(env_id, n_envs, autoreset_mode=AutoresetMode.SAME_STEP, **problem, **arguments)
    return NativeVecEnv(envs)


def separate_envs(makers: list[Callable[[], gym.Env[Any, Any]]]) -> VecEnv:
    """SB3's own ``VecEnv`` over single envs, for the layers that do not import SB3."""
    envs = DummyVecEnv(makers)
    envs.buf_infos = _Infos(envs.buf_infos)
    return envs


class _Infos(list[dict[str, Any]]):
    """``DummyVecEnv`` makes a deep copy of all infos at each step, which takes longer than the step itself."""

    def __deepcopy__(self, memo: dict[int, Any]) -> list[dict[str, Any]]:
        return [
            {key: value if type(value) in (float, bool) else deepcopy(value) for key, value in info.items()}
            for info in self
        ]


def _info_of(index: int, batched: dict[str, Any]) -> dict[str, Any]:
    """One env's part of a vector env's infos. For an env that has just started, it is the info of that reset."""
    return {key: batched[key][index] for key in _STEP_KEYS if key in batched and batched[f"_{key}"][index]}


class NativeVecEnv(VecEnv):
    """A same-step Gymnasium vector env for SB3. It reports episodes as SB3's ``Monitor`` does."""

    def __init__(self, native: gym.vector.VectorEnv[Any, Any, Any]) -> None:
        if getattr(native.unwrapped, "objective", None) == "vector":
            raise InputError('SB3 takes one reward a step; use objective="budget", or gym.make_vec')
        self._native = native
        self._actions = np.zeros(0)
        self._returns, self._lengths = np.zeros(native.num_envs), np.zeros(native.num_envs, int)
        self._started = time.time()
        super().__init__(native.num_envs, native.single_observation_space, native.single_action_space)

    def reset(self) -> Array:
        seeds: Any = self._seeds
        observations, batched = self._native.reset(seed=seeds)
        self.reset_infos = [_info_of(index, batched) for index in range(self.num_envs)]
        self._reset_seeds()
        self._returns[:] = self._lengths[:] = 0
        return np.asarray(observations)

    def set_options(self, options: list[dict[str, Any]] | dict[str, Any] | None = None) -> None:
        if any(options) if isinstance(options, list) else options:
            raise InputError(
                "these envs take no options at reset; give make_vec_env the scenario or the sites=, "
                "or use a DummyVecEnv"
            )

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, batched = self._native.step(self._actions)
        done = terminated | truncated
        final = batched.get("final_info", {})
        infos = [{"TimeLimit.truncated": cut_short} for cut_short in (truncated & ~terminated).tolist()]
        for key in _STEP_KEYS:
            if key in batched or key in final:
                # The step of an env that has just started again stands in `final`.
                values = batched.get(key, final.get(key)).copy()
                if key in final:
                    values[done] = final[key][done]
                for info, value in zip(infos, values.tolist() if values.ndim == 1 else values, strict=True):
                    info[key] = value
        self._returns += rewards
        self._lengths += 1
        for index in np.flatnonzero(done).tolist():
            self.reset_infos[index] = _info_of(index, batched)
            infos[index]["terminal_observation"] = batched["final_obs"][index]
            infos[index]["episode"] = {
                "r": round(float(self._returns[index]), 6),
                "l": int(self._lengths[index]),
                "t": round(time.time() - self._started, 6),
            }
            self._returns[index] = self._lengths[index] = 0
        return observations, rewards.astype(np.float32), done, infos

    def close(self) -> None:
        self._native.close()

    def get_images(self) -> list[Any]:
        return list(self._native.render() or ())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._native.unwrapped, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(
            f"there are no separate envs on which to set {attr_name!r}; pass it to make_vec_env"
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name == "action_masks":
            masks = self.get_attr(method_name, 0)[0]()
            return [masks[index] for index in self._get_indices(indices)]
        raise AttributeError(
            f"there are no separate envs on which to call {method_name!r}; use a DummyVecEnv"
        )

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]
