"""One run's preset, seed and budget, and the envs that count their steps against it."""

import os
import threading
from importlib import import_module
from itertools import count
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from volconv_gym._support import Array, InputError, check_choice, whole_number
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.envs import variant_for
from volconv_gym.scenario import load_scenario
from volconv_gym.suite._protocol import PRESETS
from volconv_gym.wrappers import RealSteps, RecordRegret, has_regret

# For a last rollout, a budget may be passed by this share or by this many steps, whichever is more.
_SLACK_SHARE, _SLACK_STEPS = 0.05, 2_048
_CURVE_POINTS = 10
_ONE_PROCESS = (
    "a task's envs count their steps in the task's own process; use task.make_vec_env, which is faster too"
)


class BudgetError(RuntimeError):
    """A task's envs were asked for more steps than the budget allows. The step was not taken."""


class Budget:
    """The steps that all the envs of one task have taken, and their regret."""

    def __init__(self, steps: int) -> None:
        self._steps, self._most = steps, steps + max(int(_SLACK_SHARE * steps), _SLACK_STEPS)
        self._process, self._lock = os.getpid(), threading.Lock()
        self.used, self.regret = 0, 0.0
        # The steps and the total regret so far, at each tenth of the budget.
        self.curve: list[tuple[int, float]] = []
        self.advance: Advance = unwatched

    def require(self, steps: int) -> None:
        if os.getpid() != self._process:
            raise BudgetError(_ONE_PROCESS)
        if self.used + steps > self._most:
            raise BudgetError(
                f"{self.used:,} steps are used and {steps:,} more were asked for, but a budget of "
                f"{self._steps:,} allows "
                f"{self._most:,}. Every env of the task counts, those for evaluation too. Use smaller rollouts."
            )

    def spend(self, steps: int, regret: float) -> None:
        with self._lock:
            before, self.used, self.regret = self.used, self.used + steps, self.regret + regret
            if self.used * _CURVE_POINTS // self._steps > before * _CURVE_POINTS // self._steps:
                self.curve.append((self.used, self.regret))
        self.advance(self.used)

    def __deepcopy__(self, memo: Any) -> "Budget":
        return self  # a copy of an env draws on the same budget

    def __reduce__(self) -> Any:
        raise BudgetError(_ONE_PROCESS)


class Task:
    """What ``learn`` is given. To try a learner by hand, make one: ``Task("study1", seed=0, steps=10_000)``.

    Attributes:
        preset: The preset's name.
        scenario: Its ``Scenario``, for the number of tasks and the like. Rates and costs are to be learned.
        seed: For the learner's own random numbers. An env that is first reset without a seed derives one from it.
        steps: The budget, for all its envs together. It may be passed by 5% or 2,048 steps, whichever is more.
    """

    def __init__(self, preset: str, seed: int, steps: int) -> None:
        check_choice("preset", preset, PRESETS)
        self.preset, self.scenario = preset, load_scenario(preset)
        self.seed, self.steps = whole_number("seed", seed), whole_number("steps", steps, 1)
        self._budget, self._envs_made = Budget(self.steps), count()
        self._has_regret = has_regret(self.scenario)

    def __repr__(self) -> str:
        return f"Task({self.preset!r}, seed={self.seed}, steps={self.steps})"

    @property
    def steps_used(self) -> int:
        """So far, by all the task's envs."""
        return self._budget.used

    def make_env(self, **arguments: Any) -> gym.Env[Any, Any]:
        """The preset's env. ``arguments``, such as ``low_variance``, go to ``gym.make``."""
        return _CountSteps(self._made(gym.make, arguments), self._budget, self._next_seed())

    def make_vec_env(self, n: int, *, sb3: bool = False, **arguments: Any) -> Any:
        """``n`` envs that step in one compiled call: a Gymnasium ``VectorEnv`` or, with ``sb3``, an SB3 ``VecEnv``.

        ``arguments`` go to ``gym.make_vec``. A call that only starts an ended env again is no step for that env.
        """
        if (
            sb3
            and AutoresetMode(arguments.setdefault("autoreset_mode", "SameStep"))
            is not AutoresetMode.SAME_STEP
        ):
            raise InputError("SB3 starts an ended env again in the same step; leave out autoreset_mode")
        envs = _CountVectorSteps(
            self._made(gym.make_vec, {**arguments, "num_envs": n}), self._budget, self._next_seed()
        )
        # By name and only on request, since that layer builds on this one and needs torch.
        return import_module("volconv_gym.training").NativeVecEnv(envs) if sb3 else envs

    def _made(self, make: Any, arguments: dict[str, Any]) -> Any:
        if "scenario" in arguments:
            raise InputError("the task sets the scenario; leave it out")
        env = make(variant_for(self.scenario).env_id, scenario=self.preset, **arguments)
        return RecordRegret(env) if self._has_regret else env

    def _next_seed(self) -> int:
        return int(np.random.SeedSequence(self.seed, spawn_key=(next(self._envs_made),)).generate_state(1)[0])


class _CountSteps(gym.Wrapper[Any, Any, Any, Any]):
    """The regret stays with the budget: it comes from the optimum, so a learner must not see it."""

    def __init__(self, env: gym.Env[Any, Any], budget: Budget, seed: int) -> None:
        super().__init__(env)
        self._budget = budget
        self._first_seed: int | None = seed
        self.action_space.seed(seed + 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        seed, self._first_seed = self._first_seed if seed is None else seed, None
        observation, info = self.env.reset(seed=seed, options=options)
        info.pop("regret", None)
        return observation, info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        self._budget.require(1)
        result = self.env.step(action)
        self._budget.spend(1, result[4].pop("regret", 0.0))
        return result


class _CountVectorSteps(VectorWrapper):  # not generic in Gymnasium 1.1
    def __init__(self, env: VectorEnv[Any, Any, Any], budget: Budget, seed: int) -> None:
        super().__init__(env)
        self._budget, self._steps = budget, RealSteps(env)
        self.autoreset_mode = self._steps.mode
        self._first_seed: int | None = seed
        self.action_space.seed(seed + env.num_envs)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        is_unseeded = seed is None or (isinstance(seed, list) and set(seed) == {None})
        seed, self._first_seed = self._first_seed if is_unseeded else seed, None
        self._steps.notice_reset(options)
        return self.env.reset(seed=seed, options=options)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        steps, regret = int(self._steps.next.sum()), 0.0
        self._budget.require(steps)
        result = self.env.step(actions)
        self._steps.notice_step(result[2] | result[3])
        for place in (result[4], result[4].get("final_info", {})):
            if place.pop("_regret", None) is not None:
                regret += float(place.pop("regret").sum())
        self._budget.spend(steps, regret)
        return result
