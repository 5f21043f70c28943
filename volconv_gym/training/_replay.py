"""Pass the observations of a simulation through a user's wrappers, as if an env had given them."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import NEW_SITE, ActionMask, observation_space, variant_for
from volconv_gym.evaluation import LAST_STEP
from volconv_gym.scenario import Scenario
from volconv_gym.wrappers import WrappedModel, freeze_statistics, layers_of


class Pipeline:
    """A fresh copy of the wrappers around ``count`` runs.

    Attributes:
        envs: The outermost wrapper.
        steps: How many steps the runs have taken since they started.
    """

    def __init__(
        self, wrapped: WrappedModel, scenario: Scenario, layout: ObservationLayout, count: int, separate: bool
    ) -> None:
        """With ``separate``, each run has Gymnasium wrappers of its own, as those that remember need."""
        actions = getattr(wrapped.model, "action_space", gym.spaces.Discrete(layout.actions))
        self._feed = _Feed(count, lambda: _Echo(scenario, layout, actions), wrapped.wrapper, separate)
        self._env_mask = ActionMask(scenario) if layout.crews else None
        self.envs: VecEnv = wrapped.vec_wrapper(self._feed) if wrapped.vec_wrapper else self._feed
        freeze_statistics(layers_of(self.envs))
        self.steps = 0

    def start(self, rows: Array, masks: Array | None = None) -> Any:
        """What the model is shown at the start of the runs."""
        self._load(rows, masks)
        self.steps = 0
        return self.envs.reset()

    def step(self, actions: Array, rows: Array, last_step: Array, masks: Array | None = None) -> Any:
        """What the model is shown once ``actions`` have led to ``rows``."""
        self._load(rows, masks)
        self._feed.last_step = last_step
        self.steps += 1
        return self.envs.step(actions)[0]

    def masks(self) -> Array:
        """The action masks that the wrappers make of the latest rows."""
        return np.stack(self.envs.env_method("action_masks"))

    def actions_received(self) -> list[int]:
        """Those that reached the first run's env in the latest step."""
        return self._feed.actions_received()

    def _load(self, rows: Array, masks: Array | None) -> None:
        if masks is None and self._env_mask is not None:
            masks = self._env_mask(rows)
        self._feed.rows = rows
        self._feed.masks[:] = True if masks is None else masks


class _Echo(gym.Env[Array, Any]):
    """Gives back whichever observation, cost and hours it has been handed. It has no other values to give."""

    def __init__(self, scenario: Scenario, layout: ObservationLayout, actions: Any) -> None:
        self.observation_space, self.action_space = observation_space(scenario, layout), actions
        self.spec = gym.spec((NEW_SITE if layout.totals else variant_for(scenario)).env_id)
        if not layout.totals:  # at new sites, the scenario is only their shape
            self.scenario = scenario
        self._layout = layout
        self.row, self.mask = self.observation_space.low, np.ones(actions.n, bool)
        self.cost = self.hours = 0.0
        self.actions: list[int] = []

    @property
    def counts(self) -> dict[str, Any]:
        *queues, present, at_door = self.row[: self._layout.batch + 1].astype(int).tolist()
        return {"volunteers": {"present": present, "at_door": at_door}, "customers": {"present": queues}}

    def action_masks(self) -> Array:
        return self.mask.copy()

    def info(self, cost: float, hours: float, mask: Array) -> dict[str, Any]:
        if self._layout.crews:
            return {"cost": cost, "hours": hours, "action_mask": mask.astype(np.int8)}
        return {"cost": cost, "hours": hours}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return self.row.copy(), self.info(0.0, 0.0, self.mask) if self._layout.crews else {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.actions.append(int(action))
        return self.row.copy(), -self.cost, False, False, self.info(self.cost, self.hours, self.mask)


class _Feed(DummyVecEnv):
    """Shows ``rows`` through the Gymnasium wrappers, if there are any."""

    def __init__(self, count: int, make: Callable[[], _Echo], wrapper: Any, separate: bool) -> None:
        self._is_wrapped = wrapper is not None
        self._echoes = [make() for _ in range(count if separate and wrapper else 1)]
        envs = [wrapper(echo) if wrapper else echo for echo in self._echoes]
        super().__init__([lambda: envs[0]])
        copies = count // len(envs)
        self.envs, self._echoes, self.num_envs = envs * copies, self._echoes * copies, count
        self.rows = np.tile(self._echoes[0].row, (count, 1))
        self.masks = np.tile(self._echoes[0].mask, (count, 1))
        self.last_step = np.zeros(count, LAST_STEP)

    def env_method(self, method_name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.masks)
        return super().env_method(method_name, *arguments, **keywords)

    def actions_received(self) -> list[int]:
        return self._echoes[0].actions if self._is_wrapped else self.actions[:1].tolist()

    def reset(self) -> Any:
        if not self._is_wrapped:
            return self.rows.copy()
        return self._batch([result[0] for result in self._through_wrappers(lambda index, env: env.reset())])

    def step_wait(self) -> VecEnvStepReturn:
        never_done = np.zeros(self.num_envs, bool)
        if not self._is_wrapped:
            costs, hours = self.last_step["cost"], self.last_step["hours"]
            infos = list(map(self._echoes[0].info, costs.tolist(), hours.tolist(), self.masks))
            return self.rows.copy(), -costs.astype(np.float32), never_done, infos
        results = self._through_wrappers(lambda index, env: env.step(self.actions[index]))
        shown, rewards, _, _, wrapped_infos = zip(*results, strict=True)
        return self._batch(shown), np.array(rewards, np.float32), never_done, list(wrapped_infos)

    def _through_wrappers(self, call: Callable[[int, gym.Env[Any, Any]], Any]) -> list[Any]:
        results = []
        for index, (echo, env) in enumerate(zip(self._echoes, self.envs, strict=True)):
            echo.row, echo.mask, echo.actions = self.rows[index], self.masks[index], []
            echo.cost, echo.hours = self.last_step[index].tolist()
            results.append(call(index, env))
            self.masks[index] = env.get_wrapper_attr("action_masks")()
        return results

    def _batch(self, observations: Any) -> Any:
        empty: Any = gym.vector.utils.create_empty_array(self.observation_space, len(observations))
        return gym.vector.utils.concatenate(self.observation_space, observations, empty)
