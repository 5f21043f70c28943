"""Logged data for offline RL."""

from types import SimpleNamespace

import gymnasium as gym
import minari
import numpy as np
import pytest
from helpers import (
    ASSIGN_ID,
    IDS,
    AppendStep,
    StandardizesWithState,
    assert_within_error,
    small,
    small_assigned,
    small_day,
)

import volconv_gym as vc
from volconv_gym import baselines, training


@pytest.mark.parametrize(
    ("env_id", "scenario", "objective"),
    [
        (IDS[0], small(), "total"),
        (IDS[1], "study2", "total"),
        (IDS[2], small_day(), "total"),
        (ASSIGN_ID, small_assigned(horizon=2), "total"),
        (IDS[0], small(), "budget"),
        (IDS[2], small_day(), "vector"),
        (IDS[2], small_day(tasks__a__target_wait=0.1), "on_time"),
    ],
    ids=range(7),
)
def test_each_episode_is_one_of_the_single_env(env_id, scenario, objective):
    arguments = {"max_episode_steps": 7, "objective": objective}
    data = vc.collect(baselines.admit_all(scenario), scenario, 8, explore=0.5, **arguments)
    env = gym.make(env_id, scenario=scenario, disable_env_checker=True, **arguments)
    for episode, length in enumerate(data.lengths):
        rows = [env.reset(seed=data.seeds[episode])[0]]
        steps = [env.step(action) for action in data.actions[episode, :length]]
        rows += [step[0] for step in steps]
        assert np.array_equal(data.observations[episode, :length], rows[:-1])
        assert np.array_equal(data.next_observations[episode, :length], rows[1:])
        assert np.array_equal(data.rewards[episode, :length], [step[1] for step in steps])
        assert np.array_equal(data.costs[episode, :length], [step[4]["cost"] for step in steps])
        assert not data.rewards[episode, length:].any()
        assert not data.costs[episode, length:].any()
        assert (steps[-1][2], any(steps[-1][2:4])) == (data.terminated[episode], True)
        assert (data.probabilities[episode, length:] == 1).all()


@pytest.mark.parametrize("explore", [0, 0.3, 1])
def test_actions_come_as_often_as_their_probabilities_say(explore):
    chances = np.array([0.1, 0.3, 0.6])
    data = vc.collect(
        lambda row: chances, small_assigned(), 200, explore=explore, deterministic=False, max_episode_steps=30
    )
    expected = (1 - explore) * chances + explore / 3
    assert data.probabilities == pytest.approx(expected[data.actions])
    for action in range(3):
        assert_within_error((data.actions == action).ravel(), expected[action])


def test_importance_sampling_finds_another_policys_exact_cost_of_a_day():
    scenario = small(horizon=1.5, tasks__a__closing_cost=2, tasks__b__closing_cost=1)
    data = vc.collect(baselines.Threshold(scenario, 1), scenario, 6_000, explore=0.8)
    wanted = baselines.Threshold(scenario, 4)
    agrees = wanted.predict(data.observations.reshape(-1, 5))[0].reshape(data.actions.shape) == data.actions
    is_padding = np.arange(data.actions.shape[1]) >= data.lengths[:, None]
    weights = ((agrees | is_padding) / data.probabilities).cumprod(axis=1)
    assert_within_error(-(weights * data.rewards).sum(axis=1), vc.evaluate(wanted, scenario).cost)


def test_a_days_logged_rewards_and_costs_add_up_to_the_two_parts_of_its_exact_cost():
    scenario = small_day()
    rule = baselines.Threshold(scenario, 3)
    data, report = vc.collect(rule, scenario, 3_000, objective="budget"), vc.evaluate(rule, scenario)
    assert_within_error(data.costs.sum(axis=1), report.volunteer_cost)
    assert_within_error(-data.rewards.sum(axis=1), report.customer_cost)


def test_a_model_is_shown_just_the_columns_that_it_reads():
    scenario, seen = small(volunteers__briefing=0.5), []
    space = gym.make(IDS[1], scenario=scenario, outlook=False).observation_space
    model = SimpleNamespace(observation_space=space, predict=lambda rows: seen.append(rows) or rows[:, 2] < 4)
    data = vc.collect(model, scenario, 20, max_episode_steps=3)
    assert np.array_equal(seen[2], data.observations[:, 2, [0, 1, 2, 3, 8]])
    assert seen[2][:, 4].any()


