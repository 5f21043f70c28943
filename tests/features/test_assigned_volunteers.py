"""Volunteers who are sent to one task and stay there."""

from itertools import product

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
import reference_values as reference
from helpers import (
    ASSIGN_ID,
    IDS,
    STAYS,
    action_of,
    assert_reports_agree,
    assert_within_error,
    assigned_scenarios,
    small,
    small_assigned,
    solved,
)
from hypothesis import given

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.baselines import CrewTargets, LargestDemand
from volconv_gym.exact import _relaxation

CROWDED = {"volunteers.max_on_site": 12, "volunteers.rejection_cost": 0.5, "volunteers.idle_cost": 0.25}


@pytest.mark.parametrize(
    ("preset", "overrides", "optimum", "bound"),
    [
        ("warehouse", {}, reference.WAREHOUSE_OPTIMUM, reference.WAREHOUSE_BOUND),
        ("warehouse", CROWDED, reference.CROWDED_WAREHOUSE_OPTIMUM, reference.CROWDED_WAREHOUSE_BOUND),
        pytest.param(
            "shelter", {}, reference.SHELTER_OPTIMUM, reference.SHELTER_BOUND, marks=pytest.mark.slow
        ),
        ("county", {}, None, reference.COUNTY_BOUND),
    ],
)
def test_reference_optima_and_bounds(preset, overrides, optimum, bound):
    scenario = vc.load_scenario(preset, overrides)
    assert baselines.lower_bound(scenario).cost == pytest.approx(bound, rel=1e-7)
    if optimum:
        assert baselines.solve(scenario).cost == pytest.approx(optimum, rel=1e-7)
    else:
        with pytest.raises(vc.ScenarioError, match=r"e\+29 states.*lower_bound"):
            baselines.solve(scenario)


@pytest.mark.parametrize(
    ("preset", "make", "expected"),
    [
        ("warehouse", baselines.index_policy, reference.WAREHOUSE_INDEX_POLICY),
        ("warehouse", lambda scenario: CrewTargets(scenario, [8, 6]), reference.WAREHOUSE_TARGETS_8_6),
        (
            "warehouse",
            lambda scenario: LargestDemand(scenario, limit=19),
            reference.WAREHOUSE_DEMAND_LIMIT_19,
        ),
        pytest.param(
            "shelter", baselines.index_policy, reference.SHELTER_INDEX_POLICY, marks=pytest.mark.slow
        ),
    ],
)
def test_reference_costs_of_rules(preset, make, expected):
    assert vc.evaluate(make(preset), preset).cost == pytest.approx(expected, rel=2e-7)


@pytest.mark.slow
def test_the_index_policy_on_county():
    report = vc.simulate(baselines.index_policy("county"), "county", hours=2_200, warmup=200, replications=60)
    error = np.hypot(report.stderr.cost, reference.COUNTY_INDEX_POLICY_ERROR)
    assert abs(report.cost - reference.COUNTY_INDEX_POLICY) < 4 * error < 0.3


@pytest.mark.slow
def test_tuning_on_warehouse():
    assert baselines.tune("warehouse", "targets").targets == (8, 6)
    assert baselines.tune("warehouse", "demand").report.cost <= reference.WAREHOUSE_DEMAND_LIMIT_19
    simulated = baselines.tune("warehouse", "targets", method="simulate", effort=0.5)
    assert vc.evaluate(simulated, "warehouse").gap(reference.WAREHOUSE_TARGETS_8_6) < 0.5


@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@given(assigned_scenarios())
def test_the_bound_is_below_the_optimum_and_that_below_every_rule(data):
    scenario, slack = vc.load_scenario(data), {"rel": 3e-7, "abs": 1e-9}
    best, bound = baselines.solve(scenario), baselines.lower_bound(scenario)
    assert bound.cost <= best.bounds[1] + 1e-9
    if len(scenario.tasks) == 1:
        assert bound.cost == pytest.approx(best.cost, **slack)
    for rule in (bound.policy, CrewTargets(scenario, [2] * len(scenario.tasks)), LargestDemand(scenario, 3)):
        exact = vc.evaluate(rule, scenario).cost
        assert exact == pytest.approx(plain_solver.cost(scenario, action_of(rule)), **slack)
        assert exact >= best.bounds[0] - 1e-9


@pytest.mark.parametrize("rounds", [1, 2, 3])
def test_the_bound_holds_before_the_prices_converge(monkeypatch, rounds):
    monkeypatch.setattr(_relaxation, "_MOST_ROUNDS", rounds)
    rough = baselines.lower_bound("shelter")
    assert rough.cost < reference.SHELTER_BOUND - 1e-3 < rough.cost + rough.slack


