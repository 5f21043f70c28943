"""Show a model's wrappers the observations that ``predict`` is given.

A real env cannot do that, since it goes its own way. ``evaluate`` asks about states that no run may ever reach, and
the caller of ``predict`` has an env of their own.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import NEW_SITE, observation_space, variant_for
from volconv_gym.scenario import Scenario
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
        self.envs = [_Given(scenario, layout, observations, actions) for _ in range(count)]
        self.stack = Stack(self.envs, wrapped, DummyVecEnv)
        self.steps = 0

    def start(self, rows: Array, masks: Array) -> Any:
        """What the model is shown at the start of the runs."""
        for env, row, mask in zip(self.envs, rows, masks, strict=True):
            env.row, env.mask = row, mask
        self.steps = 0
        return self._scaled(self.stack.reset())

    def step(self, actions: Array, rows: Array, masks: Array, last_step: Array) -> Any:
        """What the model is shown once ``actions`` have led to ``rows``."""
        for env, row, mask, step in zip(self.envs, rows, masks, last_step.tolist(), strict=True):
            env.row, env.mask, env.last_step, env.actions = row, mask, step, []
        self.steps += 1
        return self._scaled(self.stack.step(actions))

    def _scaled(self, inputs: Any) -> Any:
        return inputs if self.stack.scaler is None else self.stack.scaler.normalize_obs(inputs)


class _Given(gym.Env[Array, Any]):
    """Passes on the observation, the mask, and the cost and hours of a step. It has no other values to give."""

    def __init__(
        self, scenario: Scenario, layout: ObservationLayout, observations: Any, actions: Any
    ) -> None:
        self.observation_space, self.action_space, self._layout = observations, actions, layout
        self.spec = gym.spec((NEW_SITE if layout.totals else variant_for(scenario)).env_id)
        if not layout.totals:  # at new sites, the scenario is only their shape
            self.scenario = scenario
        self.row, self.mask, self.last_step = observations.low.copy(), np.ones(actions.n, bool), (0.0, 0.0)
        self.actions: list[int] = []

    @property
    def counts(self) -> dict[str, Any]:
        *queues, present, at_door = self.row[: self._layout.batch + 1].astype(int).tolist()
        return {"volunteers": {"present": present, "at_door": at_door}, "customers": {"present": queues}}

    def action_masks(self) -> Array:
        return self.mask.copy()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return self.row.copy(), self._info(0.0, 0.0) if self._layout.crews else {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.actions.append(int(action))
        cost, hours = self.last_step
        return self.row.copy(), -cost, False, False, self._info(cost, hours)

    def _info(self, cost: float, hours: float) -> dict[str, Any]:
        if self._layout.crews:
            return {"cost": cost, "hours": hours, "action_mask": self.mask.astype(np.int8)}
        return {"cost": cost, "hours": hours}
