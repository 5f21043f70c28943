"""Items that one task makes and another uses. tests/engine/test_loops.py holds them to the plain simulator."""

import math

import gymnasium as gym
import numpy as np
import pytest
import reference_values as reference
from helpers import (
    DRIVE,
    IDS,
    NEW_SITE_ID,
    STOCKED_ENVS,
    assert_near_reference,
    assert_reports_agree,
    assert_within_error,
    shared_depot,
    small,
    small_assigned,
    small_day,
    stocked_scenarios,
)
from hypothesis import given

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.envs import variant_for
from volconv_gym.scenario import SITE_SHAPE, with_cost_weights


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "cost", "on_time"), reference.DRIVE, ids=str)
def test_the_drives_reference_values(changes, cost, on_time):
    scenario = vc.load_scenario(DRIVE, changes)
    report = vc.simulate(baselines.Threshold(scenario, 6), scenario)
    assert_near_reference(report.cost, report.stderr.cost, *cost)
    assert_near_reference(report.on_time[0], report.stderr.on_time[0], *on_time)
    assert_near_reference(
        8 * report.volunteers, 8 * report.stderr.volunteers, *reference.DRIVE_VOLUNTEER_HOURS
    )


@pytest.mark.parametrize(
    ("rule", "cost"),
    [
        (baselines.CrewTargets("depot", [4, 5]), reference.DEPOT_TARGETS_4_5),
        (baselines.Threshold(shared_depot(), 7), reference.SHARED_DEPOT_LIMIT_7),
    ],
    ids=["assigned", "shared"],
)
def test_simulating_the_depot_gives_its_exact_costs(rule, cost):
    report = vc.simulate(rule, rule.scenario, hours=3_000, replications=40)
    assert_near_reference(report.cost, report.stderr.cost, cost)
    assert report.customer_cost + report.volunteer_cost == pytest.approx(report.cost)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@given(stocked_scenarios())
def test_random_scenarios_agree_with_evaluate(data):
    rule = baselines.LargestDemand(data, 3) if data.get("assigned") else baselines.Threshold(data, 2)
    simulated, exact = vc.simulate(rule, data, hours=500, replications=100, jobs=1), vc.evaluate(rule, data)
    for name in ("cost", "stock", "out_of_stock"):
        distance = abs(getattr(simulated, name) - getattr(exact, name))
        assert distance <= 4.5 * getattr(simulated.stderr, name) + 1e-6, name


KEYS = {
    "stock": {"max_items": 4, "at_opening": 3, "holding_cost": 0.5},
    "tasks__a__uses": 1,
    "tasks__a__mean_bunch": 2,
    "tasks__b__makes": 3,
    "tasks__b__usable": 0.7,
}


@pytest.mark.parametrize("make", [small, small_assigned, small_day])
def test_simulating_the_optimum_gives_every_exact_measure(make):
    scenario = make(**KEYS)
    best = baselines.solve(scenario)
    lengths = {} if scenario.horizon else {"hours": 1_000}
    assert_reports_agree(vc.simulate(best.policy, scenario, **lengths), best.report)


@pytest.mark.slow
def test_tuning_does_not_stop_among_the_targets_that_are_above_the_caps():
    """It stopped at (10, 11), which is the rule (6, 7). Of all pairs from 4 to 7, (5, 5) is the best."""
    rule = baselines.tune("depot", "targets", progress=False)
    assert rule.targets == (5, 5)
    assert rule.report.cost < reference.DEPOT_TARGETS_4_5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@pytest.mark.parametrize(
    ("scenario", "simulate"),
    [(small(**KEYS), False), (small_assigned(**KEYS), True), (DRIVE, True)],
    ids=["shared", "assigned", "day"],
)
def test_compare_shows_how_often_the_shelf_is_empty(scenario, simulate, tmp_path):
    table = vc.compare(scenario, simulate=simulate, effort=0.01, replications=20 if simulate else None)
    assert "stock, %" in str(table)
    table.save(tmp_path)
    assert "stderr_out_of_stock" in (tmp_path / "results.csv").read_text()


def test_a_shelf_with_quick_servers_is_a_queue_of_items():
    """Items come at the rate 1 and are taken at the rate 2, by customers who do not wait: an M/M/1/3 queue."""
    tasks = [
        {
            "name": "counter",
            "arrival_rate": 2,
            "service_rate": 1e6,
            "uses": 1,
            "patience": 1e-3,
            "lost_cost": 1,
        },
        {"name": "sorting", "arrival_rate": 4, "service_rate": 1e6, "makes": 1, "usable": "25%"},
    ]
    scenario = vc.load_scenario({"staff": 2, "stock": {"max_items": 3}, "tasks": tasks})
    report = vc.simulate(baselines.reject_all(scenario), scenario, hours=2_000, replications=20)
    assert_near_reference(report.stock, report.stderr.stock, (4 + 2 * 2 + 3) / 15)
    assert_near_reference(report.lost_by_task[0], report.stderr.lost_by_task[0], 8 / 15)
    assert_near_reference(report.out_of_stock, report.stderr.out_of_stock, 8 / 15 * 2 * 1e-3)


def assert_items_are_conserved(scenario, steps):
    env = gym.make(variant_for(scenario).env_id, scenario=scenario).unwrapped
    env.reset(seed=0)
    uses = [task.uses or 0 for task in scenario.tasks]
    for step in range(steps):
        observation, _, terminated, _, _ = env.step(step % env.action_space.n)
        items, served = env.counts["items"], env.counts["customers"]["served"]
        came, went = scenario.stock.at_opening + items["made"], np.dot(uses, served) + items["thrown_away"]
        assert came - went == items["present"] == observation[-1]
        assert observation in env.observation_space
        if terminated:
            break
    return items