@pytest.mark.parametrize("discount_rate", [0, 0.2])
def test_one_assigned_task_is_the_pooled_model(discount_rate):
    pooled = small(1, tasks__a__patience=2, tasks__a__lost_cost=1)
    assigned = vc.load_scenario(pooled, {"assigned": True})
    expected = baselines.solve(pooled, discount_rate)
    found = baselines.solve(assigned, discount_rate)
    assert found.cost == pytest.approx(expected.cost, rel=1e-7)
    assert np.array_equal(found.policy.action, expected.policy.admit)


@pytest.mark.parametrize("method", ["auto", "mpi"])
def test_a_discounted_optimum_is_what_its_policy_costs(method):
    best = baselines.solve(small_assigned(), 0.1, method)
    assert best.bounds[0] - 1e-9 <= best.report.cost <= best.bounds[1] + 1e-9
    assert best.cost < vc.evaluate(baselines.admit_all(best.scenario), best.scenario, discount_rate=0.1).cost
    assert best.values.shape == (6, 4, 5, 3)


@pytest.mark.parametrize("collaborative", [False, True])
def test_stepping_simulate_and_evaluate_agree(collaborative):
    scenario = small_assigned(collaborative=collaborative)
    best = baselines.solve(scenario)
    assert_reports_agree(vc.simulate(best.policy, scenario, hours=2_000), best.report)
    envs = gym.make_vec(ASSIGN_ID, 100, scenario=scenario, low_variance=True)
    observations, totals = envs.reset(seed=0)[0], np.zeros((2, 100))
    for step in range(900):
        observations, rewards, _, _, info = envs.step(best.policy.predict(observations)[0])
        totals += (step >= 100) * np.array([-rewards, info["cost"]])
    for samples in 1.5 * totals / 800:
        assert_within_error(samples, best.cost)


def test_a_random_policy_gives_a_probability_for_each_action():
    arguments = {"policy": lambda _: [0.2, 0.5, 0.3], "scenario": small_assigned(), "deterministic": False}
    assert_reports_agree(vc.simulate(**arguments, hours=400, replications=40), vc.evaluate(**arguments))


@pytest.mark.parametrize(
    "make",
    [
        baselines.index_policy,
        baselines.admit_all,
        lambda scenario: CrewTargets(scenario, [8, 6]),
        lambda scenario: LargestDemand(scenario, 15),
        lambda scenario: solved(scenario).policy,
        lambda scenario: baselines.pretrained("ppo", scenario),
    ],
    ids=range(6),
)
def test_compiled_and_asked_policies_give_identical_runs(make):
    policy, uncapped = make("warehouse"), vc.load_scenario("warehouse", {"tasks.dock.max_queue": None})
    lengths = {"hours": 300, "replications": 4}
    assert vc.simulate(policy, uncapped, **lengths) == vc.simulate(action_of(policy), uncapped, **lengths)


@pytest.mark.parametrize("stay", STAYS, ids=str)
@pytest.mark.parametrize(
    "together", [None, {"distribution": "observed", "hours": [4, 6]}], ids=["alone", "together"]
)
def test_a_tasks_own_stay_replaces_both_of_the_scenarios(stay, together):
    uncapped = {"volunteers__max_on_site": None, "tasks__a__max_crew": None, "tasks__b__max_crew": None}
    scenario = small_assigned(tasks__b__stay=stay, volunteers__batch_stay=together, **uncapped)
    # Batches of one come at 1.125 an hour, and those of three at 0.375.
    expected = {1: 1.125 * 2 + 1.125 * (5 if together else 2), 2: 2.25 * 3}
    for action, crew in expected.items():
        report = vc.simulate(
            CrewTargets(scenario, [None, 0][:: 1 if action == 1 else -1]), scenario, hours=1_000
        )
        assert abs(report.volunteers_by_task[action - 1] - crew) < 4 * report.stderr.volunteers < 0.03 * crew


def test_the_same_batches_come_whichever_stay_laws_a_policy_draws_from():
    scenario = small_assigned(tasks__b__stay=STAYS[3], volunteers__batch_stay=STAYS[1])

    def batches(action):
        env = gym.make(ASSIGN_ID, scenario=scenario)
        env.reset(seed=0)
        return [(step[0][3], step[4]["hours"]) for step in (env.step(action) for _ in range(300))]

    assert batches(0) == batches(1) == batches(2)


