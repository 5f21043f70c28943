"""With no length given, a simulated long-run figure lies within its error bars, or the call raises."""

import math

import numpy as np
import pytest
from plain_model import small_model
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.evaluation._simulating import _simulate_model
from volconv_gym.models import Model, Option


def desk(load, staff=1, max_queue=None, offers=0.0, stay=1.0, **volunteers):
    """M/M/c if no volunteer is admitted. Each customer costs 1 per hour."""
    task = {
        "name": "a",
        "arrival_rate": load * staff,
        "service_rate": 1,
        "holding_cost": 1,
        "max_queue": max_queue,
    }
    crew = {"arrival_rate": offers, "stay": {"distribution": "exponential", "mean": stay}, **volunteers}
    return vc.load_scenario({"staff": staff, "tasks": [task], "volunteers": crew})


def mean_number(load, staff=1):
    """By Erlang's C formula."""
    blocked = stats.poisson.pmf(staff, load * staff) / stats.poisson.cdf(staff, load * staff)
    return load * staff + blocked / (1 - load * (1 - blocked)) * load / (1 - load)


def desk_model(load, decision_rate, cap=2_000):
    model = Model({"line": cap})
    model.event("come", load, {"line": 1})
    model.event("go", 1, {"line": -1})
    model.cost("waiting", model["line"])
    model.decision("idle", decision_rate, [Option("wait"), Option("wait too")])
    return model


def with_nobody_admitted(scenario, **keywords):
    return vc.simulate(baselines.reject_all(scenario), scenario, **keywords)


def assert_right(report, cost):
    assert abs(report.cost - cost) < 4 * report.stderr.cost < 0.2 * cost
    assert not report.notes


@pytest.mark.parametrize(("load", "staff"), [(0.5, 1), (0.98, 1), (0.99, 1), (0.99, 10)])
def test_a_loaded_desk_gets_its_closed_form(load, staff):
    assert_right(with_nobody_admitted(desk(load, staff)), mean_number(load, staff))


@pytest.mark.slow
def test_the_intervals_of_lengthened_runs_cover_the_truth():
    intervals = [with_nobody_admitted(desk(0.96), seed=seed).interval() for seed in range(100)]
    covered = sum(low <= 24 <= high for low, high in intervals)
    assert stats.binomtest(covered, 100, 0.95).pvalue > 1e-3


def test_a_rule_that_only_just_fails_is_unstable():
    report = with_nobody_admitted(desk(1.01, offers=0.1))
    assert (report.unstable, report.cost) == (True, math.inf)


def test_a_stable_queue_that_is_still_filling_is_never_called_unstable():
    with pytest.warns(vc.ResultWarning, match="not settled"):
        reports = [with_nobody_admitted(desk(0.999), hours=2_000, seed=seed) for seed in range(40)]
    assert not any(report.unstable for report in reports)


def test_a_queue_that_is_full_just_after_the_warmup():
    """The halves of its first runs hardly differ, yet their mean is low by several standard errors."""
    scenario = desk(2, max_queue=960)
    report = with_nobody_admitted(scenario)
    assert report.hours > 10_000
    assert_right(report, 959)


def test_lengthened_runs_are_those_of_that_length_on_any_number_of_cores():
    report = with_nobody_admitted(desk(0.97), jobs=1)
    assert report.hours > 10_000
    assert report == with_nobody_admitted(desk(0.97), hours=report.hours, jobs=2)


def test_one_run_is_as_long_as_ten():
    one, ten = (with_nobody_admitted(desk(0.98), replications=count) for count in (1, 10))
    assert (one.replications, one.hours) == (1, ten.hours)
    assert one.hours > 10_000


def test_a_warmup_that_is_given_stays():
    report = with_nobody_admitted(desk(0.97), warmup=5_000)
    assert report.hours > 10_000
    assert report == with_nobody_admitted(desk(0.97), warmup=5_000, hours=report.hours)


def test_a_policy_that_is_asked_starts_each_try_without_memory():
    class Remembering:
        def predict(self, rows, state=None, episode_start=None, deterministic=True):
            assert episode_start.all() == (state is None)
            return np.zeros(len(rows), int), np.zeros(len(rows))

    scenario = desk(0.97, offers=0.01)
    report = vc.simulate(Remembering(), scenario)
    assert report.hours > 10_000
    assert report == with_nobody_admitted(scenario)