def closes_at_12_and_opens_at_5(row, is_open=[True]):  # noqa: B006
    is_open[0] = row[2] < (12 if is_open[0] else 5)
    return is_open[0]


def test_a_seed_repeats_and_two_seeds_share_no_episode():
    first, again, other = (
        vc.collect(lambda row: 1, "study1", 50, explore=0.1, seed=seed, max_episode_steps=3)
        for seed in (0, 0, 1)
    )
    assert np.array_equal(first.rewards, again.rewards)
    assert not np.isin(first.rewards[:, -1], other.rewards[:, -1]).any()


def test_a_policy_in_wrappers_is_told_each_step():
    rule = SimpleNamespace(predict=lambda rows: rows[:, -2] > 2)
    data = vc.collect(
        training.in_wrappers(rule, small(), wrapper=AppendStep), small(), 5, max_episode_steps=30
    )
    assert np.array_equal(data.actions[:, 1:], data.rewards[:, :-1] < -2)
    with pytest.raises(ValueError, match="the wrappers read the reward"):
        vc.collect(training.in_wrappers(rule, small(), wrapper=AppendStep), small(), 5, objective="budget")


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        (lambda row: np.random.random() < 0.5, {}, "probabilities of its actions are unknown"),
        (
            SimpleNamespace(predict=lambda rows: np.random.random(len(rows)) < 0.5),
            {"deterministic": False},
            "unknown",
        ),
        (closes_at_12_and_opens_at_5, {}, "If it has memory"),
        (StandardizesWithState(), {}, "depends on the other rows"),
        (lambda row: 1, {"explore": 1.5}, "explore is a probability"),
        (lambda row: 1, {"objective": "cheap"}, "objective must be one of"),
        (lambda row: 1, {"episodes": 0}, "episodes must be"),
        (baselines.pretrained("ppo", "study2"), {}, "does not show"),
    ],
)
def test_what_would_give_false_data_is_refused(policy, arguments, message):
    with pytest.raises(ValueError, match=message):
        vc.collect(policy, "study1", **{"episodes": 12, "max_episode_steps": 30} | arguments)


@pytest.mark.filterwarnings("ignore:`.*` is set to None")
def test_minari_loads_the_export_and_nothing_is_replaced_or_left_half_written(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    data = vc.collect(baselines.admit_all(small_day()), small_day(), 3, explore=0.5, objective="budget")
    with monkeypatch.context() as patch:
        patch.setattr("minari.dataset._storages.hdf5_storage.HDF5Storage.update_episodes", None)
        with pytest.raises(TypeError):  # once the folder has been made
            data.to_minari("volconv/day-v0")
    data.to_minari("volconv/day-v0", algorithm_name="admit all")
    dataset = minari.load_dataset("volconv/day-v0")
    assert dataset.total_steps == data.lengths.sum()
    for episode, length, probabilities in zip(dataset, data.lengths, data.probabilities, strict=True):
        assert episode.infos["probability"].tolist() == [*probabilities[:length], 1]
        env = dataset.recover_environment()
        first = env.reset(seed=data.seeds[episode.id])[0]
        rows, rewards, _, _, infos = zip(*map(env.step, episode.actions), strict=True)
        assert np.array_equal(episode.observations, [first, *rows])
        assert np.array_equal(episode.rewards, rewards)
        assert np.array_equal(episode.infos["cost"], [0, *(info["cost"] for info in infos)])
        assert episode.terminations.tolist() == [False] * (length - 1) + [True]
    with pytest.raises(ValueError, match="already exists"):
        data.to_minari("volconv/day-v0")
    assert minari.load_dataset("volconv/day-v0").total_episodes == 3
    with pytest.raises(ValueError, match="as in 'volconv/day-v0'"):
        data.to_minari("volconv/day")
    with pytest.raises(ValueError, match="one reward a step"):
        vc.collect(lambda row: 1, small_day(), 2, objective="vector").to_minari("volconv/parts-v0")
