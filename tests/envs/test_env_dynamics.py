"""What happens in the envs, against conservation laws, closed forms and exact costs."""

import gymnasium as gym
import numpy as np
import pytest
from env_helpers import SITE_ENVS, each_of, play, started
from helpers import (
    BATCH_IDS,
    IDS,
    STAYS,
    assert_within_error,
    exact_scenarios,
    small,
    solved,
)
from hypothesis import given
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.scenario._stays import shape_and_scale


def assert_nobody_vanishes(env, steps):
    for step in range(steps):
        observation, _, terminated, _, _ = env.step(int(step % 3 > 0))
        crew, customers, *_ = env.unwrapped.counts.values()
        assert crew["arrived"] == crew["rejected"] + crew["left"] + crew["present"] + crew["at_door"]
        assert (
            customers["arrived"]
            == np.sum([customers[fate] for fate in ("lost", "served", "gave_up", "present")], 0).tolist()
        )
        assert observation[: len(customers["present"]) + 1].tolist() == [
            *customers["present"],
            crew["present"],
        ]
        assert observation in env.observation_space
        if terminated:
            break


@each_of(SITE_ENVS)
def test_everyone_is_accounted_for(spec):
    assert_nobody_vanishes(started(spec), 900)


@given(exact_scenarios(impatient=True))
def test_everyone_is_accounted_for_in_random_scenarios(data):
    for env_id in (IDS[0], IDS[3]):
        assert_nobody_vanishes(started(env_id, scenario=data), 60)


def long_run_costs(env_id, scenario, policy, **arguments):
    """Per env: the cost per hour by rewards and the batch rate, and by info."""
    envs = gym.make_vec(env_id, 100, scenario=scenario, **arguments)
    observations, totals = envs.reset(seed=0)[0], np.zeros((3, 100))
    for step in range(999):
        observations, rewards, _, _, info = envs.step(policy.predict(observations)[0])
        totals += (step >= 199) * np.array([-rewards, info["cost"], info["hours"]])
    return totals[0] / 800 * scenario.volunteers.arrival_rate, totals[1] / totals[2]


@pytest.mark.parametrize("collaborative", [False, True])
@pytest.mark.parametrize("tasks", [1, 2, 3])
@pytest.mark.parametrize("low_variance", [False, True])
def test_long_runs_agree_with_evaluate(tasks, collaborative, low_variance):
    scenario = small(tasks, collaborative=collaborative)
    best = solved(scenario)
    for samples in long_run_costs(IDS[0], scenario, best.policy, low_variance=low_variance):
        assert_within_error(samples, best.report.cost)


def test_low_variance_rewards_are_quieter():
    def spread(**arguments):
        return np.std([reward for _, reward in play(started(IDS[0], **arguments), 900)])

    assert spread(low_variance=True) < 0.5 * spread()


def test_single_arrivals_see_the_erlang_loss_law():
    envs = gym.make_vec(IDS[0], 4000, scenario=small(volunteers__batch_weights=[1]))
    observations = envs.reset(seed=0)[0]
    for _ in range(60):
        observations = envs.step(observations[:, 2] < 4)[0]
    law = stats.poisson.pmf(range(5), 3)
    assert stats.chisquare(np.bincount(observations[:, 2].astype(int)), 4000 * law / law.sum()).pvalue > 1e-3


def test_stepping_by_hand_agrees_with_simulate():
    scenario = vc.load_scenario("study2")
    rule = baselines.Threshold(scenario, 16, ceiling=18)
    by_hand, simulated = long_run_costs(IDS[1], scenario, rule)[0], vc.simulate(rule, scenario, hours=3000)
    assert abs(by_hand.mean() - simulated.cost) < 4 * np.hypot(stats.sem(by_hand), simulated.stderr.cost)


def test_nothing_is_capped_in_secret():
    crowd = {"volunteers.arrival_rate": 500, "volunteers.batch_stay": None}
    env = started(IDS[1], scenario=vc.load_scenario("study2", crowd))
    assert [env.step(1)[0] for _ in range(999)][-1][2] > 4000
    env = started(IDS[1])
    assert [env.step(0)[0] for _ in range(999)][-1][0] > 40_000


@pytest.mark.parametrize("stay", STAYS, ids=str)
@pytest.mark.parametrize("together", [False, True])
def test_the_outlook_depends_on_the_time_stayed_alone(stay, together):
    """With one batch on site, the outlook is a known function of the hours since it came."""
    laws = {"volunteers.batch_weights": [0, 1], "volunteers.batch_stay": stay if together else None}
    scenario = vc.load_scenario("study2", laws | ({} if together else {"volunteers.stay": stay}))
    shape, scale = shape_and_scale(scenario.volunteers.batch_stay or scenario.volunteers.stay)
    families = {"gamma": stats.gamma, "lognormal": stats.lognorm}
    law = families.get(stay["distribution"], stats.weibull_min)(shape, scale=scale)
    survival = stats.ecdf(stay["hours"]).sf.evaluate if "hours" in stay else law.sf
    env, checked = gym.make(IDS[1], scenario=scenario), 0
    for seed in range(10):
        env.reset(seed=seed)
        observation, _, _, _, info = env.step(1)
        stayed = info["hours"]
        while observation[2]:
            expected = observation[2] * survival(stayed + np.array([0.5, 1, 2, 4])) / survival(stayed)
            assert observation[4:] == pytest.approx(expected, rel=1e-5, abs=1e-7)
            observation, _, _, _, info = env.step(0)
            stayed, checked = stayed + info["hours"], checked + 1
    assert checked > 10


@pytest.mark.parametrize("env_id", BATCH_IDS)
def test_the_same_batches_come_whatever_the_actions(env_id):
    def batches(action):
        env = started(env_id)
        return [(step[0][3], step[4]["hours"]) for step in (env.step(action) for _ in range(8))]

    assert batches(0) == batches(1)


@pytest.mark.parametrize("length", [2**30, 2**31, 2**40])
def test_a_queue_too_long_for_32_bits_moves_like_any_long_queue(length):
    def history(start):
        env = gym.make("VolunteerConvergenceWeibull-v0").unwrapped
        env.reset(seed=0)
        state = env._sites.state[0]
        state["queue"][0], state["queue_hours"][0], opened = start, 0, float(state["now"])
        for _ in range(30):
            env.step(1)
        counts = [state["queue"][0] - start, *(state[field][0] for field in ("arrived", "lost", "served"))]
        return counts, state["queue_hours"][0] / (state["now"] - opened) - start

    (counts, mean_change), (expected_counts, expected_change) = history(length), history(10**6)
    assert counts == expected_counts
    assert counts[-1] > 0
    assert mean_change == pytest.approx(expected_change, abs=0.01)
