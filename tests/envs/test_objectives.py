"""What the envs pay under each ``objective``."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import (
    ASSIGN_ID,
    BATCH_IDS,
    IDS,
    NEW_SITE_ID,
    assert_same,
    assert_within_error,
    small,
    small_assigned,
)
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines, training

TARGETS = {"tasks__a__target_wait": 0.2}


def run(env_id, steps, envs=1, **arguments):
    """For a policy that admits below 3: the rewards, and the infos that ``step`` gave."""
    vector = gym.make_vec(env_id, envs, **arguments)
    rows, rewards, infos = vector.reset(seed=0)[0], [], []
    for _ in range(steps):
        rows, reward, _, _, info = vector.step(rows[:, 2] < 3)
        rewards.append(reward)
        infos.append(info)
    return np.array(rewards), infos


def column(infos, key):
    return np.array([info.get(key, 0 * infos[0][key]) for info in infos])


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(env_id, {}) for env_id in BATCH_IDS]
    + [(env_id, {"low_variance": True}) for env_id in (IDS[0], NEW_SITE_ID)],
)
def test_the_parts_add_up_to_the_default_on_the_same_trajectory(env_id, arguments):
    (total, infos), (vector, vector_infos), (budget, budget_infos) = (
        run(env_id, 120, 2, objective=objective, **arguments) for objective in ("total", "vector", "budget")
    )
    assert_same(tuple(vector_infos), tuple(infos))
    assert vector.sum(axis=-1) == pytest.approx(total, rel=1e-6)
    assert vector == pytest.approx(np.stack([budget, -column(budget_infos, "cost")], axis=-1), rel=1e-6)
    assert (vector.mean(axis=(0, 1)) < 0).all()


@pytest.mark.parametrize("low_variance", [False, True])
@pytest.mark.parametrize(
    ("env_id", "scenario"), [(IDS[0], small(staff=1)), (ASSIGN_ID, small_assigned())], ids=range(2)
)
def test_each_part_has_the_mean_that_evaluate_gives(env_id, scenario, low_variance):
    rewards = run(env_id, 300, 200, scenario=scenario, objective="vector", low_variance=low_variance)[0]
    exact = vc.evaluate(lambda row: int(row[2] < 3), scenario)
    hourly = -rewards[50:].mean(axis=0) * scenario.volunteers.arrival_rate
    assert_within_error(hourly[:, 0], exact.customer_cost)
    assert_within_error(hourly[:, 1], exact.volunteer_cost)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "scenario"),
    [(IDS[2], vc.load_scenario("pantry")), (ASSIGN_ID, small_assigned(horizon=4, **TARGETS))],
    ids=["pantry", "assigned"],
)
def test_a_days_hours_and_late_customers_are_those_of_simulate(env_id, scenario):
    days = 1_000
    envs = gym.make_vec(env_id, days, scenario=scenario, objective="on_time")
    rows, is_open = envs.reset(seed=0)[0], np.ones(days, bool)
    hours, late, arrived = np.zeros(days), np.zeros((days, 2)), np.zeros((days, 2))
    while is_open.any():
        rows, rewards, terminated, _, info = envs.step(rows[:, 2] < 3)
        assert (info["cost"] == info["late"].sum(axis=1)).all()
        hours -= rewards * is_open
        late += info["late"] * is_open[:, None]
        arrived += info["arrived"] * is_open[:, None]
        is_open &= ~terminated
    report = vc.simulate(lambda row: int(row[2] < 3), scenario, replications=days)
    error = np.hypot(stats.sem(hours), scenario.horizon * report.stderr.volunteers)
    assert hours.mean() == pytest.approx(scenario.horizon * report.volunteers, abs=4 * error)
    for task, share in enumerate(1 - late.sum(axis=0) / arrived.sum(axis=0)):
        if scenario.tasks[task].target_wait is None:
            assert share == 1
        else:
            assert share == pytest.approx(report.on_time[task], abs=4 * 2**0.5 * report.stderr.on_time[task])


def test_where_nobody_serves_everyone_is_late_by_closing():
    scenario = small(horizon=3, tasks__a__patience=0.5, tasks__b__target_wait=0.5, **TARGETS)
    env, late, is_over = gym.make(IDS[2], scenario=scenario, objective="on_time"), 0, False
    env.reset(seed=0)
    while not is_over:
        _, reward, is_over, _, info = env.step(0)
        late += info["late"]
        assert reward == 0
    assert late.tolist() == env.unwrapped.counts["customers"]["arrived"] != [0, 0]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("objective", ["budget", "on_time"])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (IDS[0], {"scenario": small(**TARGETS), "low_variance": True, "reset_info": True}),
        (IDS[2], {"scenario": small(horizon=2, **TARGETS)}),
        (ASSIGN_ID, {"scenario": small_assigned(horizon=2, **TARGETS)}),
    ],
    ids=["steady", "day", "assigned"],
)
def test_the_vector_env_equals_single_ones_and_survives_a_copy(env_id, arguments, objective, mode):
    arguments = arguments | {"objective": objective, "max_episode_steps": 5}
    ours = gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    theirs = gym.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step, actions in enumerate(np.random.default_rng(0).integers(0, 2, (20, 3))):
        if step == 2:
            assert_same(
                *(
                    envs.reset(options={"reset_mask": np.array([True, False, False])})
                    for envs in (ours, theirs)
                )
            )
            ours = pickle.loads(pickle.dumps(ours))
        assert_same(ours.step(actions), theirs.step(actions))


def test_a_vector_reward_lies_in_its_space_and_only_that_objective_has_one():
    env = gym.make(IDS[0], objective="vector", disable_env_checker=True)
    env.reset(seed=0)
    assert all(env.step(step % 2)[1] in env.unwrapped.reward_space for step in range(200))
    assert env.unwrapped.reward_dim == 2
    assert not hasattr(gym.make(IDS[0]).unwrapped, "reward_space")


def test_sb3_gets_the_constraints_and_mistakes_are_named():
    envs = training.make_vec_env("pantry", 2, objective="on_time", max_episode_steps=1)
    envs.reset()
    info = envs.step(np.zeros(2, int))[3][0]
    assert (info["cost"], info["arrived"].shape) == (info["late"].sum(), (2,))
    for call, message in (
        (lambda: training.make_vec_env("study1", 2, objective="vector"), "one reward a step"),
        (lambda: gym.make(IDS[0], objective="safe"), "must be one of 'total'"),
        (lambda: gym.make_vec(IDS[0], 2, objective="on_time"), "needs a task with a target_wait"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_a_budget_is_met_in_the_env_by_the_policy_that_was_solved_for_it():
    best = baselines.solve_within(small(), 1.5)
    envs, spent = gym.make_vec(IDS[0], 300, scenario=small(), objective="budget"), 0
    rows, coin = envs.reset(seed=0)[0], np.random.default_rng(0)
    for step in range(500):
        quick, slow, on_site, batch = rows.astype(int).T
        rows, *_, info = envs.step(
            coin.random(300) < best.policy.probabilities[quick, slow, on_site, batch - 1, 1]
        )
        spent += info["cost"] * (step >= 100)
    assert_within_error(spent / 400 * small().volunteers.arrival_rate, 1.5)
