"""Customers who give up, and what a lost customer costs."""

import ciw
import gymnasium as gym
import numpy as np
import pytest
import reference_values as reference
from helpers import IDS, assert_reports_agree, assert_within_error, small, small_day
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines

IMPATIENT = {"tasks__a__patience": 0.7, "tasks__a__lost_cost": 2, "tasks__b__lost_cost": 1}
STUDY1 = vc.load_scenario(
    "study1",
    {
        "tasks.quick.patience": 2,
        "tasks.quick.lost_cost": 1,
        "tasks.slow.patience": 0.25,
        "tasks.slow.lost_cost": 10,
    },
)


@pytest.mark.parametrize("method", ["auto", "mpi"])
@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        (
            vc.load_scenario("study1", {"tasks.quick.lost_cost": 1, "tasks.slow.lost_cost": 1}),
            reference.LOST_COST_OPTIMUM,
        ),
        (STUDY1, reference.IMPATIENT_OPTIMUM),
        (vc.load_scenario(STUDY1, {"priority": ["slow", "quick"]}), reference.IMPATIENT_SLOW_FIRST_OPTIMUM),
    ],
    ids=range(3),
)
def test_reference_optima(scenario, expected, method):
    assert baselines.solve(scenario, method=method).cost == pytest.approx(expected, rel=1e-7)


def test_the_reference_cost_of_limit_9():
    assert vc.evaluate(baselines.Threshold(STUDY1, 9), STUDY1).cost == pytest.approx(
        reference.IMPATIENT_LIMIT_9, rel=1e-8
    )


def with_fixed_servers(tasks, servers):
    """One batch that never leaves."""
    crew = {"arrival_rate": 1, "batch_weights": [0] * (servers - 1) + [1], "max_on_site": servers}
    return vc.load_scenario(
        {"tasks": tasks, "volunteers": crew | {"stay": {"distribution": "observed", "hours": [1e6]}}}
    )


@pytest.mark.parametrize(
    ("arrival_rate", "service_rate", "patience", "servers", "share", "wait"), reference.ERLANG_A
)
def test_erlang_a(arrival_rate, service_rate, patience, servers, share, wait):
    task = {
        "name": "a",
        "arrival_rate": arrival_rate,
        "service_rate": service_rate,
        "patience": patience,
        "holding_cost": 1,
    }
    fixed = with_fixed_servers([task], servers)
    simulated = vc.simulate(baselines.admit_all(fixed), fixed, hours=50_000 / arrival_rate)
    assert abs(simulated.gave_up_share - share) < 4 * simulated.stderr.gave_up_share < 0.03 * share
    replaced_at_once = {
        "arrival_rate": 1e5,
        "stay": {"distribution": "exponential", "mean": 1e4},
        "max_on_site": servers,
    }
    capped = vc.load_scenario({"tasks": [task | {"max_queue": 150}], "volunteers": replaced_at_once})
    exact = vc.evaluate(baselines.admit_all(capped), capped)
    assert (exact.gave_up_share, exact.waiting_time[0]) == pytest.approx((share, wait), rel=1e-6)


def test_giving_up_agrees_with_ciw():
    task = {
        "name": "a",
        "arrival_rate": 5,
        "service_rate": 1.5,
        "patience": 0.6,
        "max_queue": 6,
        "holding_cost": 1,
    }
    fixed, shares = with_fixed_servers([task], 3), []
    ours = vc.simulate(baselines.admit_all(fixed), fixed, hours=3_000)
    for seed in range(20):
        ciw.seed(seed)
        laws = {
            f"{kind}_distributions": [ciw.dists.Exponential(rate)]
            for kind, rate in (("arrival", 5), ("service", 1.5), ("reneging_time", 1 / 0.6))
        }
        run = ciw.Simulation(ciw.create_network(number_of_servers=[3], queue_capacities=[3], **laws))
        run.simulate_until_max_time(220)
        fates = [record.record_type for record in run.get_all_records() if 10 < record.arrival_date < 210]
        shares.append([fates.count(fate) / len(fates) for fate in ("renege", "rejection")])
    for theirs, name in zip(np.transpose(shares), ("gave_up_share", "lost_share"), strict=True):
        error = np.hypot(stats.sem(theirs), getattr(ours.stderr, name))
        assert abs(theirs.mean() - getattr(ours, name)) < 4 * error < 0.3 * theirs.mean()


@pytest.mark.parametrize("collaborative", [False, True])
@pytest.mark.parametrize("make", [small, small_day])
def test_every_measure_agrees(make, collaborative):
    scenario = make(collaborative=collaborative, **IMPATIENT)
    best = baselines.solve(scenario)
    assert best.report.cost == pytest.approx(best.cost, rel=1e-5)
    assert best.report.gave_up_share > 0.05
    assert_reports_agree(
        vc.simulate(best.policy, scenario, **({} if scenario.horizon else {"hours": 2_000})), best.report
    )


def test_service_rates_far_apart_are_simulated_by_events_and_agree_with_evaluate():
    scenario = small(tasks__b__service_rate=3e4)
    rule = baselines.Threshold(scenario, 3)
    assert_reports_agree(vc.simulate(rule, scenario, hours=2_000), vc.evaluate(rule, scenario))


@pytest.mark.parametrize("env_id", IDS[:3])
@pytest.mark.parametrize("patience", [None, 0.7])
def test_each_lost_customer_is_paid_for_once(env_id, patience):
    task = {
        "name": "a",
        "arrival_rate": 9,
        "service_rate": 2,
        "max_queue": 4,
        "lost_cost": 3,
        "patience": patience,
    }
    crew = {"arrival_rate": 2, "stay": {"distribution": "exponential", "mean": 1}, "max_on_site": 3}
    env = gym.make(
        env_id, scenario={"tasks": [task], "volunteers": crew, "horizon": 200 if env_id == IDS[2] else None}
    )

    def lost():
        customers = env.unwrapped.counts["customers"]
        return customers["lost"][0] + customers["gave_up"][0]

    env.reset(seed=0)
    env.step(1)
    before, paid = lost(), -sum(env.step(1)[1] for _ in range(100))
    assert paid == 3 * (lost() - before) > 0


def test_low_variance_rewards_count_the_losses():
    scenario = small(**IMPATIENT)
    envs = gym.make_vec(IDS[0], 100, scenario=scenario, low_variance=True)
    envs.reset(seed=0)
    rewards = np.array([envs.step(np.ones(100, int))[1] for _ in range(900)])
    assert_within_error(-1.5 * rewards[100:].mean(axis=0), vc.evaluate(lambda _: 1, scenario).cost)


def test_a_queue_whose_customers_give_up_cannot_explode():
    scenario = vc.load_scenario(
        "study2", {"volunteers.arrival_rate": 0.1, "tasks.0.patience": 1, "tasks.1.patience": 3}
    )
    report = vc.simulate(baselines.reject_all(scenario), scenario, hours=1_000, replications=20)
    assert not report.unstable
    assert report.queue_length == pytest.approx((90, 6), rel=0.03)


def test_a_file_of_any_version_may_use_any_key():
    assert vc.load_scenario(STUDY1.to_dict() | {"version": 1}) == STUDY1
