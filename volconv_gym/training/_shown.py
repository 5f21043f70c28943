"""Show a model's wrappers the observations that ``predict`` is given.

A real env cannot do that, since it goes its own way. ``evaluate`` asks about states that no run may ever reach, and
the caller of ``predict`` has an env of their own.
"""

from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import NEW_SITE, observation_space, variant_for
from volconv_gym.evaluation import LAST_STEP
from volconv_gym.scenario import Scenario
from volconv_gym.training._vec_env import separate_envs
from volconv_gym.wrappers import Stack, WrappedModel


class ShownRuns:
    """A fresh ``Stack`` of wrappers, with a run for each row that it is given.

    Attributes:
        steps: How many steps the runs have taken since they started.
    """

    def __init__(
        self, wrapped: WrappedModel, scenario: Scenario, layout: ObservationLayout, actions: Any, count: int
    ) -> None:
        observations = observation_space(scenario, layout)
        rows, masks = np.tile(observations.low, (count, 1)), np.ones((count, actions.n), bool)
        self._shown = _Shown(layout, rows, masks, np.zeros(count, LAST_STEP))
        spec = gym.spec((NEW_SITE if layout.totals else variant_for(scenario)).env_id)
        self.envs = [
            _Given(self._shown, index, scenario, spec, observations, actions) for index in range(count)
        ]
        self.stack = Stack(self.envs, wrapped, separate_envs if wrapped.wrapper else _AllGiven)
        self.steps = 0

    def start(self, rows: Array, masks: Array) -> Any:
        """What the model is shown at the start of the runs."""
        self._shown.rows, self._shown.masks = rows, masks
        self.steps = 0
        return self._scaled(self.stack.reset())

    def step(self, actions: Array, rows: Array, masks: Array, last_step: Array) -> Any:
        """What the model is shown once ``actions`` have led to ``rows``."""
        self._shown.rows, self._shown.masks, self._shown.last_step = rows, masks, last_step
        self.first_actions.clear()
        self.steps += 1
        return self._scaled(self.stack.step(actions))

    @property
    def first_actions(self) -> list[int]:
        """The actions that reached the first run's env in the latest step."""
        return self._shown.first_actions

    def _scaled(self, inputs: Any) -> Any:
        return inputs if self.stack.scaler is None else self.stack.scaler.normalize_obs(inputs)


@dataclass
class _Shown:
    """What the envs of all runs now give, with a row for each run."""

    layout: ObservationLayout
    rows: Array
    masks: Array
    last_step: Array
    first_actions: list[int] = field(default_factory=list)

    def info(self, index: int, cost: float, hours: float) -> dict[str, Any]:
        if self.layout.crews:
            return {"cost": cost, "hours": hours, "action_mask": self.masks[index].astype(np.int8)}
        return {"cost": cost, "hours": hours}


class _Given(gym.Env[Array, Any]):
    """Passes on the observation, the mask, and the cost and hours of a step. It has no other values to give."""

    def __init__(
        self, shown: _Shown, index: int, scenario: Scenario, spec: Any, observations: Any, actions: Any
    ) -> None:
        self._shown, self._index = shown, index
        self.spec, self.observation_space, self.action_space = spec, observations, actions
        if not shown.layout.totals:  # at new sites, the scenario is only their shape
            self.scenario = scenario

    @property
    def counts(self) -> dict[str, Any]:
        *queues, present, at_door = self._row()[: self._shown.layout.batch + 1].astype(int).tolist()
        return {"volunteers": {"present": present, "at_door": at_door}, "customers": {"present": queues}}

    def action_masks(self) -> Array:
        return np.array(self._shown.masks[self._index])

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return self._row(), self._shown.info(self._index, 0.0, 0.0) if self._shown.layout.crews else {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._index == 0:
            self._shown.first_actions.append(int(action))
        cost, hours = self._shown.last_step.item(self._index)
        return self._row(), -cost, False, False, self._shown.info(self._index, cost, hours)

    def _row(self) -> Array:
        return np.array(self._shown.rows[self._index])


class _AllGiven(DummyVecEnv):
    """For envs in no Gymnasium wrappers. It passes on all rows at once, which halves the time to score a model."""

    def __init__(self, makers: list[Any]) -> None:
        super().__init__(makers)
        self._shown: _Shown = self.get_attr("_shown", 0)[0]

    def reset(self) -> Array:
        if self._shown.layout.crews:
            self.reset_infos = [self._shown.info(index, 0.0, 0.0) for index in range(self.num_envs)]
        return self._shown.rows.astype(np.float32)

    def step_wait(self) -> VecEnvStepReturn:
        shown = self._shown
        shown.first_actions.append(int(self.actions[0]))
        infos = [
            shown.info(index, cost, hours) | {"TimeLimit.truncated": False}
            for index, (cost, hours) in enumerate(shown.last_step.tolist())
        ]
        rewards, never_done = -shown.last_step["cost"].astype(np.float32), np.zeros(self.num_envs, bool)
        return shown.rows.astype(np.float32), rewards, never_done, infos
