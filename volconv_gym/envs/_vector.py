"""The native vector environments: many sites, one kernel call."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from volconv_gym._support import Array, InputError, whole_number
from volconv_gym._support.resources import usable_cores
from volconv_gym.engine import COST, ENDED, HOLD, HOURS, RESTART, REWARD
from volconv_gym.envs import _variants
from volconv_gym.envs._base import PlainSpec, describe_actions, refuse_options
from volconv_gym.envs._objectives import HasObjective, Objective, check_objective
from volconv_gym.envs._render import RENDER_FPS, RENDER_MODES, Renderer
from volconv_gym.scenario import ScenarioLike, events_per_step

# Waking a thread costs about as much as this many events.
_EVENTS_PER_THREAD = 25_000
# The observations, the rewards, which episodes terminated, and the entries of `info` by key.
VectorStepResult = tuple[Array, Array, Array, dict[str, Array]]


class BatchVectorEnv(HasObjective, PlainSpec, VectorEnv[Array, Array, Array]):
    """Gives the same trajectories as ``SyncVectorEnv`` over the single environment, in every autoreset mode.

    Besides the single environment's arguments it takes ``autoreset_mode`` and ``threads`` (by default, as
    many as there is enough work for). Results do not depend on ``threads``.
    """

    _variant: _variants.Variant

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
        self.num_envs = whole_number("num_envs", num_envs, 1)
        loaded = self._variant.load(scenario, low_variance)
        check_objective(objective, loaded)
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": RENDER_MODES,
            "render_fps": RENDER_FPS,
            "autoreset_mode": self.autoreset_mode,
        }
        layout = self._variant.layout(loaded, outlook)
        self._actions = layout.actions
        self._mask = _variants.ActionMask(loaded) if layout.crews else None
        self._reset_info = bool(reset_info) or layout.crews
        self.single_observation_space = _variants.observation_space(loaded, layout)
        self.single_action_space = Discrete(layout.actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        if threads is None:
            worthwhile = int(self.num_envs * events_per_step(loaded) / _EVENTS_PER_THREAD)
            threads = max(min(worthwhile, usable_cores()), 1)
        self._threads = min(whole_number("threads", threads, 1), self.num_envs)
        # To gym.make, −1 means no limit.
        unlimited = max_episode_steps in (None, -1)
        self._step_limit = np.inf if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self._low_variance = bool(low_variance)
        self._sites = self._variant.sites(loaded, self.num_envs, layout, objective == "on_time")
        self._choose_objective(objective, self._low_variance)
        self._renderer = Renderer(self._sites, render_mode)
        self._steps = np.zeros(self.num_envs, np.int64)
        self._is_seeded = np.zeros(self.num_envs, bool)
        self._is_done = np.zeros(self.num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        refuse_options(options)
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        if not (mask | self._is_seeded).all():
            raise ResetNeeded("reset every environment once before using reset_mask")
        seeds = self._seeds(seed)
        for index in np.flatnonzero(mask).tolist():
            if seeds[index] is not None or not self._is_seeded[index]:
                self._sites.seed_from(index, seeding.np_random(seeds[index])[0])
        self._is_seeded |= mask
        observations, _, _, entries = self._restart(mask)
        zeros = {key: np.zeros_like(values) for key, values in entries.items()}
        return observations, self._infos(zeros, observations, mask & self._reset_info)

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            return range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise InputError(f"seed must be one integer or a list of {self.num_envs}; got {len(seed)} seeds")
        return [int(one) if isinstance(one, np.integer) else one for one in seed]

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        commands = self._checked(actions)
        stepped = ~self._is_done
        commands[self._is_done] = RESTART
        observations, rewards, terminated, entries = self._run(commands)
        self._steps = (self._steps + 1) * stepped
        truncated = self._steps >= self._step_limit
        done = self._is_done = terminated | truncated
        infos = self._infos(entries, observations, stepped | self._reset_info)
        if self.autoreset_mode is AutoresetMode.SAME_STEP and done.any():
            final = np.full(self.num_envs, None, object)
            for index in np.flatnonzero(done):
                final[index] = observations[index]
            final_infos = self._infos(_kept(entries, done), observations, done.copy())
            observations = self._restart(done)[0]
            infos = self._infos(_kept(entries, ~done), observations, ~done | self._reset_info)
            infos |= {"final_obs": final, "_final_obs": done.copy()}
            infos |= {"final_info": final_infos, "_final_info": done.copy()}
        return observations, rewards, terminated, truncated, infos

    def _checked(self, actions: Array) -> Array:
        if not self._is_seeded.all():
            raise ResetNeeded("call reset() before step()")
        if self.autoreset_mode is AutoresetMode.DISABLED and self._is_done.any():
            raise ResetNeeded("an episode has ended; call reset(options={'reset_mask': done}) before step()")
        actions = np.asarray(actions)
        is_whole = actions.shape == (self.num_envs,) and actions.dtype.kind in "biu"
        if not (is_whole and actions.min() >= 0 and actions.max() < self._actions):
            raise InputError(
                f"actions must be {self.num_envs} integers, {describe_actions(self._actions)}; got {actions!r}"
            )
        return actions.astype(np.int64)

    def _restart(self, mask: Array) -> VectorStepResult:
        self._steps[mask] = 0
        self._is_done = self._is_done & ~mask
        return self._run(np.where(mask, RESTART, HOLD))

    def _run(self, commands: Array) -> VectorStepResult:
        observations, results = self._sites.step(commands, self._low_variance, self._threads)
        self._renderer.notice()
        rewards, entries = results[REWARD], {"cost": results[COST], "hours": results[HOURS]}
        if self._payer is not None:
            rewards, own_entries = self._payer.pay(commands, rewards)
            entries |= own_entries
        return observations, rewards, results[ENDED] > 0, entries

    def _infos(self, entries: dict[str, Array], observations: Array, present: Array) -> dict[str, Any]:
        """The infos of the envs that ``present`` marks, as ``SyncVectorEnv`` would gather them."""
        if not present.any():
            return {}
        infos = {}
        for key, values in entries.items():
            infos[key], infos[f"_{key}"] = values, present.copy()
        if self._mask is not None:
            masks = self._mask(observations) & present[:, None]
            infos |= {"action_mask": masks.view(np.int8), "_action_mask": present.copy()}
        return infos

    def _state_rows(self) -> Array:
        """The head counts that the envs now show, for a wrapper that may sit outside others."""
        return self._sites.count_rows()

    def render(self) -> tuple[Any, ...] | None:
        if not self._is_seeded.all():
            raise ResetNeeded("call reset() before render()")
        if self.render_mode in (None, "human"):
            return None
        return tuple(self._renderer.render(index) for index in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        if hasattr(self, "_renderer"):  # Gymnasium also closes an env whose arguments were refused
            self._renderer.close()


def _kept(entries: dict[str, Array], mask: Array) -> dict[str, Array]:
    """With zeros for the envs that ``mask`` does not mark."""
    return {key: np.where(mask, values.T, 0).T for key, values in entries.items()}


class StandardVectorEnv(BatchVectorEnv):
    _variant = _variants.STANDARD


class WeibullVectorEnv(BatchVectorEnv):
    _variant = _variants.WEIBULL


class SurgeVectorEnv(BatchVectorEnv):
    _variant = _variants.SURGE


class AssignVectorEnv(BatchVectorEnv):
    _variant = _variants.ASSIGN

    def action_masks(self) -> Array:
        """A row of booleans for each env, as the single env gives."""
        assert self._mask is not None
        return self._mask(self._state_rows())
