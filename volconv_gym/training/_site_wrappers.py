"""The two SB3 wrappers that make new sites learnable: one for the inputs, and one for the rewards."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from volconv_gym._support import InputError
from volconv_gym.baselines import estimate_sites, site_features
from volconv_gym.engine import FIRST_TOTAL


def _shows_totals(envs: VecEnv) -> bool:
    if not envs.has_attr("totals"):
        raise InputError('this wrapper is for new sites; put it around make_vec_env("new_sites", n)')
    return bool(envs.get_attr("totals", 0)[0])


class SiteFeatures(VecEnvWrapper):
    """Shows ``baselines.site_features`` in place of a new site's observation, which must have its totals."""

    def __init__(self, envs: VecEnv) -> None:
        if not _shows_totals(envs):
            raise InputError("SiteFeatures estimates a site from its totals; leave out totals=False")
        width = site_features(np.zeros((1, *(envs.observation_space.shape or ())))).shape[1]
        super().__init__(envs, Box(-np.inf, np.inf, (width,)))

    def reset(self) -> Any:
        return site_features(np.asarray(self.venv.reset()))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        if ended := [infos[index] for index in np.flatnonzero(done)]:
            last = site_features([info["terminal_observation"] for info in ended])
            for info, features in zip(ended, last, strict=True):
                info["terminal_observation"] = features
        return site_features(np.asarray(observations)), rewards, done, infos


class RelativeRewards(VecEnvWrapper):
    """Pays ``scale`` × (1 − the step's cost ÷ a rough cost of a batch at this site), so that all sites weigh alike.

    The rough cost comes from the site's estimates so far, and never from its true numbers. It reads a new site's raw
    observation, with or without the totals.
    """

    def __init__(self, envs: VecEnv, scale: float = 1.0) -> None:
        super().__init__(envs)
        self._scale, self._shows_totals = scale, _shows_totals(envs)

    def reset(self) -> Any:
        observations = self.venv.reset()
        self._with_totals = np.array(observations)
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        rewards = self._scale * (1 + rewards / self._rough_costs())
        before, self._with_totals = self._with_totals, np.array(observations)
        if not self._shows_totals:
            self._with_totals[~done, FIRST_TOTAL:] += before[~done, FIRST_TOTAL:]
        return observations, rewards, done, infos

    def _rough_costs(self) -> Any:
        """Volunteers for the load and a square-root margin, a queue in proportion to the load, and one rejection."""
        site = estimate_sites(self._with_totals)
        loads = site["arrival_rate"] / site["service_rate"]
        hourly = (loads * (1 + 1.5 * site["holding_cost"])).sum(axis=1) + 2 * np.sqrt(loads.sum(axis=1))
        return hourly / site["batch_rate"] + site["rejection_cost"]