@given(stocked_scenarios())
def test_items_are_conserved_in_random_scenarios(data):
    assert_items_are_conserved(vc.load_scenario(data), 60)


def test_items_are_conserved_where_some_are_thrown_away():
    assert assert_items_are_conserved(vc.load_scenario(DRIVE, {"stock.max_items": 30}), 100)["made"] > 0
    assert assert_items_are_conserved(vc.load_scenario("depot"), 500)["thrown_away"] > 0


@pytest.mark.parametrize(("env_id", "arguments"), STOCKED_ENVS, ids=["assigned", "shared", "day"])
def test_a_frame_shows_no_more_in_service_than_the_items_allow(env_id, arguments):
    scenario = vc.load_scenario(arguments["scenario"], {"stock.at_opening": 0})
    env, frames = gym.make(env_id, scenario=scenario, render_mode="ansi"), []
    env.reset(seed=0)
    for step in range(20):
        row = env.step(1 + step % (env.action_space.n - 1))[0].astype(int)
        served = int(env.render().splitlines()[1].split()[1])
        assert served <= min(row[0], row[-1])
        free = "out of stock" if served == row[-1] < row[0] else f"{row[-1] - served} free"
        assert f"{served} claimed, {free}" in env.render()
        frames.append(env.render())
    assert any("out of stock" in frame for frame in frames)


@pytest.mark.parametrize("finish_service", [False, True])
def test_low_variance_rewards_and_their_two_parts_have_the_right_means(finish_service):
    keys = {"tasks__a__uses": 1, "tasks__a__mean_bunch": 3, "tasks__a__lost_cost": 4, "tasks__b__makes": 2}
    scenario = small(stock={"max_items": 6, "holding_cost": 3}, finish_service=finish_service, **keys)
    report = vc.simulate(baselines.admit_all(scenario), scenario)
    envs = gym.make_vec(IDS[1], 100, scenario=scenario, low_variance=True, objective="vector")
    envs.reset(seed=0)
    rewards = np.array([envs.step(np.ones(100, int))[1] for _ in range(300)])
    customers, volunteers = -rewards[50:].mean(axis=0).T * scenario.volunteers.arrival_rate
    assert_within_error(customers, report.customer_cost)
    assert_within_error(volunteers, report.volunteer_cost)


def test_the_stocks_cost_is_weighted_with_the_customers():
    assert with_cost_weights(vc.load_scenario("depot"), 3, 0.5).stock.holding_cost == pytest.approx(0.06)


@pytest.mark.parametrize("holding_cost", [0, 0.1])
def test_a_stock_that_grows_without_bound_is_reported(holding_cost):
    changes = {"stock.max_items": None, "stock.holding_cost": holding_cost, "stock.at_opening": 10**6}
    scenario = vc.load_scenario("depot", changes)
    with pytest.warns(vc.ResultWarning, match="The stock grows without bound"):
        report = vc.simulate(baselines.admit_all(scenario), scenario, hours=500, replications=10)
    assert report.stock == math.inf
    assert report.unstable == math.isinf(report.cost) == bool(holding_cost)


def test_a_stock_without_a_cap_may_settle():
    scenario = vc.load_scenario("depot", {"stock.max_items": None, "tasks.sorting.usable": 0.1})
    assert vc.simulate(baselines.admit_all(scenario), scenario, hours=500, replications=10).stock < 50


def test_too_few_items_for_a_line_without_an_end_are_refused():
    endless = {"tasks.0.max_queue": None, "tasks.0.patience": None, "tasks.1.usable": 0.2}
    scenario = vc.load_scenario("depot", endless)
    with pytest.raises(vc.ScenarioError, match="use 12 items an hour, and all the loads that come make 10"):
        vc.simulate(baselines.admit_all(scenario), scenario)


def test_a_shelf_that_nothing_fills_is_noted():
    with pytest.warns(vc.ResultWarning, match="Nobody can be served at 'a'"):
        small(horizon=4, stock={}, tasks__a__uses=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stock": None}, r"tasks.counter.uses: .* add a \[stock\] table"),
        (
            {"tasks.0.uses": None, "tasks.1.makes": None, "tasks.1.usable": None},
            "stock: no task makes or uses",
        ),
        ({"tasks.0.makes": 1}, "tasks.counter: has both makes and uses"),
        ({"tasks.0.usable": 0.5}, "tasks.counter: usable .* add makes"),
        ({"tasks.1.usable": 40}, 'write "40%"'),
        ({"tasks.1.makes": 2.5}, "tasks.sorting.makes: must be a whole number, at least 1"),
        ({"tasks.0.uses": 25}, "raise stock.max_items"),
        ({"stock.at_opening": 25}, "stock: at_opening is 25"),
        ({"stock.at_opening": "1.000"}, "thousands or decimals"),
        ({"stock.max_items": 0}, "Leave it out for no cap"),
        ({"tasks.1.arrival_rate": 0}, "run out for good"),
    ],
    ids=str,
)
def test_a_wrong_key_is_named_with_its_fix(changes, message):
    with pytest.raises(vc.ScenarioError, match=message):
        vc.load_scenario("depot", changes)


def test_what_cannot_run_a_stock_refuses_it_by_name():
    scenario = vc.load_scenario(SITE_SHAPE, {"stock.max_items": 3, "tasks.0.uses": 1, "tasks.1.makes": 1})
    with pytest.raises(vc.ScenarioError, match="remove stock"):
        gym.make(IDS[3], scenario=scenario)
    with pytest.raises(vc.ScenarioError, match="remove stock"):
        gym.make(NEW_SITE_ID, sites=[scenario])
    with pytest.raises(vc.ScenarioError, match=r"set stock\.max_items"):
        baselines.solve(vc.load_scenario(scenario, {"stock.max_items": None}))
