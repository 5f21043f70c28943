"""A result that is true but may mislead says so, and a sound one does not."""

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
from helpers import IDS, one_task, small_day
from unsettled import false_alarms

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.scenario import PRESETS


def noted(score, *arguments, match, **keywords):
    with pytest.warns(vc.ResultWarning, match=match) as caught:
        report = score(*arguments, **keywords)
    assert [(str(warning.message), warning.filename) for warning in caught] == [(*report.notes, __file__)]
    assert report.to_dict()["notes"] == list(report.notes)
    return report


def test_a_trap_that_no_run_reaches():
    def policy(row):
        return row[2] < 9 and row[:3].tolist() != [20, 20, 0]

    assert noted(vc.evaluate, policy, "study1", match=r"trapped.*\[20, 20\].*cost 11\.8").cost == 40
    assert not vc.evaluate(policy, "study1", discount_rate=0.1).notes


def test_a_regime_that_no_run_reaches():
    scenario = one_task(1, 24, 20, 20, holding_cost=0.5)

    def barrier(row):
        return row[1] != 4 or row[0] >= 24

    generator, cost = plain_solver.chain(scenario, barrier)
    early = np.linalg.solve(np.eye(len(cost)) - 10_000 * generator, cost)[0]
    noted(vc.evaluate, barrier, scenario, match=f"another regime.*10,000 hours or so cost {early:.6g}")


def test_rejecting_everyone_is_no_trap():
    assert not vc.evaluate(baselines.reject_all("study1"), "study1").notes


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("replications", [10, 100])
def test_a_queue_that_has_not_settled_in_the_hours_that_were_given(seed, replications):
    scenario = one_task(6.8935, None, 2, 8)
    rule = baselines.admit_all(scenario)
    runs = {"hours": 10_000, "seed": seed, "replications": replications}
    noted(vc.simulate, rule, scenario, **runs, match="not settled.*queue of 'a'.*hours 1,000 to 10,000")


def test_a_run_that_is_too_short_for_the_volunteers_to_gather():
    noted(vc.simulate, baselines.admit_all("study2"), "study2", hours=10, match="number of volunteers")


@pytest.mark.slow
def test_false_alarms_are_rare():
    alarms = [
        false_alarms(name, runs=100, hours=1_000, replications=5) for name in ("study1", "light", "study2")
    ]
    assert sum(alarms) < 3


def test_rates_past_the_horizon():
    by_the_clock = {"from_hour": [0, 13, 18], "rate": [3, 6, 2]}
    with pytest.warns(vc.ResultWarning, match="tasks.a.arrival_rate.*13 and 18.*count from opening"):
        scenario = small_day(tasks__a__arrival_rate=by_the_clock)
    for score in (vc.evaluate, vc.simulate):
        noted(score, baselines.admit_all(scenario), scenario, match="never used")
    for use in (baselines.solve, lambda day: gym.make(IDS[2], scenario=day)):
        with pytest.warns(vc.ResultWarning, match="never used"):
            use(scenario)
    small_day(tasks__a__arrival_rate={"from_hour": [0, 4], "rate": [3, 0]})


@pytest.mark.parametrize("lost_cost", [0, 1], ids=["omitted", "never paid"])
def test_a_scenario_in_which_nothing_costs_anything(lost_cost):
    task = {"name": "a", "arrival_rate": 1, "service_rate": 1, "lost_cost": lost_cost}
    crew = {"arrival_rate": 2, "stay": {"distribution": "exponential", "mean": 3}}
    data = {"horizon": 4, "tasks": [task], "volunteers": crew}
    with pytest.warns(vc.ResultWarning, match="all policies cost the same"):
        scenario = vc.load_scenario(data)
    assert noted(vc.simulate, baselines.admit_all(scenario), scenario, match="cost the same").cost == 0
    vc.load_scenario(data, {"tasks.a.lost_cost": 1, "tasks.a.patience": 1})
    vc.load_scenario(data, {"volunteers.rejection_cost": 1})


@pytest.mark.parametrize(
    "field", ["volunteers.stay", "volunteers.batch_stay", "tasks.a.stay", "tasks.a.patience"]
)
def test_minutes_given_as_hours(field):
    def day(mean, horizon=8):
        value = mean if "patience" in field else {"distribution": "observed", "hours": [mean - 1, mean + 1]}
        return small_day(horizon=horizon, assigned=True, **{field: value})

    with pytest.warns(vc.ResultWarning, match=f"{field}: the mean is 180 hours.*write .180 min"):
        day(180)
    day(10)
    day(180, horizon=500)


@pytest.mark.parametrize("preset", PRESETS)
def test_no_preset_has_a_note(preset):
    scenario = vc.load_scenario(preset)  # a warning would be an error here
    if scenario.horizon:
        assert not vc.simulate(baselines.reject_all(scenario), scenario, replications=10).notes
