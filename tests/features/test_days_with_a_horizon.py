"""Days whose rates change: solved, evaluated, simulated and stepped."""

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
import reference_values as reference
from helpers import (
    IDS,
    STAYS,
    action_of,
    assert_reports_agree,
    assert_within_error,
    exact_scenarios,
    small,
    small_day,
    solved,
)
from hypothesis import given, settings
from hypothesis import strategies as st

import volconv_gym as vc
from volconv_gym import baselines


@pytest.mark.slow
def test_the_optimum_of_surge():
    best = baselines.solve("surge")
    assert best.cost == pytest.approx(reference.SURGE_OPTIMUM, rel=1e-8)
    assert best.bounds[0] < best.cost < best.bounds[1] < best.bounds[0] * (1 + 2e-6)
    assert 0 <= best.report.gap(best) < 1e-3
    assert_reports_agree(vc.simulate(best.policy, "surge"), best.report)


def test_limit_11_on_surge():
    costs = [vc.evaluate(baselines.Threshold("surge", limit), "surge").cost for limit in (10, 11, 12)]
    assert min(costs) == costs[1] == pytest.approx(reference.SURGE_LIMIT_11, rel=1e-8)


def test_a_policy_that_reads_the_hour_agrees_with_the_plain_solver():
    switch, scenario = 1.2345, small(priority=["b", "a"], horizon=3)

    def policy(row):
        return row[2] < (4 if row[4] < switch else 1)

    expected = plain_solver.cost(scenario, policy, changes=[switch])
    assert vc.evaluate(policy, scenario).cost == pytest.approx(expected, rel=2e-6)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@settings(max_examples=10)
@given(exact_scenarios(impatient=True), st.sampled_from([0, 0.5, 6]))
def test_random_days_agree_with_the_plain_solver(data, later_rate):
    changes = {
        "horizon": 2,
        "tasks.0.closing_cost": 2,
        "tasks.0.arrival_rate": {"from_hour": [0, 0.7], "rate": [3, later_rate]},
        "volunteers.arrival_rate": {"from_hour": [0, 1.2], "rate": [2, later_rate]},
    }
    day = vc.load_scenario(data, changes)
    rule = baselines.Threshold(day, 2)
    assert vc.evaluate(rule, day).cost == pytest.approx(plain_solver.cost(day, action_of(rule)), rel=1e-9)
    assert baselines.solve(day).cost == pytest.approx(plain_solver.optimum(day)[0], rel=1e-6)


@pytest.mark.parametrize("collaborative", [False, True])
def test_simulated_days_and_episodes_agree_with_the_exact_values(collaborative):
    scenario = small_day(collaborative=collaborative)
    best = solved(scenario)
    assert best.report.cost == pytest.approx(best.cost, rel=1e-5)
    assert_reports_agree(vc.simulate(best.policy, scenario, replications=40_000), best.report)
    envs = gym.make_vec(IDS[2], 10_000, scenario=scenario)
    observations, running, returns, hours = envs.reset(seed=0)[0], np.ones(10_000, bool), 0, 0
    while running.any():
        observations, rewards, ended, _, info = envs.step(best.policy.predict(observations)[0])
        returns, hours, running = (
            returns + running * rewards,
            hours + running * info["hours"],
            running & ~ended,
        )
    assert_within_error(-returns, best.cost)
    np.testing.assert_allclose(hours, 4)


def test_a_day_with_no_batch_is_one_step_with_the_whole_cost():
    scenario = small_day(volunteers__arrival_rate=0)
    env, costs = gym.make(IDS[2], scenario=scenario), []
    for seed in range(2000):
        assert env.reset(seed=seed)[0][2:].tolist() == [0, 0, 4]
        _, reward, terminated, _, info = env.step(1)
        assert (terminated, info["hours"]) == (True, 4)
        costs.append(-reward)
    assert_within_error(costs, solved(scenario).cost)
    assert_reports_agree(vc.simulate(lambda _: 1, scenario), solved(scenario).report)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(1)


def test_a_longer_horizon_adds_the_long_run_optimum_per_hour():
    shorter, longer = (baselines.solve(small(horizon=hours)).cost for hours in (30, 40))
    assert (longer - shorter) / 10 == pytest.approx(baselines.solve(small()).cost, rel=1e-5)


@pytest.mark.parametrize("stay", STAYS[1:], ids=str)
def test_days_take_any_stay_law_and_no_batch_comes_at_rate_0(stay):
    envs = gym.make_vec(IDS[2], 50, scenario=small_day(volunteers__stay=stay, volunteers__max_on_site=None))
    envs.reset(seed=0)
    seen = np.concatenate([envs.step(np.ones(50, int))[0] for _ in range(30)])
    assert np.histogram(seen[seen[:, 3] > 0, 4], [0, 1.5, 2.5, 4])[0].astype(bool).tolist() == [
        True,
        False,
        True,
    ]


def test_one_steady_state_threshold_per_period():
    schedule = baselines.tune_per_period(small_day())
    assert schedule.from_hour == (0, 1, 1.5, 2.5, 3)
    steady = baselines.tune(small(tasks__a__arrival_rate=6, volunteers__arrival_rate=3))
    assert schedule.rules[1].to_dict() == steady.to_dict()
    rows = np.array([[5, 3, steady.limit - 1, 1, hour] for hour in (1.2, 2.0)])
    assert schedule.predict(rows)[0].tolist() == [1, 0]
    assert vc.evaluate(schedule, small_day()).cost > solved(small_day()).cost


def test_a_day_has_no_warmup():
    with pytest.raises(ValueError, match="one whole day"):
        vc.simulate(lambda _: 1, "surge", hours=100)
