"""What the single environments share: seeding, checking actions, counts and rendering."""

from enum import Enum
from typing import Any, Protocol

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from volconv_gym._support import Array, InputError
from volconv_gym.engine import ObservationLayout, Sites, Walks
from volconv_gym.envs._render import RENDER_FPS, RENDER_MODES, Renderer
from volconv_gym.envs._variants import Variant, observation_space
from volconv_gym.scenario import PRESETS, Scenario

StepResult = tuple[Array, float, bool, bool, dict[str, Any]]
_INTEGERS = (int, np.integer, np.bool_)


def refuse_options(options: dict[str, Any] | None) -> None:
    """For the options that an env has no use for, and must not ignore."""
    if options:
        raise InputError(
            f"reset got the unknown options {list(options)}. Choose the scenario in gym.make; only "
            f'VolunteerConvergenceNewSite-v0 takes a scenario at reset, as options={{"scenario": mine}}'
        )


class Renders(Protocol):
    """``notice`` is called after every change."""

    def notice(self) -> None: ...
    def render(self, index: int) -> Any: ...
    def close(self) -> None: ...


def _plain_value(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.value
    return value.item() if isinstance(value, np.generic) else value


class EnvBase:
    """What all envs share. It keeps the spec fit for JSON, as datasets need, whatever form the arguments had."""

    _actions: int
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """The spec that made this env."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            plain = {name: _plain_value(value) for name, value in spec.kwargs.items()}
            spec.kwargs = plain | self._plain_arguments(spec.kwargs)
        self._spec = spec

    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Those of the env's arguments that JSON could not hold, as plain data."""
        raise NotImplementedError

    @property
    def _action_range(self) -> str:
        """For messages."""
        return f"from 0 to {self._actions - 1}"


class HasScenario:
    """What a scenario's single and vector envs share."""

    _sites: Sites
    _actions: int
    # Wrappers tell by this that the env is not a model's.
    _model = None

    @property
    def scenario(self) -> Scenario:
        """The site's numbers."""
        return self._sites.scenario_at(0)

    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        # A file's name is not enough, since the file may change or go.
        if arguments.get("scenario") in (None, *PRESETS):
            return {}
        return {"scenario": self.scenario.to_dict()}

    @property
    def _action_range(self) -> str:
        return "0 (reject) or 1 (admit)" if self._actions == 2 else f"from 0 (reject) to {self._actions - 1}"


class CompiledEnv(EnvBase, gym.Env[Array, Any]):
    """A single env over compiled state."""

    def __init__(
        self,
        sites: Sites | Walks,
        renderer: Renders,
        space: Box,
        actions: int,
        render_mode: str | None,
        reset_info: bool,
    ) -> None:
        self.metadata = dict(self.metadata)
        self.render_mode = render_mode
        self._reset_info = bool(reset_info)
        self.observation_space = space
        self.action_space = gym.spaces.Discrete(actions)
        self._actions = actions
        self._sites, self._renderer = sites, renderer
        self._seeded_from: np.random.Generator | None = None
        self._is_running = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=int(seed) if isinstance(seed, np.integer) else seed)
        if self._seeded_from is not self.np_random:
            self._seeded_from = self.np_random
            self._sites.seed_from(0, self.np_random)
        observation = self._restart()
        self._is_running = True
        self._renderer.notice()
        return observation, self._info_at_reset() if self._reset_info else {}

    def _info_at_reset(self) -> dict[str, Any]:
        return {"cost": 0.0, "hours": 0.0}

    def _restart(self) -> Array:
        raise NotImplementedError

    def _checked(self, action: Any) -> int:
        """The action as an int that is safe to hand to a kernel."""
        if not self._is_running:
            raise ResetNeeded("call reset() before step(), and again after an episode terminates")
        if isinstance(action, np.ndarray) and action.size == 1:
            action = action.item()
        if isinstance(action, _INTEGERS) and 0 <= action < self._actions:
            return int(action)
        raise InputError(f"the action must be an integer, {self._action_range}; got {action!r}")

    def _state_row(self) -> Array:
        """The head counts that the env now shows, for a wrapper that may sit outside others."""
        return self._sites.count_rows()[0]  # type: ignore[no-any-return]

    def render(self) -> Any:
        if self._seeded_from is None:
            raise ResetNeeded("call reset() before render()")
        return self._renderer.render(0)

    def close(self) -> None:
        self._renderer.close()


class SiteEnv(HasScenario, CompiledEnv):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _variant: Variant
    _sites: Sites

    def __init__(
        self,
        scenario: Scenario,
        layout: ObservationLayout,
        actions: int,
        render_mode: str | None,
        reset_info: bool,
        measures_waits: bool = False,
    ) -> None:
        sites = self._variant.sites(scenario, 1, layout, measures_waits)
        space = observation_space(scenario, layout)
        super().__init__(sites, Renderer(sites, render_mode), space, actions, render_mode, reset_info)
        self._width = layout.width

    @property
    def counts(self) -> dict[str, Any]:
        """Head counts since the episode began; those of customers have an entry per task. Items are counted too."""
        site, tasks = self._sites.state[0], self._sites.layout.tasks
        volunteers = {
            "arrived": "came",
            "rejected": "rejected",
            "left": "left",
            "present": "volunteers",
            "at_door": "door",
        }
        customers = {
            "arrived": "arrived",
            "lost": "lost",
            "served": "served",
            "gave_up": "gave_up",
            "present": "queue",
        }
        counts: dict[str, Any] = {
            "volunteers": {name: int(site[field]) for name, field in volunteers.items()},
            "customers": {name: site[field][:tasks].tolist() for name, field in customers.items()},
        }
        if self._sites.layout.stock:
            items = {"made": "items_made", "thrown_away": "items_thrown_away", "present": "items"}
            counts["items"] = {name: int(site[field]) for name, field in items.items()}
        return counts