def test_the_mask_marks_the_actions_that_do_what_they_say():
    env, rng = gym.make(ASSIGN_ID, scenario=small_assigned()), np.random.default_rng(0)
    info, seen = env.reset(seed=0)[1], set()
    for action in rng.integers(1, 3, 600):
        mask, rejected = info["action_mask"], env.unwrapped.counts["volunteers"]["rejected"]
        assert mask.tolist() == env.unwrapped.action_masks().tolist()
        assert mask[env.action_space.sample(mask)]
        info = env.step(action)[4]
        assert (env.unwrapped.counts["volunteers"]["rejected"] == rejected) == mask[action]
        seen.add(tuple(mask))
    assert seen == {(1, *rest) for rest in product((0, 1), repeat=2)}


def test_a_day_without_caps():
    uncapped = {"volunteers__max_on_site": None, "tasks__a__max_crew": None, "tasks__a__max_queue": None}
    rush = {"from_hour": [0, 1], "rate": [0, 8]}
    day = small_assigned(horizon=3, tasks__a__arrival_rate=rush, tasks__a__closing_cost=2, **uncapped)
    envs, rule = gym.make_vec(ASSIGN_ID, 4_000, scenario=day), baselines.tune(day, "targets", effort=0.1)
    assert envs.single_observation_space.high.tolist() == [np.inf, 3, np.inf, 3, np.inf, 2, 3]
    observations, running, costs = envs.reset(seed=0)[0], np.ones(4_000, bool), 0
    while running.any():
        observations, rewards, ended, _, _ = envs.step(rule.predict(observations)[0])
        costs, running = costs - running * rewards, running & ~ended
    assert_within_error(costs, vc.simulate(rule, day, replications=100_000).cost)


def test_a_crew_that_cannot_carry_its_task_is_refused():
    scenario = small_assigned(tasks__b__max_queue=None, tasks__b__arrival_rate=7)
    with pytest.raises(vc.ScenarioError, match=r"'b' needs 2\.333.*max_crew"):
        vc.simulate(baselines.admit_all(scenario), scenario)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: vc.load_scenario("warehouse", {"priority": ["dock", "counter"]}),
            "priority: has no meaning",
        ),
        (lambda: vc.load_scenario("study1", {"tasks.slow.max_crew": 3}), "max_crew.*assigned = true"),
        (lambda: vc.load_scenario("study1", {"tasks.slow.stay": STAYS[0]}), "slow.stay.*assigned = true"),
        *((lambda env_id=env_id: gym.make(env_id, scenario="warehouse"), ASSIGN_ID) for env_id in IDS[:4]),
        (lambda: gym.make(ASSIGN_ID, scenario="study2"), IDS[1]),
        (lambda: vc.evaluate(baselines.admit_all("study1"), "warehouse"), r"Discrete\(3\).*CrewTargets"),
        (lambda: vc.simulate(baselines.admit_all("warehouse"), "study1"), r"Discrete\(2\).*Threshold"),
        (lambda: vc.evaluate(lambda row: row[2] < 9, "warehouse"), "where the batch goes"),
        (lambda: vc.evaluate(lambda _: 3, "warehouse"), "to 2; got 3"),
        (lambda: vc.evaluate(lambda _: 1, "warehouse", allocation=lambda *_: [0, 0]), "leave it out"),
        (lambda: baselines.solve("warehouse", allocation="optimal"), "leave it out"),
        (lambda: baselines.solve(small_assigned(horizon=3)), "remove horizon"),
        (lambda: baselines.Threshold("warehouse", 9), "CrewTargets"),
        (lambda: baselines.tune("warehouse"), "'targets' or 'demand'"),
        (lambda: baselines.tune("study1", "targets"), "assigned = true"),
        (lambda: baselines.lower_bound("study1"), "use solve"),
        (lambda: baselines.lower_bound(small_assigned(tasks__b__stay=STAYS[1])), "tasks.b.stay exponential"),
        (lambda: CrewTargets("warehouse", [8]), "each of the 2 tasks"),
        (lambda: LargestDemand("study1", 9), "use Threshold"),
    ],
)
def test_what_does_not_fit_is_refused_with_the_fix(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_compare_says_whether_it_used_the_optimum_or_the_bound():
    exact = vc.compare("warehouse", baselines=["optimal", "index", "targets"])
    assert (exact.reference.name, round(exact["index policy"].gap, 3)) == ("optimal", 0.718)
    crews, lost = exact.plot().axes
    assert [bar.get_width() for bar in crews.patches[:2]] == list(exact["optimal"].report.volunteers_by_task)
    assert [bar.get_width() for bar in lost.patches[:2]] == list(exact["optimal"].report.lost_by_task)
    bounded = vc.compare("county", baselines=["index"], hours=1_000, replications=8)
    assert "a lower bound, 99.12686" in str(bounded)
    assert bounded.to_dict()["rows"][0]["percent_above_bound"] == pytest.approx(2.97, abs=0.8)
