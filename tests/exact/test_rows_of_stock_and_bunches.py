"""The table's rows for stock and bunches, against the plain solver and known values."""

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
from helpers import assert_within_error, shared_depot, small, stocked_scenarios
from hypothesis import given, settings

import volconv_gym as vc
from volconv_gym import baselines, wrappers

pytestmark = pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
SHELF = {"stock__max_items": 4, "stock__at_opening": 3, "stock__holding_cost": 0.2}
SHOP = small(tasks__a__uses=1, tasks__b__makes=3, tasks__b__usable=0.7, tasks__a__mean_bunch=1.5, **SHELF)


def mixed_policy(scenario):
    actions = len(scenario.tasks) + 1 if scenario.assigned else 2
    columns = [*range(len(scenario.tasks) + 2), -1]
    return lambda row: np.random.default_rng(row[columns].astype(int).tolist()).dirichlet(np.ones(actions))


@pytest.mark.usefixtures("either_solver")
@settings(max_examples=15)
@given(stocked_scenarios())
def test_the_plain_solver_agrees(data):
    scenario = vc.load_scenario(data)
    policy = mixed_policy(scenario)
    report = vc.evaluate(policy, scenario, deterministic=False)
    assert report.cost == pytest.approx(plain_solver.cost(scenario, policy), rel=1e-7)
    assert report.customer_cost + report.volunteer_cost == pytest.approx(report.cost, rel=1e-9)
    discounted = plain_solver.optimum(scenario, discount_rate=0.05)[0]
    assert baselines.solve(scenario, 0.05).cost == pytest.approx(discounted, rel=1e-7)


@pytest.mark.slow
def test_a_day_with_stock_and_bunches():
    changes = {
        "horizon": 2,
        "tasks.a.closing_cost": 1,
        "tasks.b.arrival_rate": {"from_hour": [0, 1], "rate": [0, 4]},
    }
    day = vc.load_scenario(SHOP, changes | {"tasks.a.max_queue": 3, "volunteers.max_on_site": 3})
    best, policy = baselines.solve(day), mixed_policy(day)
    assert best.cost == pytest.approx(plain_solver.optimum(day)[0], rel=2e-6)
    assert best.report.cost == pytest.approx(best.cost, rel=1e-5)
    assert vc.evaluate(lambda row: best.policy.predict(row)[0], day).cost == pytest.approx(
        best.cost, rel=1e-5
    )
    assert vc.evaluate(policy, day, deterministic=False).cost == pytest.approx(
        plain_solver.cost(day, policy), rel=1e-7
    )


def test_one_server_with_bunches_has_the_closed_form():
    task = {
        "name": "a",
        "arrival_rate": 0.5,
        "service_rate": 1,
        "mean_bunch": 2,
        "holding_cost": 1,
        "max_queue": 150,
    }
    assert baselines.solve({"staff": 1, "tasks": [task]}).cost == pytest.approx(0.5 * 2 / (1 - 0.5), rel=1e-7)


def test_study1_with_bunches():
    scenario = vc.load_scenario("study1", {"tasks.quick.mean_bunch": 2, "tasks.quick.lost_cost": 1})
    assert baselines.solve(scenario).cost == pytest.approx(13.3813961, abs=1e-6)


@pytest.mark.slow
def test_the_reference_values_of_depot():
    assert baselines.solve("depot").cost == pytest.approx(15.9028996, abs=1e-6)
    assert vc.evaluate(baselines.CrewTargets("depot", (4, 5)), "depot").cost == pytest.approx(
        16.519993, abs=1e-6
    )
    scenario = shared_depot()
    assert baselines.solve(scenario).cost == pytest.approx(13.0025243, abs=1e-6)
    assert vc.evaluate(baselines.Threshold(scenario, 7), scenario).cost == pytest.approx(13.390490, abs=1e-6)


def test_values_and_regret_read_the_items():
    rule = baselines.Threshold(SHOP, 2)
    data, exact = vc.collect(rule, SHOP, 2_000, max_episode_steps=30), vc.values(rule, SHOP, 0.6)
    first_q = exact.q(data.observations[:, 0])[np.arange(2_000), data.actions[:, 0]]
    assert_within_error(data.rewards @ 0.6 ** np.arange(30) - first_q + exact.start, exact.start)
    assert_within_error(first_q, exact.start)
    envs = wrappers.RecordRegret(gym.make_vec("VolunteerConvergence-v0", 200, scenario=SHOP))
    rows, regret = envs.reset(seed=0)[0], np.zeros(200)
    for step in range(400):
        rows, _, _, _, infos = envs.step(rule.predict(rows)[0])
        regret += (step >= 100) * infos["regret"] / 300
    assert_within_error(1.5 * regret, vc.evaluate(rule, SHOP).cost - baselines.solve(SHOP).cost)


@pytest.mark.parametrize(
    "call",
    [
        lambda: baselines.lower_bound("depot"),
        lambda: baselines.index_policy("depot"),
        lambda: baselines.solve(SHOP, allocation="optimal"),
        lambda: baselines.solve(SHOP, allocation=lambda queues, volunteers: [0, 0]),
        lambda: baselines.cmu_allocation(SHOP, [1, 1], 1),
    ],
)
def test_what_cannot_follow_the_items_refuses_them(call):
    with pytest.raises(vc.ScenarioError, match="stock"):
        call()
