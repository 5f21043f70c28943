"""Start and play envs, for the tests of their contracts and their dynamics."""

from dataclasses import replace

import gymnasium as gym
import pytest
from helpers import (
    IDS,
    STOCKED_ENVS,
)


def each_of(envs):
    """Run a test on the spec of each env id with its arguments."""
    specs = [replace(gym.spec(env_id), kwargs=arguments) for env_id, arguments in envs]
    return pytest.mark.parametrize(
        "spec", specs, ids=lambda spec: spec.id + " with arguments" * bool(spec.kwargs)
    )


SITE_ENVS = [*((env_id, {}) for env_id in IDS), *STOCKED_ENVS]


def play(env, steps):
    record = []
    for step in range(steps):
        observation, reward, terminated, truncated, _ = env.step(int(step % 3 > 0))
        record.append((observation.tolist(), reward))
        if terminated or truncated:
            env.reset()
    return record


def started(env_id, seed=0, **arguments):
    env = gym.make(env_id, **arguments)
    env.reset(seed=seed)
    return env
