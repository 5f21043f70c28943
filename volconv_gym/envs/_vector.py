"""The scenarios' native vector environments: many sites, one kernel call."""

import math
from typing import Any

from gymnasium.vector import AutoresetMode

from volconv_gym._registry import SteadyLimit
from volconv_gym._support import Array
from volconv_gym.engine import COST, ENDED, HOURS, REWARD, Sites
from volconv_gym.envs import _variants
from volconv_gym.envs._autoreset import CompiledVectorEnv, VectorStepResult
from volconv_gym.envs._base import HasScenario
from volconv_gym.envs._objectives import HasObjective, Objective, check_objective
from volconv_gym.envs._render import RENDER_MODES, Renderer
from volconv_gym.scenario import ScenarioLike, events_per_step


class BatchVectorEnv(HasObjective, HasScenario, CompiledVectorEnv):
    """Gives the same trajectories as ``SyncVectorEnv`` over the single environment, in every autoreset mode.

    Besides the single environment's arguments it takes ``autoreset_mode`` and ``threads`` (by default, as
    many as there is enough work for). Results do not depend on ``threads``.
    """

    _variant: _variants.Variant
    _sites: Sites

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        low_variance: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        *,
        outlook: bool = True,
        reset_info: bool = False,
        objective: Objective = "total",
    ) -> None:
        loaded = self._variant.load(scenario, low_variance)
        if loaded.horizon is not None and isinstance(max_episode_steps, SteadyLimit):
            max_episode_steps = None
        super().__init__(num_envs, render_mode, RENDER_MODES, max_episode_steps, autoreset_mode)
        check_objective(objective, loaded)
        layout = self._variant.layout(loaded, outlook)
        self._mask = _variants.ActionMask(loaded) if layout.crews else None
        space = _variants.observation_space(loaded, layout)
        self._choose_spaces(space, layout.actions, bool(reset_info) or layout.crews)
        self._choose_threads(threads, events_per_step(loaded))
        self._low_variance = bool(low_variance)
        self._sites = self._variant.sites(loaded, self.num_envs, layout, objective == "on_time")
        self._choose_objective(objective, self._low_variance)
        self._renderer = Renderer(self._sites, render_mode)

    def _run(self, commands: Array) -> VectorStepResult:
        observations, results = self._sites.step(commands, self._low_variance, self._threads)
        self._renderer.notice()
        rewards, entries = results[REWARD], {"cost": results[COST], "hours": results[HOURS]}
        if self._payer is not None:
            rewards, own_entries = self._payer.pay(commands, rewards)
            entries |= own_entries
        return observations, rewards, results[ENDED] > 0, entries

    def _masks(self, observations: Array) -> Array | None:
        return None if self._mask is None else self._mask(observations)


class StandardVectorEnv(BatchVectorEnv):
    _variant = _variants.STANDARD


class WeibullVectorEnv(BatchVectorEnv):
    _variant = _variants.WEIBULL


class SurgeVectorEnv(BatchVectorEnv):
    _variant = _variants.SURGE


class AssignVectorEnv(BatchVectorEnv):
    _variant = _variants.ASSIGN

    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """JSON would turn the id's ``SteadyLimit`` into a plain one, which does cut a day short."""
        no_limit = {"max_episode_steps": -1} if math.isinf(self._step_limit) else {}
        return super()._plain_arguments(arguments) | no_limit

    def action_masks(self) -> Array:
        """A row of booleans for each env, as the single env gives."""
        assert self._mask is not None
        return self._mask(self._state_rows())
