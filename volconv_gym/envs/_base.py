"""What the single environments share: seeding, checking actions, counts and rendering."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from volconv_gym._support import Array, InputError
from volconv_gym.engine import Sites
from volconv_gym.envs._render import RENDER_FPS, RENDER_MODES, Renderer
from volconv_gym.envs._variants import Variant, observation_space
from volconv_gym.scenario import Scenario

StepResult = tuple[Array, float, bool, bool, dict[str, Any]]


def refuse_options(options: dict[str, Any] | None) -> None:
    """No env takes options at reset, and none may ignore them."""
    if options:
        raise InputError(f"reset got the unknown options {list(options)}; choose a scenario in gym.make")


class SiteEnv(gym.Env[Array, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _variant: ClassVar[Variant]

    def __init__(self, scenario: Scenario, actions: int, render_mode: str | None) -> None:
        self.scenario = scenario
        self.metadata = dict(self.metadata)
        self.render_mode = render_mode
        layout = self._variant.layout(scenario)
        self.observation_space = observation_space(scenario, layout)
        self.action_space = gym.spaces.Discrete(actions)
        self._actions = actions
        self._width = layout.width
        self._sites = Sites(scenario, 1, layout)
        self._renderer = Renderer(self._sites, render_mode)
        self._seeded_from: np.random.Generator | None = None
        self._is_running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=seed)
        if self._seeded_from is not self.np_random:
            self._seeded_from = self.np_random
            self._sites.seed_from(0, self.np_random)
        observation = self._restart()
        self._is_running = True
        self._renderer.notice()
        return observation, {}

    def _restart(self) -> Array:
        raise NotImplementedError

    def _checked(self, action: Any) -> int:
        """The action as an int that is safe to hand to a kernel."""
        if not self._is_running:
            raise ResetNeeded("call reset() before step(), and again after an episode terminates")
        if isinstance(action, np.ndarray) and action.size == 1:
            action = action.item()
        if isinstance(action, int | np.integer | np.bool_) and 0 <= action < self._actions:
            return int(action)
        meaning = "0 (reject) or 1 (admit)" if self._actions == 2 else f"from 0 to {self._actions - 1}"
        raise InputError(f"the action must be an integer, {meaning}; got {action!r}")

    @property
    def counts(self) -> dict[str, Any]:
        """Head counts since the episode began; those of customers have an entry per task."""
        site, tasks = self._sites.state[0], len(self.scenario.tasks)
        volunteers = {
            "arrived": "came",
            "rejected": "rejected",
            "left": "left",
            "present": "volunteers",
            "at_door": "door",
        }
        customers = {"arrived": "arrived", "lost": "lost", "served": "served", "present": "queue"}
        return {
            "volunteers": {name: int(site[field]) for name, field in volunteers.items()},
            "customers": {name: site[field][:tasks].tolist() for name, field in customers.items()},
        }

    def render(self) -> Any:
        if self._seeded_from is None:
            raise ResetNeeded("call reset() before render()")
        return self._renderer.render(0)

    def close(self) -> None:
        self._renderer.close()
