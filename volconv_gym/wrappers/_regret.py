"""The regret of each decision: how much more it costs, in the long run, than the best one would have."""

from functools import lru_cache
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import DictInfoToList

from volconv_gym._support import Array, InputError
from volconv_gym.baselines import solve
from volconv_gym.envs import layout_of
from volconv_gym.exact import is_solvable
from volconv_gym.scenario import Scenario, Trait, consult, crews, has, require

_NEEDS: tuple[Trait, ...] = ("exact", "steady")


def has_regret(scenario: Scenario) -> bool:
    """Whether ``RecordRegret`` takes a scenario."""
    return has(scenario, *_NEEDS) and is_solvable(scenario)


class _Regrets:
    """Rejecting is worth v(x, y) + K·B, and admitting v(x, y + B). Regret is a worth minus the least one."""

    def __init__(self, scenario: Scenario) -> None:
        require(
            scenario, *_NEEDS, by="RecordRegret", otherwise="score the final policy with evaluate or simulate"
        )
        values = solve(scenario).values
        assert values is not None
        layout, self._fee = layout_of(scenario), scenario.volunteers.rejection_cost
        self._values, self._on_site, self._batch = values.flatten(), layout.volunteers, layout.batch
        self._crews = layout.crew_columns if layout.crews else slice(layout.volunteers, layout.volunteers + 1)
        strides = np.cumprod([1, *values.shape[:0:-1]])[::-1]
        self._crew_strides = strides[layout.tasks :]
        self._strides = np.zeros(layout.counts, np.int64)
        self._strides[: layout.tasks], self._strides[self._crews] = (
            strides[: layout.tasks],
            self._crew_strides,
        )
        self._crew_caps = np.array([crew.cap for crew in crews(scenario)])
        self._max_on_site = scenario.volunteers.max_on_site or self._crew_caps.sum()
        self.actions = layout.actions

    def __call__(self, rows: Array, actions: Array) -> Array:
        states, sizes = rows @ self._strides, rows[:, self._batch, None]
        fits = (rows[:, self._crews] + sizes <= self._crew_caps) & (
            rows[:, self._on_site, None] + sizes <= self._max_on_site
        )
        # A batch that does not fit is rejected, whatever the action.
        moves = np.zeros((len(rows), self.actions), np.int64)
        moves[:, 1:] = fits * sizes * self._crew_strides
        worths = self._values[states[:, None] + moves] + self._fee * sizes * (moves == 0)
        return np.asarray(worths[np.arange(len(rows)), actions] - worths.min(axis=1))


# The many envs of one training share a solve.
_regrets_of = lru_cache(maxsize=8)(_Regrets)


def _check_wrappers(env: Any) -> None:
    while isinstance(env, gym.Wrapper | VectorWrapper):
        if isinstance(env, gym.ActionWrapper | VectorActionWrapper):
            raise InputError("RecordRegret must see the env's own actions; put it inside the action wrapper")
        if isinstance(env, DictInfoToList):
            raise InputError("RecordRegret adds to a dict of infos; put it inside DictInfoToList")
        env = env.env
    for single in getattr(env, "envs", ()):
        _check_wrappers(single)


def _regrets_for(env: Any, scenario: Any, action_space: Any) -> _Regrets:
    if not isinstance(scenario, Scenario):
        raise InputError("RecordRegret wraps an env of this package, as gym.make or gym.make_vec gives it")
    _check_wrappers(env)
    consult(scenario, "solved")
    regrets = _regrets_of(scenario)
    if action_space.n != regrets.actions:
        raise InputError("regret is that of admitting and rejecting; leave out allocate=True")
    return regrets


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds ``info["regret"]`` to each step: the long-run cost of the action above that of the best action.

    For any way of choosing actions, the batch rate × the mean regret per step is the cost per hour above the
    optimum. It takes a single or a vector env on an exact scenario without a horizon, and reads the true state,
    so observation and reward wrappers may sit on either side of it, and so may ``Autoreset``: a step that only
    resets has no regret. Making it solves the scenario.
    """

    def __new__(cls, env: Any = None) -> Any:
        """A vector env needs a wrapper of another base class."""
        return _RecordVectorRegret(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        self._regrets = _regrets_for(
            env, getattr(getattr(env, "unwrapped", None), "scenario", None), env.action_space
        )
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._sites = env.unwrapped._sites

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """As the env's. If its info has a step's keys, it has a regret of 0 too."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0} if "cost" in info else info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """As the env's, with the action's regret in ``info``."""
        rows, before = self._sites.count_rows(), self._sites.answers
        observation, reward, terminated, truncated, info = self.env.step(action)
        steps = self._sites.answers - before
        if steps > 1:
            raise InputError(
                "RecordRegret must see every step; put it inside the wrapper that repeats actions"
            )
        # On a step that only resets, the action is ignored and may be anything.
        regret = self._regrets(rows, np.asarray(action, np.int64).reshape(1))[0] if steps else 0.0
        return observation, reward, terminated, truncated, info | {"regret": float(regret)}


class _RecordVectorRegret(VectorWrapper):  # not generic in Gymnasium 1.1
    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        base: Any = env.unwrapped
        self._is_native = hasattr(base, "_state_rows")
        scenarios = {base.scenario} if self._is_native else set(base.get_attr("scenario"))
        if len(scenarios) > 1:
            raise InputError("these envs have different scenarios; wrap each single env in RecordRegret")
        self._regrets = _regrets_for(env, scenarios.pop(), env.single_action_space)
        self.autoreset_mode = RealSteps(env).mode

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        _add_beside_cost(infos, np.zeros(self.num_envs))
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        base: Any = self.unwrapped
        rows = base._state_rows() if self._is_native else np.array(base.call("_state_row"))
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        regrets = self._regrets(rows, np.asarray(actions, np.int64))
        # As with its cost, the regret of a last step moves to `final_info` if the env starts again at once.
        _add_beside_cost(infos, regrets)
        _add_beside_cost(infos.get("final_info", {}), regrets)
        return observations, rewards, terminated, truncated, infos


def _add_beside_cost(infos: dict[str, Any], regrets: Array) -> None:
    """A step that only resets takes no time, and has no regret."""
    if "_cost" in infos:
        infos |= {"regret": regrets * (infos["hours"] > 0), "_regret": infos["_cost"].copy()}


class RealSteps:
    """Follows which envs of a vector env will take a step at the next call, and which will only start again."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        # Wrappers repeat this as an attribute, where TorchRL looks for it.
        self.mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self.next = np.ones(env.num_envs, bool)

    def notice_reset(self, options: dict[str, Any] | None) -> None:
        mask = np.asarray((options or {}).get("reset_mask", True))
        if mask.dtype == bool and mask.shape in ((), self.next.shape):  # the env refuses any other
            self.next = self.next | mask

    def notice_step(self, done: Array) -> None:
        self.next = ~(done & (self.mode is AutoresetMode.NEXT_STEP))
