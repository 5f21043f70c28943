"""Threshold rules, the cμ rule, and tuning."""

from itertools import product

import numpy as np
import plain_solver
import pytest
from helpers import ROOT, small
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.baselines import Threshold


def test_cmu_allocation():
    assert baselines.cmu_allocation("study1", [3, 4], 5).tolist() == [3, 2]
    assert baselines.cmu_allocation("study1", [[3, 4], [9, 1], [0, 0]], [9, 5, 2]).tolist() == [
        [3, 4],
        [5, 0],
        [0, 0],
    ]
    assert baselines.cmu_allocation("collaborative", [[1, 4], [0, 1]], 5).tolist() == [[5, 0], [0, 5]]
    assert baselines.cmu_allocation(small(3, priority=["c", "a", "b"]), [2, 2, 2], 3).tolist() == [1, 2, 0]
    with pytest.raises(ValueError, match="whole numbers"):
        baselines.cmu_allocation("study1", [-1, 4], 5)


@pytest.mark.parametrize(
    ("arguments", "observation", "action"),
    [
        ({}, [0, 0, 8, 3], 1),
        ({}, [0, 0, 9, 1], 0),
        ({"ceiling": 10}, [0, 0, 8, 2], 1),
        ({"ceiling": 10}, [0, 0, 8, 3], 0),
        ({"only_if_waiting": True}, [4, 4, 8, 1], 0),
        ({"only_if_waiting": True}, [5, 4, 8, 1], 1),
        ({"high_limit": 12, "workload": 0.45}, [3, 1, 10, 1], 0),  # a tie is low
        ({"high_limit": 12, "workload": 0.45}, [4, 1, 10, 1], 1),
        ({"high_limit": 12, "workload": 0.45, "high_ceiling": 12}, [4, 1, 10, 3], 0),
        ({}, [0, 0, 8, 3, 99, 99, 99, 99], 1),
    ],
)
def test_threshold_decisions(arguments, observation, action):
    rule = Threshold("study1", 9, **arguments)
    assert rule.predict(observation)[0].shape == ()
    assert rule.predict([observation] * 2)[0].tolist() == [action] * 2
    assert Threshold("study1", **rule.to_dict()) == rule


@pytest.mark.parametrize(
    "arguments",
    [{"limit": -1}, {"limit": 1.5}, {"limit": 3, "high_limit": 4}, {"limit": 3, "workload": np.nan}],
)
def test_wrong_thresholds(arguments):
    with pytest.raises(ValueError, match=list(arguments)[-1]):
        Threshold("study1", **arguments)


@pytest.mark.parametrize(
    ("name", "load", "mean"),
    [("study1", 6.5, 3.42 * 6.134), ("light", 1.3, 3.42 * 6.134), ("study2", 6.5, 1.71 * 6.134)],
)
def test_the_stability_rule_follows_its_formula(name, load, mean):
    sums = np.cumsum(np.arange(100) * stats.poisson.pmf(np.arange(100), mean))
    assert baselines.stability_rule(name).limit == np.argmax(sums > load)


def test_no_stability_rule_says_so():
    for rate, verdict in ((1, "no sign of overload"), (0.2, "too few as well")):
        with pytest.raises(vc.ScenarioError, match=f"no stability rule.*batch as one person.*{verdict}"):
            baselines.stability_rule(vc.load_scenario("study1", {"volunteers.arrival_rate": rate}))


def test_a_table_clips_to_its_caps():
    policy = baselines.solve("study1").policy
    assert policy.predict([[500, 90, 3, 9], [500, 90, 60, 1]])[0].tolist() == [1, 0]
    assert policy.admit.shape == (21, 21, 16, 3)
    assert policy.allocation[3, 4, 5].tolist() == [3, 2]


@pytest.mark.parametrize(("overrides", "limit"), [({}, 9), ({"volunteers.holding_cost": 1}, 8)])
def test_the_best_single_threshold(overrides, limit):
    scenario = vc.load_scenario("study1", overrides)
    rule = baselines.tune(scenario)
    assert rule == Threshold(scenario, limit)
    assert rule.report == vc.evaluate(rule, scenario)


def test_tuning_searches_only_if_waiting():
    rule = baselines.tune("light")
    assert rule.only_if_waiting
    assert rule.report.cost < 3.06943123  # the best plain limit


@pytest.mark.filterwarnings("ignore:The policy gets trapped")
@pytest.mark.slow
def test_tuning_matches_an_exhaustive_search():
    scenario = small(1, volunteers__batch_weights=[1, 1], volunteers__max_on_site=4, tasks__a__max_queue=4)

    def least(slacks):
        grid = product(range(5), range(5), [0, 0.5, 1, 1.5], slacks, slacks, (False, True))
        rules = [Threshold(scenario, t, u, w, t + a, u + b, waits) for t, u, w, a, b, waits in grid]
        return min(vc.evaluate(rule, scenario).cost for rule in rules)

    assert baselines.tune(scenario, "two").report.cost == pytest.approx(least([1]), rel=1e-9)
    assert baselines.tune(scenario, "batch", jobs=1).report.cost == pytest.approx(least([0, 1]), rel=1e-9)


def test_tuning_by_simulation_nears_the_exact_winner_on_any_number_of_cores():
    rules = [baselines.tune(small(), "batch", method="simulate", effort=0.5, jobs=jobs) for jobs in (1, 2)]
    assert (rules[0], rules[0].report) == (rules[1], rules[1].report)
    exact = vc.evaluate(rules[0], small())
    assert exact.gap(baselines.tune(small(), "batch").report) < 0.5
    assert abs(rules[0].report.cost - exact.cost) < 4 * rules[0].report.stderr.cost


@pytest.mark.slow
def test_tuning_study2_beats_the_papers_best_rule():
    report = baselines.tune("study2", "batch", effort=0.2).report
    assert report.interval()[1] < 0.885


def test_two_plain_limits_are_found_although_the_best_single_limit_has_the_condition():
    costs = {"tasks.a.lost_cost": 0, "tasks.b.lost_cost": 0}
    scenario = vc.load_scenario(ROOT / "tests" / "released" / "3626b13" / "scenario.toml", costs)
    single, two = (baselines.tune(scenario, family) for family in ("single", "two"))
    assert single.only_if_waiting
    assert not two.only_if_waiting
    expected = plain_solver.cost(scenario, lambda row: two.predict(row)[0])
    assert two.report.cost == pytest.approx(expected) == pytest.approx(6.434067, abs=1e-6)
