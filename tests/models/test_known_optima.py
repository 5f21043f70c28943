"""Models against closed forms, published optima, and the scenarios that they come from."""

import numpy as np
import pytest
import reference_values as reference
from helpers import any_exact_scenario, small, solved
from hypothesis import given

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.models import Model, Option
from volconv_gym.scenario import PRESETS, has

# Asked this often, a decision stands for control at every instant.
OFTEN = 1e4
slow = pytest.mark.slow


def server_that_moves(counts, switching_cost=0):
    """The count "at" says which of two queues the server is at."""
    model = Model(counts | {"at": 1})
    moves = [Option("to second", {"at": 1}, switching_cost), Option("to first", {"at": -1}, switching_cost)]
    model.decision("look", OFTEN, [Option("stay"), *moves])
    return model


def koole():
    model = server_that_moves({"a": 40, "b": 40}, switching_cost=2)
    for place, (queue, service_rate, holding_cost) in enumerate([("a", 6, 2), ("b", 3, 1)]):
        model.event(f"{queue} arrives", 1, {queue: 1})
        model.event(f"{queue} is served", service_rate * (model["at"] == place), {queue: -1})
        model.cost(f"{queue} waits", holding_cost * model[queue])
    return model


def test_one_server_with_switching_costs():
    def cmu(row):
        a, b, _, _ = row
        return 2 if a else 1 if b else 0

    assert baselines.solve(koole()).cost == pytest.approx(3.0927482, abs=1e-6)
    assert vc.evaluate(cmu, koole()).cost == pytest.approx(3.6288898, abs=1e-6)


@pytest.mark.parametrize(
    ("arrival_rate", "second_rate", "cap", "expected", "published"),
    [(0.3, 1.5, 12, 0.6706644, 0.671), (0.3, 1, 12, 0.8432511, 0.843), (0.6, 1.5, 20, 2.0836612, 2.084)],
)
def test_the_criss_cross_network_of_dai_and_gluzman(arrival_rate, second_rate, cap, expected, published):
    model = server_that_moves(dict.fromkeys("abc", cap))
    model.event("a arrives", arrival_rate, {"a": 1})
    model.event("b arrives", arrival_rate, {"b": 1})
    model.event("a is served", 2 * (model["at"] == 0), {"a": -1})
    model.event("b is served", 2 * (model["at"] == 1), {"b": -1, "c": 1})
    model.event("c is served", second_rate, {"c": -1})
    model.cost("customers", model["a"] + model["b"] + model["c"])
    cost = baselines.solve(model).cost
    assert cost == pytest.approx(expected, abs=1e-6)
    assert round(cost, 3) == published


@pytest.mark.usefixtures("either_solver")
def test_a_tandem_with_no_decision_has_jacksons_means():
    model = Model({"first": 60, "second": 45})
    model.event("arrive", 1, {"first": 1})
    model.event("pass on", 2, {"first": -1, "second": 1})
    model.event("leave", 3, {"second": -1})
    model.cost("both", model["first"] + model["second"])
    report = baselines.solve(model).report
    assert (report.cost, report.means, report.rates["leave"]) == (
        pytest.approx(1.5),
        pytest.approx({"first": 1, "second": 0.5}),
        pytest.approx(1),
    )


def test_a_changed_cost_on_study1():
    model = Model.from_scenario("study1")
    model.cost("crowding", 0.1 * model["quick"] ** 2)
    best, report = baselines.solve(model), vc.evaluate(baselines.Threshold("study1", 9), model)
    assert (best.cost, report.cost) == pytest.approx((16.5348188, 17.0501356), abs=1e-6)
    assert report.gap(best) == pytest.approx(100 * (17.0501356 / 16.5348188 - 1), abs=1e-4)
    assert baselines.solve(model, method="mpi").cost == pytest.approx(best.cost, rel=2e-7)
    model.remove("crowding")
    assert baselines.solve(model).cost == pytest.approx(reference.STUDY1_OPTIMUM, abs=1e-6)
    assert best.report.cost == pytest.approx(best.cost, rel=1e-7)


SOLVABLE = [name for name in PRESETS if has(vc.load_scenario(name), "steady", "exact") and name != "county"]
LARGE = ("three_tasks", "shelter", "depot")


@pytest.mark.parametrize("name", [pytest.param(name, marks=[slow] * (name in LARGE)) for name in SOLVABLE])
def test_each_preset_as_a_model_has_the_presets_optimum(name):
    assert baselines.solve(Model.from_scenario(name)).cost == pytest.approx(solved(name).cost, rel=2e-7)


@given(any_exact_scenario())
def test_any_scenario_as_a_model_has_its_optimum_and_its_values(data):
    ours, theirs = (baselines.solve(problem, 0.1) for problem in (Model.from_scenario(data), data))
    assert ours.values == pytest.approx(theirs.values, rel=1e-6, abs=1e-8)


def test_released_policies_run_on_the_model_and_its_policy_on_the_scenario():
    model, agent = Model.from_scenario("study1"), baselines.pretrained("ppo")
    assert vc.evaluate(agent, model).cost == pytest.approx(vc.evaluate(agent, "study1").cost, rel=2e-7)
    best = baselines.solve(model)
    assert vc.evaluate(best.policy, "study1").cost == pytest.approx(best.cost, rel=2e-7)
    assert np.array_equal(best.policy.action, solved("study1").policy.action)


def test_a_task_may_have_the_name_of_another_count():
    scenario = small(tasks__a__name="volunteers")
    assert list(Model.from_scenario(scenario).counts) == ["volunteers queue", "b", "volunteers"]
    assert baselines.solve(scenario).cost == solved(small()).cost
