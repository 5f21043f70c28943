"""A solve within a budget beside a plain one, and logging episodes beside the bare vector env, all on study1."""

from collections.abc import Iterator
from math import isclose

import gymnasium as gym
import numpy as np
from timing import Line, at_least, in_turn, seconds, verdict

import volconv_gym as vc
from volconv_gym import baselines

ENVS, STEPS, MOST_SOLVES = 1_024, 1_000, 30


def measure(rounds: int) -> Iterator[Line]:
    if not isclose(baselines.solve_within("study1", 4).customer_cost, 8.261037, abs_tol=1e-6):
        raise SystemExit("solve_within misses its reference value")
    pair = in_turn(
        lambda: seconds(lambda: baselines.solve("study1")),
        lambda: seconds(lambda: baselines.solve_within("study1", 4)),
        rounds,
    )
    yield Line(
        "`solve_within`, study1",
        f"{pair.second:.2f} s",
        f"`solve`, {1e3 * pair.first:.0f} ms",
        f"{pair.ratio:.3g}× the time",
        f"≤ {MOST_SOLVES}×",
        verdict(pair.ratio <= MOST_SOLVES),
    )

    rule, envs = baselines.Threshold("study1", 9), gym.make_vec("VolunteerConvergence-v0", ENVS)
    # The bare env repeats the logged episodes, so both do the same work.
    data = vc.collect(rule, "study1", ENVS, explore=0.2)
    actions = np.ascontiguousarray(data.actions.T)

    def step_all() -> None:
        for batch in actions:
            envs.step(batch)

    def bare() -> float:
        envs.reset(seed=data.seeds.tolist())
        return seconds(step_all)

    pair = in_turn(lambda: seconds(lambda: vc.collect(rule, "study1", ENVS, explore=0.2)), bare, rounds)
    ours, peer = (f"{1e-6 * ENVS * STEPS / taken:.2f}M steps/s" for taken in (pair.first, pair.second))
    yield Line(f"`collect`, {ENVS:,} episodes", ours, f"the vector env, {peer}", *at_least(pair.ratio, 0.5))
