"""The table of events: the open problems' solves beside shelter's, and a model's env beside the scenario's."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from solving import time_solve
from stepping import ENVS, ID, VECTOR_STEPS
from timing import Line, at_least, at_most, in_turn, seconds

from volconv_gym import models


def measure(rounds: int) -> Iterator[Line]:
    yield from _open_problems(max(rounds // 2, 1))
    yield _vector_env(2 * rounds)


def _open_problems(rounds: int) -> Iterator[Line]:
    def seconds_per_state(problem: str | models.Model) -> float:
        model = models.Model.from_scenario(problem) if isinstance(problem, str) else problem
        return time_solve(problem) / math.prod(cap + 1 for cap in model.counts.values())

    problems: dict[str, str | models.Model] = {
        "depot": "depot",
        "`models.donations()`": models.donations(),
        "`models.moves()`": models.moves(),
    }
    for what, problem in problems.items():
        pair = in_turn(partial(seconds_per_state, "shelter"), partial(seconds_per_state, problem), rounds)
        times = f"{1e6 * pair.second:.1f} µs a state", f"shelter, {1e6 * pair.first:.1f} µs"
        yield Line(f"`solve`, {what}", *times, *at_most(pair.ratio, 3))


def _vector_env(rounds: int) -> Line:
    batches = np.random.default_rng(0).integers(0, 2, (VECTOR_STEPS, ENVS))

    def seconds_per_step(envs: Any) -> float:
        return seconds(lambda: [envs.step(batch) for batch in batches]) / batches.size

    ours, released = (gym.make_vec(name, ENVS, threads=1) for name in ("VolunteerConvergenceModel-v0", ID))
    for envs in (ours, released):
        envs.reset(seed=0)
    pair = in_turn(partial(seconds_per_step, ours), partial(seconds_per_step, released), rounds)
    return Line(
        f"study1 as a model, {ENVS:,} envs on one core",
        f"{1e-6 / pair.first:.2f}M steps/s",
        f"its own vector env, {1e-6 / pair.second:.2f}M",
        *at_least(pair.ratio, 2),
    )
