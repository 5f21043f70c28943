"""Tuning the numbers of a user's own rule."""

from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import small, small_day

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.models import Model, Option


def follows_the_queue(rows, limit, per_customer):
    return rows[:, 2] < limit + per_customer * rows[:, 0]


def below(rows, limit, column=0):
    return rows[:, column] < limit


def cost_of(rule, problem, **numbers):
    return vc.evaluate(SimpleNamespace(predict=partial(rule, **numbers)), problem).cost


def naors_queue():
    """Admitting a customer earns 10, and each one present costs 1 an hour."""
    model = Model(counts={"line": 30}, name="naor")
    model.event("serve", rate=1.0, change={"line": -1})
    model.cost("waiting", model["line"])
    model.decision("door", rate=0.8, options=[Option("refuse"), Option("admit", {"line": 1}, cost=-10)])
    return model


def naors_cost(limit):
    chances = 0.8 ** np.arange(limit + 1)
    chances /= chances.sum()
    return chances @ np.arange(limit + 1) - 10 * 0.8 * (1 - chances[-1])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The policy gets trapped")
def test_the_example_rule_is_tuned_to_the_best_of_an_exhaustive_search():
    """The rule changes only where per_customer × queue passes a whole number, so these values give every rule."""
    slopes = sorted({rise / queue for queue in range(1, 21) for rise in range(-2, queue // 2 + 1)})
    between = (np.array(slopes[1:]) + slopes[:-1]) / 2
    least = min(
        cost_of(follows_the_queue, "study1", limit=limit, per_customer=slope)
        for limit, slope in product(range(5, 12), [0, *between])
    )
    best = baselines.tune("study1", follows_the_queue, start={"limit": 9, "per_customer": 0.1})
    assert best.report.cost == pytest.approx(least, rel=1e-6)


@pytest.mark.slow
def test_given_the_form_of_the_outlook_rule_it_comes_within_half_a_percent_of_that_rule():
    ours = baselines.OutlookRule("study2", limit=10.17, batch_factor=0.8071, workload_factor=1.108)
    hours_of_work = [1 / task.service_rate for task in vc.load_scenario("study2").tasks]

    def outlook(rows, limit, batch_factor, workload_factor):
        workload = rows[:, :2] @ hours_of_work
        return rows[:, 5] + batch_factor * rows[:, 3] <= limit + workload_factor * workload

    rows = vc.collect(ours, "study2", 1).observations[0]
    assert (outlook(rows, **ours.to_dict()) == ours.predict(rows)[0]).all()
    best = baselines.tune(
        "study2", outlook, start={"limit": 9.0, "batch_factor": 0.5, "workload_factor": 0.5}
    )
    found, known = (
        vc.simulate(rule, "study2", replications=400, seed=7)
        for rule in (baselines.OutlookRule("study2", **best.parameters), ours)
    )
    assert found.difference(known).high < 0.005 * known.cost


@pytest.mark.parametrize("start", [1, 12, 25])
def test_on_a_model_it_finds_naors_threshold(start):
    best = baselines.tune(naors_queue(), below, start={"limit": start})
    limit = min(range(30), key=naors_cost)
    assert best.parameters == {"limit": limit}
    assert type(best.parameters["limit"]) is int
    assert best.report.cost == pytest.approx(naors_cost(limit))
    assert vc.evaluate(best, naors_queue()).cost == pytest.approx(naors_cost(limit))
    assert repr(best) == f"below(limit={limit})"


@pytest.mark.slow
def test_a_model_can_be_tuned_by_simulation():
    best = baselines.tune(naors_queue(), below, start={"limit": 12}, method="simulate", effort=0.2)
    assert not best.report.exact
    assert naors_cost(best.parameters["limit"]) < 0.98 * min(map(naors_cost, range(30)))


@pytest.mark.parametrize("scenario", [small(), small_day()], ids=["steady", "day"])
def test_on_a_scenario_it_is_as_good_as_every_limit(scenario):
    rule = partial(below, column=2)
    best = baselines.tune(scenario, rule, start={"limit": 1})
    assert best.report.cost == pytest.approx(min(cost_of(rule, scenario, limit=limit) for limit in range(9)))


@pytest.mark.filterwarnings("ignore:The policy takes ages")
def test_a_candidate_without_a_single_long_run_is_passed_over():
    """Without a worker, the line stays wherever the last worker left it."""
    model = Model(counts={"line": 3, "workers": 1}, start={"line": 2, "workers": 1})
    model.event("serve", rate=model["workers"], change={"line": -1})
    model.event("leave", rate=1, change={"workers": -1})
    model.cost("waiting", model["line"] + model["workers"])
    model.decision("door", rate=1, options=[Option("refuse"), Option("admit", {"workers": 1})])
    best = baselines.tune(model, lambda rows, least: rows[:, 0] >= least, start={"least": 0})
    assert best.parameters == {"least": 1}


def test_a_candidate_that_the_solver_fails_on_is_named_and_not_passed_over(monkeypatch):
    def fail(*_):
        raise vc.ConvergenceError("this policy has no exact result here")

    monkeypatch.setattr("volconv_gym.baselines._search.exact_selection.cost_unless_above", fail)
    with pytest.raises(vc.ConvergenceError, match=r"below\(limit=12\), and this policy has no exact"):
        baselines.tune(naors_queue(), below, start={"limit": 12})


@pytest.mark.parametrize(
    ("problem", "rule", "start", "message"),
    [
        (small(), below, None, "needs its starting numbers"),
        (small(), below, {"limt": 3}, "numbers of start by name"),
        (small(), below, {"limit": np.nan}, "limit must be a finite number"),
        (small(), lambda rows, limit: rows[0] < limit, {"limit": 3}, "a whole number for each"),
        (small(), lambda rows, share: share * np.ones(len(rows)), {"share": 0.5}, "a whole number for each"),
        (small(), "single", {"limit": 3}, "needs a rule of your own"),
        (naors_queue(), "single", None, "needs a rule of your own"),
    ],
)
def test_mistakes_are_named(problem, rule, start, message):
    with pytest.raises(ValueError, match=message):
        baselines.tune(problem, rule, start=start)
