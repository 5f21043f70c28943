"""What the native vector environments share: seeding, checking actions, autoreset and infos."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Discrete
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from volconv_gym._support import Array, InputError, whole_number
from volconv_gym._support.resources import usable_cores
from volconv_gym.engine import HOLD, RESTART, Sites, Walks
from volconv_gym.envs._base import EnvBase, Renders, refuse_options
from volconv_gym.envs._render import RENDER_FPS

# Waking a thread costs about as much as this many events.
_EVENTS_PER_THREAD = 25_000
# The observations, the rewards, which episodes terminated, and the entries of `info` by key.
VectorStepResult = tuple[Array, Array, Array, dict[str, Array]]


class CompiledVectorEnv(EnvBase, VectorEnv[Array, Array, Array]):
    """Gives the same trajectories as ``SyncVectorEnv`` over the single environment, in every autoreset mode."""

    _sites: Sites | Walks
    _renderer: Renders

    def __init__(
        self,
        num_envs: int,
        render_mode: str | None,
        render_modes: list[str],
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1)
        self.render_mode = render_mode
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {
            "render_modes": render_modes,
            "render_fps": RENDER_FPS,
            "autoreset_mode": self.autoreset_mode,
        }
        # To gym.make, −1 means no limit.
        unlimited = max_episode_steps in (None, -1)
        self._step_limit = np.inf if unlimited else whole_number("max_episode_steps", max_episode_steps, 1)
        self._steps = np.zeros(self.num_envs, np.int64)
        self._is_seeded = np.zeros(self.num_envs, bool)
        self._is_done = np.zeros(self.num_envs, bool)

    def _choose_spaces(self, space: Box, actions: int, reset_info: bool) -> None:
        self._actions, self._reset_info = actions, reset_info
        self.single_observation_space, self.single_action_space = space, Discrete(actions)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def _choose_threads(self, threads: int | None, events_per_step: float) -> None:
        if threads is None:
            worthwhile = int(self.num_envs * events_per_step / _EVENTS_PER_THREAD)
            threads = max(min(worthwhile, usable_cores()), 1)
        self._threads = min(whole_number("threads", threads, 1), self.num_envs)

    def _run(self, commands: Array) -> VectorStepResult:
        """Give each env its command: an action, ``RESTART`` or ``HOLD``."""
        raise NotImplementedError

    def _masks(self, observations: Array) -> Array | None:
        """The action masks that go with the latest observations, if this env has masks."""
        raise NotImplementedError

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
                f"actions must be {self.num_envs} integers, {self._action_range}; got {actions!r}"
            )
        return actions.astype(np.int64)

    def _restart(self, mask: Array) -> VectorStepResult:
        self._steps[mask] = 0
        self._is_done = self._is_done & ~mask
        return self._run(np.where(mask, RESTART, HOLD))

    def _infos(self, entries: dict[str, Array], observations: Array, present: Array) -> dict[str, Any]:
        """The infos of the envs that ``present`` marks, as ``SyncVectorEnv`` would gather them."""
        if not present.any():
            return {}
        infos = {}
        for key, values in entries.items():
            infos[key], infos[f"_{key}"] = values, present.copy()
        if (masks := self._masks(observations)) is not None:
            masks = masks.copy()
            masks[np.flatnonzero(~present)] = False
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
