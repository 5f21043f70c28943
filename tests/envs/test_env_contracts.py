"""What every env owes to Gymnasium and to its users."""

import copy
import pickle
import random
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import SITE_ENVS, each_of, play, started
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import (
    ASSIGN_ID,
    IDS,
    MODEL_ENVS,
    MODEL_IDS,
    NEW_SITE_ID,
    STOCKED_ENVS,
    small_assigned,
)

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.scenario import preset_path

every_env = each_of([*SITE_ENVS, *MODEL_ENVS])


def test_the_registry_has_just_these_ids():
    assert {name for name in gym.registry if name.startswith("Volunteer")} == {*IDS, *MODEL_IDS}


@every_env
def test_gymnasiums_checker_finds_no_fault(spec):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*maximum value is infinity")  # for a column without a cap
        check_env(gym.make(spec).unwrapped)


@every_env
@pytest.mark.parametrize("action", [0, 1])
def test_episodes_end_and_observations_stay_in_their_space(spec, action):
    env, steps, done = started(spec), 0, False
    while not done:
        observation, reward, terminated, truncated, info = env.step(action)
        steps, done = steps + 1, terminated or truncated
        if steps <= 1000:
            assert observation.dtype == np.float32
            assert observation in env.observation_space
            assert reward == -info["cost"]
    assert (terminated, truncated) == (("Surge" in spec.id), ("Surge" not in spec.id))
    assert steps == env.spec.max_episode_steps or terminated


def first_episode(env):
    """The steps, the return and whether it was truncated, within 1,500 steps of a single env or a vector of one."""
    env.reset(seed=0)
    rewards, terminated, truncated = [], False, False
    while not (terminated or truncated or len(rewards) == 1_500):
        _, reward, terminated, truncated, _ = env.step(np.ones(1, int))
        rewards.append(reward)
    return len(rewards), float(np.sum(rewards)), bool(truncated)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec, partial(gym.make_vec, vectorization_mode="sync")])
def test_a_day_has_no_step_limit_unless_one_is_asked_for(make):
    steady, day = small_assigned(), small_assigned(horizon=12, volunteers__arrival_rate=100)
    whole = first_episode(make(ASSIGN_ID, scenario=day))
    assert whole == first_episode(gym.make(ASSIGN_ID, scenario=day, max_episode_steps=-1))
    assert 1_000 < whole[0] < 1_500
    for scenario, limit, expected in (
        (day, {"max_episode_steps": 1_000}, (1_000, True)),
        (steady, {}, (1_000, True)),
        (steady, {"max_episode_steps": 1_200}, (1_200, True)),
        (steady, {"max_episode_steps": -1}, (1_500, False)),
    ):
        assert first_episode(make(ASSIGN_ID, scenario=scenario, **limit))[::2] == expected


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("horizon", [None, 12])
def test_a_stored_spec_ends_its_episodes_as_its_env_did(make, horizon):
    env = make(ASSIGN_ID, scenario=small_assigned(horizon=horizon, volunteers__arrival_rate=100))
    assert first_episode(make(EnvSpec.from_json(env.spec.to_json()))) == first_episode(env)


def test_a_vector_envs_spec_is_json_whatever_form_its_arguments_had(tmp_path):
    file, mode = tmp_path / "mine.toml", gym.vector.AutoresetMode.SAME_STEP
    file.write_bytes(preset_path("light").read_bytes())
    envs = gym.make_vec(IDS[0], np.int64(2), scenario=str(file), autoreset_mode=mode, low_variance=np.True_)
    file.unlink()
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert (again.num_envs, again.autoreset_mode, again.scenario) == (2, mode, vc.load_scenario("light"))


@pytest.mark.parametrize(
    ("env_id", "arguments"), [(IDS[1], {}), (IDS[2], {"scenario": "pantry"}), (NEW_SITE_ID, {})]
)
def test_gymnasium_refuses_to_rescale_a_column_without_a_cap(env_id, arguments):
    with pytest.raises((ValueError, AssertionError)):  # Gymnasium 1.1 asserts
        gym.wrappers.RescaleObservation(gym.make(env_id, **arguments), np.float32(-1), np.float32(1))


