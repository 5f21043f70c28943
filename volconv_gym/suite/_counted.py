"""Envs that stand in for a task's bare envs, and count their steps. Even ``unwrapped`` cannot get past them."""

import os
import threading
from collections.abc import Callable
from typing import Any, SupportsFloat

import gymnasium as gym
from gymnasium.vector import VectorEnv

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.wrappers import RealSteps

# For a last rollout, a budget may be passed by this share or by this many steps, whichever is more.
_SLACK_SHARE, _SLACK_STEPS = 0.05, 2_048
_CURVE_POINTS = 10
_ONE_PROCESS = (
    "a task's envs must stay in the task's own process, which counts their steps; use task.make_vec_env, "
    "which is faster too"
)
# A function to an env's real seed, from the seed that the learner gives (or None) and the env's index in a vector.
Seeder = Callable[[int | None, int], int]


class BudgetError(RuntimeError):
    """A task's envs were asked for more steps than the budget allows. The step was not taken."""


class Budget:
    """Tracks the steps of all the envs of one task, their regret, and whether the learner read ``counts``."""

    def __init__(self, steps: int) -> None:
        self._steps, self._most = steps, steps + max(int(_SLACK_SHARE * steps), _SLACK_STEPS)
        self.process, self._lock = os.getpid(), threading.Lock()
        self.used, self.regret, self.showed_counts = 0, 0.0, False
        # The steps and the total regret so far, at each tenth of the budget.
        self.curve: list[tuple[int, float]] = []
        self.advance: Advance = unwatched

    def require(self, steps: int) -> None:
        if os.getpid() != self.process:
            raise BudgetError(_ONE_PROCESS)
        if self.used + steps > self._most:
            raise BudgetError(
                f"{self.used:,} steps are used and {steps:,} more were asked for, but a budget of "
                f"{self._steps:,} allows at most {self._most:,}. Every env of the task counts, including "
                "those for evaluation. Use smaller rollouts."
            )

    def spend(self, steps: int, regret: float) -> None:
        with self._lock:
            before = self.used
            self.used += steps
            self.regret += regret
            if self.used * _CURVE_POINTS // self._steps > before * _CURVE_POINTS // self._steps:
                self.curve.append((self.used, self.regret))
        self.advance(self.used)

    def __deepcopy__(self, memo: Any) -> "Budget":
        return self  # a copy of an env draws on the same budget

    def __reduce__(self) -> Any:
        raise BudgetError(_ONE_PROCESS)


class _Counted:
    """Counts steps against a budget. It takes the regret out of ``info``, since that reveals the optimum."""

    def __init__(self, env: Any, budget: Budget, seeder: Seeder) -> None:
        self._env, self._budget, self._seeder, self._is_seeded = env, budget, seeder, False
        self.metadata, self.render_mode, self.spec = env.metadata, env.render_mode, env.unwrapped.spec
        env.action_space.seed(seeder(None, 2**32))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_env" not in vars(self):
            raise AttributeError(name)
        if name == "counts":
            self._budget.showed_counts = True
        return getattr(self._env.unwrapped, name)

    def _own_seed(self, seed: int | None, place: int) -> int | None:
        return None if seed is None and self._is_seeded else self._seeder(seed, place)

    def render(self) -> Any:
        return self._env.render()

    def close(self, **keywords: Any) -> None:
        self._env.close()


class CountedEnv(_Counted, gym.Env[Any, Any]):
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        observation, info = self._env.reset(seed=self._own_seed(seed, 0), options=options)
        self._is_seeded = True
        info.pop("regret", None)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._budget.require(1)
        result: tuple[Any, SupportsFloat, bool, bool, dict[str, Any]] = self._env.step(action)
        self._budget.spend(1, result[4].pop("regret", 0.0))
        return result


class CountedVectorEnv(_Counted, VectorEnv):  # not generic in Gymnasium 1.1
    def __init__(self, env: Any, budget: Budget, seeder: Seeder) -> None:
        super().__init__(env, budget, seeder)
        self._steps = RealSteps(env)
        self.autoreset_mode = self._steps.mode

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        if not hasattr(seed, "__len__"):
            seed = [None if seed is None else seed + place for place in range(self.num_envs)]
        self._steps.notice_reset(options)
        seeds = [self._own_seed(one, place) for place, one in enumerate(seed)]
        observations, infos = self._env.reset(seed=seeds, options=options)
        self._is_seeded = True
        _take_regret(infos)
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        steps = int(self._steps.next.sum())
        self._budget.require(steps)
        result: tuple[Any, Array, Array, Array, dict[str, Any]] = self._env.step(actions)
        self._steps.notice_step(result[2] | result[3])
        self._budget.spend(steps, _take_regret(result[4]) + _take_regret(result[4].get("final_info", {})))
        return result


def _take_regret(infos: dict[str, Any]) -> float:
    return 0.0 if infos.pop("_regret", None) is None else float(infos.pop("regret").sum())