@pytest.mark.slow
def test_runs_of_different_lengths_have_a_paired_difference():
    scenario = desk(0.97, offers=0.5, max_on_site=1, max_queue=1_000)
    rules = baselines.reject_all(scenario), baselines.admit_all(scenario)
    slow, quick = (vc.simulate(rule, scenario) for rule in rules)
    difference = slow.difference(quick)
    assert slow.hours > quick.hours
    assert abs(difference.mean - (0.97 / 0.03 - vc.evaluate(rules[1], scenario).cost)) < 4 * difference.stderr


@pytest.mark.slow
def test_runs_that_would_take_too_long_are_refused():
    with pytest.raises(vc.ConvergenceError, match=r"not settled.*queue of 'a'.*hours \(--hours\)"):
        with_nobody_admitted(desk(0.9999), replications=10)


@pytest.mark.slow
def test_a_busy_scenario_starts_shorter_and_one_that_is_also_slow_is_refused_at_once():
    assert with_nobody_admitted(desk(0.5, staff=20_000), replications=1).hours < 10_000
    with pytest.raises(vc.ConvergenceError, match="cannot settle in time"):
        with_nobody_admitted(desk(0.5, staff=10_000, offers=1e-3, stay=1e4))


def test_a_comparison_settles_each_row():
    scenario = desk(0.98, offers=0.1)
    table = vc.compare(scenario, {"nobody": baselines.reject_all(scenario)}, baselines=["admit_all"])
    assert_right(table["nobody"].report, 49)
    assert table.to_dict()["rows"][0]["hours"] > table.to_dict()["hours"]


@pytest.mark.slow
def test_a_tuned_rule_is_scored_on_settled_runs():
    rule = baselines.tune(desk(0.95, offers=0.1, holding_cost=1_000), effort=0.2)
    assert rule.limit == 0
    assert_right(rule.report, 19)


@pytest.mark.parametrize("load", [0.98, 1.01])
def test_tuning_is_not_taken_in_by_a_queue_that_fills_slowly(load):
    """In short runs it looks cheapest to admit nobody."""
    found = baselines.tune(desk(load, offers=1, holding_cost=40), effort=0.2)
    best = baselines.tune(desk(load, offers=1, holding_cost=40, max_queue=400, max_on_site=3))
    assert (found.limit, found.only_if_waiting) == (best.limit, best.only_if_waiting)
    assert_right(found.report, best.report.cost)


@pytest.fixture
def short_first_runs(monkeypatch):
    monkeypatch.setattr(_simulate_model, "_MOST_FIRST_STEPS", 1_000)
    monkeypatch.setattr(_simulate_model, "_TABULATED_STEPS", 1_000)


@pytest.mark.slow
def test_a_model_whose_decision_is_asked_very_often():
    assert_right(vc.simulate(lambda row: 0, desk_model(0.6, 10_000)), 1.5)


@pytest.mark.usefixtures("short_first_runs")
def test_a_model_in_which_nothing_happens_at_first():
    assert_right(vc.simulate(lambda row: 0, desk_model(0.6, 1e9)), 1.5)


@pytest.mark.usefixtures("short_first_runs")
@pytest.mark.slow
def test_a_models_policy_with_memory_is_asked_throughout():
    class InTurn:
        def predict(self, rows, state=None):
            state = np.zeros(len(rows), int) if state is None else 1 - state
            return state, state

    model = Model({"line": 100, "lamp": 1})
    model.event("come", 0.6, {"line": 1})
    model.event("go", 1, {"line": -1})
    model.cost("waiting", model["line"] + model["lamp"])
    model.decision("switch", 50, [Option("leave it"), Option("on", {"lamp": 1})])
    report = vc.simulate(InTurn(), model, replications=50)
    assert report.hours > 1_000 / 50
    assert_right(report, 2.5)
    assert report.rates["switch: leave it"] == pytest.approx(50)


@pytest.mark.slow
def test_a_model_with_a_million_events_in_a_step_starts_shorter():
    report = vc.simulate(lambda row: 0, desk_model(0.6, 1e-6), replications=10)
    assert report.hours < 1_000 / 1e-6
    assert_right(report, 1.5)


def test_every_measure_of_a_models_lengthened_runs_agrees_with_evaluate(monkeypatch):
    monkeypatch.setattr(_simulate_model, "_MOST_FIRST_STEPS", 20)
    monkeypatch.setattr(_simulate_model, "_TABULATED_STEPS", 1_000)
    model, chances = small_model(), lambda row: [0.3, 0.5, 0.2]
    exact, report = (score(chances, model, deterministic=False) for score in (vc.evaluate, vc.simulate))
    assert report.hours > 20
    for kind in ("costs", "means", "at_cap", "rates"):
        for name, value in getattr(exact, kind).items():
            assert abs(getattr(report, kind)[name] - value) <= 4 * getattr(report.stderr, kind)[name] + 1e-9