@every_env
def test_what_was_returned_never_changes(spec):
    env = gym.make(spec)
    kept = [env.reset(seed=0), *(env.step(1) for _ in range(5))]
    before = repr(kept)
    play(env, 50)
    env.reset()
    assert repr(kept) == before


@every_env
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically_and_independently(spec, clone):
    env = started(spec)
    play(env, 7)
    twin = clone(env)
    assert play(env, 1200) == play(twin, 1200)


@every_env
def test_envs_share_no_random_state(spec):
    alone = play(started(spec), 60)
    states = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    first, second = started(spec), started(spec, seed=1)
    for step, (observation, _) in enumerate(alone[:8]):
        second.step(1)
        assert first.step(int(step % 3 > 0))[0].tolist() == observation
    assert states == (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2])
    assert play(started(spec, seed=1), 60) != alone


@pytest.mark.parametrize("env_id", [env_id for env_id in IDS if env_id != NEW_SITE_ID])
@pytest.mark.parametrize("form", ["Scenario", "Path"])
def test_a_spec_is_json_whatever_form_the_scenario_had(env_id, form):
    scenario = gym.make(env_id).unwrapped.scenario
    env = started(env_id, scenario=scenario if form == "Scenario" else preset_path(scenario.name))
    assert play(started(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())), 5) == play(env, 5)


@each_of([*STOCKED_ENVS, *MODEL_ENVS])
def test_a_spec_with_a_stock_or_a_model_is_json(spec):
    env = started(spec)
    assert play(started(gym.envs.registration.EnvSpec.from_json(env.spec.to_json())), 5) == play(env, 5)


@every_env
def test_reset_can_give_the_info_keys_of_a_step(spec):
    env = gym.make(spec, **({} if spec.id in (ASSIGN_ID, *MODEL_IDS) else {"reset_info": True}))
    assert env.reset(seed=0)[1].keys() == env.step(1)[4].keys()


def test_without_the_outlook_only_its_columns_are_missing():
    full, short = (play(started(IDS[1], outlook=flag), 50) for flag in (True, False))
    assert [(row[:4], reward) for row, reward in full] == short
    lengths, widths = {"hours": 200, "replications": 2}, set()
    without = vc.simulate(lambda row: widths.add(len(row)) or row[2] < 15, "study2", outlook=False, **lengths)
    assert (without, widths) == (vc.simulate(baselines.Threshold("study2", 15), "study2", **lengths), {4})


def test_streams_differ_at_seed_0():
    state = started(IDS[0]).unwrapped._sites.state
    assert state["volunteer_stream"] != state["queue_stream"]


@every_env
@pytest.mark.parametrize("action", [3, -1, 0.5, 1.0, "1", None, [1], np.array([0, 1]), np.int64(7), 2**70])
def test_a_wrong_action_is_refused_and_changes_nothing(spec, action):
    env = started(spec).unwrapped
    with pytest.raises(ValueError, match=r"0 \(reject\) (or 1 \(admit\)|to 2)|from 0 to \d"):
        env.step(action)
    assert play(env, 5) == play(started(spec), 5)


@pytest.mark.parametrize("action", [True, np.True_, np.int8(1), np.array(1), np.array([1])])
def test_every_spelling_of_admit(action):
    assert started(IDS[0]).step(action)[1] == started(IDS[0]).step(1)[1]


@every_env
def test_a_step_before_reset_is_refused(spec):
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(spec).unwrapped.step(1)


@pytest.mark.parametrize(
    ("env_id", "scenario", "advice"),
    [
        (IDS[0], "study2", IDS[1]),
        (IDS[0], "surge", IDS[2]),
        (IDS[2], "study1", IDS[0]),
        (IDS[3], "study2", IDS[1]),
    ],
)
def test_a_scenario_that_does_not_fit_names_the_right_id(env_id, scenario, advice):
    with pytest.raises(vc.ScenarioError, match=advice):
        gym.make(env_id, scenario=scenario)
