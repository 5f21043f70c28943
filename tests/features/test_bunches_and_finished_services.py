"""Customers who come together, and servers who finish. tests/engine/test_loops.py holds both to the plain twin."""

import gymnasium as gym
import numpy as np
import pytest
import reference_values as reference
from helpers import IDS, NEW_SITE_ID, assert_near_reference, small

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.evaluation import trace
from volconv_gym.scenario import SITE_SHAPE


def staffed_desks(staff, *tasks, **top):
    tasks = [
        {"name": f"t{at}", "service_rate": 1, "waiting_cost": 1, **task} for at, task in enumerate(tasks)
    ]
    return vc.load_scenario({"staff": staff, "tasks": tasks, **top})


def long_run(scenario):
    return vc.simulate(baselines.reject_all(scenario), scenario, replications=40)


@pytest.mark.parametrize(("load", "mean_bunch"), [(0.5, 3), (0.7, 1.5)])
def test_one_server_with_bunches(load, mean_bunch):
    report = long_run(staffed_desks(1, {"arrival_rate": load, "mean_bunch": mean_bunch}))
    assert_near_reference(
        report.queue_length[0], report.stderr.queue_length[0], load * mean_bunch / (1 - load)
    )


def test_cobhams_waits_for_priorities_that_do_not_interrupt():
    report = long_run(staffed_desks(3, {"arrival_rate": 1}, {"arrival_rate": 1.1}, finish_service=True))
    for task, wait in enumerate((0.246172, 0.820574)):
        assert_near_reference(report.waiting_time[task], report.stderr.waiting_time[task], wait)


@pytest.mark.slow
@pytest.mark.parametrize(("changes", "cost", "on_time"), reference.BUNCHED_PANTRY, ids=str)
def test_the_pantrys_reference_values(changes, cost, on_time):
    scenario = vc.load_scenario("pantry", changes)
    report = vc.simulate(baselines.Schedule(scenario, range(8), reference.PANTRY_LIMITS), scenario)
    assert_near_reference(report.cost, report.stderr.cost, *cost)
    for task, share in enumerate(on_time):
        assert_near_reference(report.on_time[task], report.stderr.on_time[task], share, 0.0011)


def test_a_service_goes_on_when_its_server_leaves_and_no_other_starts():
    hour = {"distribution": "observed", "hours": ["1 h"]}
    desk = {"arrival_rate": 0, "waiting_at_opening": 30, "work": hour, "closing_cost": 1}
    shifts = {"from_hour": [0, 0.5, 0.75], "count": [3, 0, 2]}
    day = vc.load_scenario(
        {"staff": shifts, "tasks": [{"name": "desk", **desk}], "horizon": 1.5, "finish_service": True}
    )
    customers = trace(baselines.reject_all(day), day, 1, 1.5, seed=0).customers
    assert sorted(customers["started"][np.isfinite(customers["started"])]) == [0, 0, 0, 1, 1]


def test_a_bunch_that_is_cut_by_making_room_changes_nothing(monkeypatch):
    scenario = vc.load_scenario("pantry", {"tasks.0.mean_bunch": 20})
    rule = baselines.Threshold(scenario, 3)
    roomy = vc.simulate(rule, scenario, replications=20).cost
    monkeypatch.setattr("volconv_gym.engine._sites._FIRST_CROWD_SIZE", 1)
    assert vc.simulate(rule, scenario, replications=20).cost == roomy


def test_keys_that_say_nothing_change_no_trajectory():
    plain, spelled_out = small(), small(finish_service=False, tasks__a__mean_bunch=1)
    reports = [vc.simulate(baselines.admit_all(one), one, replications=2) for one in (plain, spelled_out)]
    assert reports[0].cost == reports[1].cost
    assert spelled_out.is_exact


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tasks__a__mean_bunch": 0.5}, "tasks.a.mean_bunch: .* between 1 and 1,000"),
        ({"finish_service": True, "collaborative": True}, "finish_service: needs one server"),
    ],
)
def test_what_has_no_meaning_is_refused(changes, message):
    with pytest.raises(vc.ScenarioError, match=message):
        small(**changes)


@pytest.mark.parametrize(("field", "value"), [("finish_service", True), ("tasks.0.mean_bunch", 2)])
def test_what_cannot_run_them_refuses_them_by_name(field, value):
    scenario, key = vc.load_scenario(SITE_SHAPE, {field: value}), field.rpartition(".")[2]
    with pytest.raises(vc.ScenarioError, match=key):
        gym.make(IDS[3], scenario=scenario)
    with pytest.raises(vc.ScenarioError, match=key):
        gym.make(NEW_SITE_ID, sites=[scenario])


def test_finished_services_have_no_exact_value():
    with pytest.raises(vc.ScenarioError, match="remove finish_service"):
        baselines.solve(small(finish_service=True))
