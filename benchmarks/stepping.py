"""The single and the vector environment beside CartPole, all under random actions drawn beforehand."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Line, at_least, in_turn, seconds

ID, STEPS, ENVS, VECTOR_STEPS = "volconv_gym:VolunteerConvergence-v0", 30_000, 1_024, 500


def measure(rounds: int) -> Iterator[Line]:
    rng = np.random.default_rng(0)
    actions, batches = rng.integers(0, 2, STEPS).tolist(), rng.integers(0, 2, (VECTOR_STEPS, ENVS))
    ours, cartpole, vector = gym.make(ID), gym.make("CartPole-v1"), gym.make_vec(ID, ENVS)
    new_sites = gym.make_vec("VolunteerConvergenceNewSite-v0", ENVS)
    for env in (ours, cartpole, vector, new_sites):
        env.reset(seed=0)

    def play(env: gym.Env[Any, Any]) -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def play_vector(envs: Any) -> None:
        for batch in batches:
            envs.step(batch)

    def peer() -> float:
        return seconds(lambda: play(cartpole)) / STEPS

    for what, timed, target in (
        ("`gym.make`", lambda: seconds(lambda: play(ours)) / STEPS, 1.5),
        (f"`gym.make_vec`, {ENVS:,} envs", lambda: seconds(lambda: play_vector(vector)) / batches.size, 12),
        ("the same at new sites", lambda: seconds(lambda: play_vector(new_sites)) / batches.size, 4),
    ):
        pair = in_turn(timed, peer, 2 * rounds)
        rates = f"{1e-6 / pair.first:.2f}M steps/s", f"CartPole, {1e-6 / pair.second:.2f}M"
        yield Line(what, *rates, *at_least(pair.ratio, target))
