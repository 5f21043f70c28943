"""The single and the vector environment beside CartPole, all under random actions drawn beforehand."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from timing import Line, at_least, in_turn, seconds

ID, STEPS, ENVS, VECTOR_STEPS = "volconv_gym:VolunteerConvergence-v0", 5_000, 1_024, 500


def measure(rounds: int) -> Iterator[Line]:
    rng = np.random.default_rng(0)
    batches = rng.integers(0, 2, (VECTOR_STEPS, ENVS))
    ours, cartpole, vector = gym.make(ID), gym.make("CartPole-v1"), gym.make_vec(ID, ENVS)
    new_sites = gym.make_vec("VolunteerConvergenceNewSite-v0", ENVS)
    cartpoles = gym.make_vec("CartPole-v1", ENVS, vectorization_mode="vector_entry_point")
    by_id = {env_id: gym.make(env_id) for env_id in gym.registry if env_id.startswith("VolunteerConvergence")}
    for env in (vector, new_sites, cartpoles):
        env.reset(seed=0)

    def seconds_per_step(env: Any) -> float:
        actions = rng.integers(0, env.action_space.n, STEPS).tolist()
        env.reset(seed=0)

        def play() -> None:
            for action in actions:
                _, _, terminated, truncated, _ = env.step(action)
                if terminated or truncated:
                    env.reset()

        return seconds(play) / STEPS

    def seconds_per_vector_step(envs: Any) -> float:
        def play() -> None:
            for batch in batches:
                envs.step(batch)

        return seconds(play) / batches.size

    time_single, time_vector = partial(seconds_per_step, ours), partial(seconds_per_vector_step, vector)
    one_cartpole = partial(seconds_per_step, cartpole)
    for what, timed, target in (
        ("`gym.make`", time_single, 1.5),
        (f"`gym.make_vec`, {ENVS:,} envs", time_vector, 12),
        ("the same at new sites", partial(seconds_per_vector_step, new_sites), 4),
        *((f"`{env_id}`", partial(seconds_per_step, env), 1.3) for env_id, env in by_id.items()),
    ):
        pair = in_turn(timed, one_cartpole, 2 * rounds)
        rates = f"{1e-6 / pair.first:.2f}M steps/s", f"one CartPole, {1e-6 / pair.second:.2f}M"
        yield Line(what, *rates, *at_least(pair.ratio, target))

    # This line has no target: one of our steps is many events, and one of CartPole's is a few array operations.
    pair = in_turn(time_vector, partial(seconds_per_vector_step, cartpoles), 2 * rounds)
    yield Line(
        f"`gym.make_vec`, {ENVS:,} envs",
        f"{1e-6 / pair.first:.2f}M steps/s",
        f"Gymnasium's vector CartPole, {ENVS:,} envs, {1e-6 / pair.second:.2f}M",
        f"{pair.ratio:.2g}×",
    )
