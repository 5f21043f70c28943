import gymnasium as gym
import numpy as np
import pytest
from helpers import IDS, STAYS, assert_reports_agree, assert_within_error, reference_chain, small, small_day
from scipy.linalg import expm

import volconv_gym as vc
from volconv_gym import baselines


def test_the_optimum_of_surge():
    best = baselines.solve("surge")
    assert best.cost == pytest.approx(175.729808, rel=1e-8)
    assert best.bounds[0] < best.cost < best.bounds[1] < best.bounds[0] * (1 + 2e-6)
    assert 0 <= best.report.gap(best) < 1e-3
    assert_reports_agree(vc.simulate(best.policy, "surge"), best.report)


def test_limit_11_on_surge():
    costs = [vc.evaluate(baselines.Threshold("surge", limit), "surge").cost for limit in (10, 11, 12)]
    assert min(costs) == costs[1] == pytest.approx(191.201471, rel=1e-8)


def test_a_policy_that_reads_the_hour_agrees_with_matrix_exponentials():
    switch, scenario = 1.2345, small(priority=["b", "a"], horizon=3)
    state = None
    for hours, limit in ((switch, 4), (3 - switch, 1)):
        generator, cost = reference_chain(scenario, lambda row, limit=limit: row[2] < limit)
        with_cost = np.block([[generator, cost[:, None]], [np.zeros(len(cost) + 1)]])
        state = (np.eye(len(with_cost))[0] if state is None else state) @ expm(hours * with_cost)
    found = vc.evaluate(lambda row: row[2] < (4 if row[4] < switch else 1), scenario)
    assert found.cost == pytest.approx(state[-1], rel=2e-6)


@pytest.mark.parametrize("collaborative", [False, True])
def test_simulated_days_and_episodes_agree_with_the_exact_values(collaborative):
    scenario = small_day(collaborative=collaborative)
    best = baselines.solve(scenario)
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
    assert_within_error(costs, baselines.solve(scenario).cost)
    assert_reports_agree(vc.simulate(lambda _: 1, scenario), baselines.solve(scenario).report)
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
    assert vc.evaluate(schedule, small_day()).cost > baselines.solve(small_day()).cost


def test_a_day_has_no_warmup():
    with pytest.raises(ValueError, match="one whole day"):
        vc.simulate(lambda _: 1, "surge", hours=100)
