"""One run's preset, seed and budget, and the envs that it may learn from."""

from functools import partial
from itertools import count
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from volconv_gym._support import InputError, check_choice, whole_number
from volconv_gym.envs import variant_for
from volconv_gym.scenario import load_scenario
from volconv_gym.suite._counted import Budget, CountedEnv, CountedVectorEnv
from volconv_gym.suite._protocol import PRESETS
from volconv_gym.wrappers import RecordRegret, has_regret


class Task:
    """What ``learn`` is given. To try a learner by hand, make one: ``Task("study1", seed=0, steps=10_000)``.

    Attributes:
        preset: The preset's name.
        scenario: Its ``Scenario``, for the number of tasks and the like. Rates and costs are to be learned.
        seed: The seed for the learner's own random numbers. The envs of two tasks never share random numbers,
            whatever seeds they are given.
        steps: The budget, for all the task's envs together. It may be exceeded by 5% or 2,048 steps, whichever
            is more.
    """

    # A saved model holds its task if a learning-rate schedule reads it, so pickle must find the class by its public
    # name.
    __module__ = "volconv_gym.suite"

    def __init__(self, preset: str, seed: int, steps: int) -> None:
        check_choice("preset", preset, PRESETS)
        self.preset, self.scenario = preset, load_scenario(preset)
        self.seed, self.steps = whole_number("seed", seed), whole_number("steps", steps, 1)
        self._budget, self._envs_made = Budget(self.steps), count()
        self._has_regret = has_regret(self.scenario)
        # Each way in which the learner has asked for envs.
        self._calls: dict[str, None] = {}

    def __repr__(self) -> str:
        return f"Task({self.preset!r}, seed={self.seed}, steps={self.steps})"

    def __deepcopy__(self, memo: Any) -> "Task":
        return self

    def __reduce__(self) -> Any:
        return Task, (self.preset, self.seed, self.steps), {"steps_used": self.steps_used}

    def __setstate__(self, state: dict[str, int]) -> None:
        """An unpickled task can be read, but it makes no envs, since their steps would not be counted."""
        self._budget.used, self._budget.process = state["steps_used"], -1

    @property
    def steps_used(self) -> int:
        """The steps that all the task's envs have taken so far."""
        return self._budget.used

    def make_env(self, **arguments: Any) -> gym.Env[Any, Any]:
        """The preset's env. ``arguments``, such as ``low_variance``, go to ``gym.make``."""
        self._notice("make_env", arguments)
        env: Any = gym.make(variant_for(self.scenario).env_id, scenario=self.preset, **arguments)
        innermost = env
        while innermost.env is not env.unwrapped:
            innermost = innermost.env
        innermost.env = self._counted(CountedEnv, env.unwrapped)
        return env  # type: ignore[no-any-return]

    def make_vec_env(self, n: int, *, sb3: bool = False, **arguments: Any) -> Any:
        """``n`` envs that step in one compiled call: a Gymnasium ``VectorEnv`` or, with ``sb3``, an SB3 ``VecEnv``.

        ``arguments`` go to ``gym.make_vec``. A step that only resets an ended env does not count.
        """
        self._notice("make_vec_env", {"n": n, "sb3": sb3, **arguments})
        if sb3:
            arguments.setdefault("autoreset_mode", AutoresetMode.SAME_STEP)
            if AutoresetMode(arguments["autoreset_mode"]) is not AutoresetMode.SAME_STEP:
                raise InputError("SB3 starts an ended env again in the same step; leave out autoreset_mode")
        envs = gym.make_vec(variant_for(self.scenario).env_id, n, scenario=self.preset, **arguments)
        counted = self._counted(CountedVectorEnv, envs)
        if not sb3:
            return counted
        from volconv_gym.training import NativeVecEnv  # it needs torch

        return NativeVecEnv(counted)

    def _notice(self, method: str, arguments: dict[str, Any]) -> None:
        self._budget.require(0)
        if "scenario" in arguments:
            raise InputError("the task sets the scenario; leave it out")
        self._calls[f"{method}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"] = None

    def _counted(self, kind: Any, env: Any) -> Any:
        if self._has_regret:
            env = RecordRegret(env)
        identity = (PRESETS.index(self.preset), self.seed, self.steps)
        return kind(env, self._budget, partial(_own_seed, identity, next(self._envs_made)))


def _own_seed(task_identity: tuple[int, ...], env: int, seed: int | None, place: int) -> int:
    """An env's real seed. SB3 gives env k the seed + k, so tasks with neighbouring seeds would otherwise overlap."""
    label = (*task_identity, env, place) if seed is None else (*task_identity, whole_number("seed", seed))
    return int(np.random.SeedSequence(list(str(label).encode())).generate_state(1, np.uint64)[0])
