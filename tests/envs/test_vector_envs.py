"""The compiled vector envs, against Gymnasium's ``SyncVectorEnv``."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import ASSIGN_ID, BATCH_IDS, DRIVE, IDS, MODEL_ENVS, REAL_CENTRES, assert_same

ENVS = 5


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        *((env_id, {}) for env_id in BATCH_IDS),
        (IDS[1], {"outlook": False, "reset_info": True}),
        *REAL_CENTRES,
        *MODEL_ENVS,
        (ASSIGN_ID, {"scenario": "depot", "low_variance": True}),
        (IDS[2], {"scenario": DRIVE, "objective": "on_time"}),
    ],
)
def test_trajectories_equal_sync_vector_envs(env_id, arguments, mode):
    native = gym.make_vec(env_id, ENVS, autoreset_mode=mode, max_episode_steps=23, threads=2, **arguments)
    sync = gym.make_vec(env_id, ENVS, "sync", {"autoreset_mode": mode}, max_episode_steps=23, **arguments)
    assert (native.observation_space, native.action_space) == (sync.observation_space, sync.action_space)
    assert_same(native.reset(seed=3), sync.reset(seed=3))
    rng, episodes = np.random.default_rng(0), 0
    for step in range(150):
        actions = rng.integers(0, native.single_action_space.n, ENVS)
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        done = result[2] | result[3]
        episodes += done.sum()
        mask = done if mode is AutoresetMode.DISABLED else np.zeros(ENVS, bool)
        if step in (30, 61):
            mask = mask | (np.arange(ENVS) % 2 == 0)
        if mask.any():
            seed = [9, None, None, 8, 7] if step == 61 else None
            assert_same(
                *(envs.reset(seed=seed, options={"reset_mask": mask.copy()}) for envs in (native, sync))
            )
    assert episodes > 3 * ENVS


def run(envs, steps=40):
    return tuple(envs.step(np.ones(envs.num_envs, int))[:2] for _ in range(steps))


def started(env_id=IDS[1], count=64, **arguments):
    envs = gym.make_vec(env_id, count, **arguments)
    envs.reset(seed=0)
    return envs


def test_results_do_not_depend_on_threads():
    assert_same(run(started(threads=1)), run(started(threads=3)))


def test_a_pickle_continues_identically():
    envs = started(threads=2)
    run(envs)
    twin = pickle.loads(pickle.dumps(envs))
    assert_same(run(envs), run(twin))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_what_was_returned_never_changes(mode):
    envs = started(count=3, max_episode_steps=2, autoreset_mode=mode)
    kept = [envs.step(np.ones(3, int)) for _ in range(4)]
    before = repr(kept)
    run(envs)
    envs.reset()
    assert repr(kept) == before


def test_metadata_is_per_instance():
    first, second = (gym.make_vec(IDS[0], 2, autoreset_mode=mode) for mode in ("NextStep", "SameStep"))
    assert [envs.metadata["autoreset_mode"].value for envs in (first, second)] == ["NextStep", "SameStep"]


@pytest.mark.parametrize("actions", [[0, 2], [-1, 0], [0.0, 1.0], [1], 1, [[0, 1]]])
def test_wrong_actions_are_refused(actions):
    with pytest.raises(ValueError, match="2 integers"):
        started(count=2).step(actions)


def test_steps_that_need_a_reset_are_refused():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make_vec(IDS[0], 2).step(np.ones(2, int))
    with pytest.raises(gym.error.ResetNeeded):
        run(started(max_episode_steps=1, autoreset_mode="Disabled"), 2)
