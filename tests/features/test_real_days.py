"""Days that vary, a line at opening, breaks, availability, and centres without volunteers.

tests/engine/test_loops.py holds these to the plain simulator.
"""

import math
import re

import gymnasium as gym
import numpy as np
import pytest
import reference_values as reference
from helpers import IDS, assert_reports_agree, assert_within_error, small, small_assigned, small_day

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.baselines import Schedule

CALLS = {"name": "calls", "arrival_rate": 200, "service_rate": 20, "target_wait": "20 s"}
DAY_KEYS = [
    {"day_variation": 0.2},
    {"volunteers.day_variation": 0.2},
    {"tasks.a.waiting_at_opening": 3},
    {"breaks": [[1, 2]]},
]


def assert_near(value, error, expected, rounding):
    assert abs(value - expected[0]) <= 4 * math.hypot(error, expected[1]) + rounding


@pytest.mark.parametrize(
    ("case", "limits", "one_more_per"),
    [
        *((case, reference.PANTRY_LIMITS, None) for case in reference.REAL_PANTRY),
        (reference.CROWD_PANTRY, reference.CROWD_PANTRY_LIMITS, 4),
    ],
)
def test_the_pantrys_reference_values(case, limits, one_more_per):
    changes, cost, hours, on_time = case
    scenario = vc.load_scenario("pantry", changes)
    report = vc.simulate(Schedule(scenario, range(8), limits, one_more_per), scenario, replications=5_000)
    assert_near(report.cost, report.stderr.cost, cost, 0.05)
    assert_near(8 * report.volunteers, 8 * report.stderr.volunteers, hours, 0.005)
    for share, error, expected in zip(report.on_time, report.stderr.on_time, on_time, strict=True):
        assert_near(share, error, (expected, error / 2), 0.0005)  # the reference has four times the days


@pytest.mark.parametrize("case", reference.FLOOD)
def test_the_floods_reference_values(case):
    limits, one_more_per, hours, on_time, *_ = case
    report = vc.simulate(Schedule("flood", range(8), limits, one_more_per), "flood", replications=5_000)
    assert_near(8 * report.volunteers, 8 * report.stderr.volunteers, hours, 0.005)
    assert_near(report.on_time[0], report.stderr.on_time[0], on_time, 0.0005)


def test_a_days_counts_are_negative_binomial_and_independent_and_no_policy_changes_them():
    changes = {"tasks.0.arrival_rate": 5, "volunteers.day_variation": 0.5, "volunteers.batch_weights": [1]}
    env = gym.make(IDS[2], scenario=vc.load_scenario("flood", changes | {"volunteers.arrival_rate": 2}))

    def day(seed, action):
        env.reset(seed=seed)
        while not env.step(action)[2]:
            pass
        counts = env.unwrapped.counts
        return counts["customers"]["arrived"][0], counts["volunteers"]["arrived"]

    days = np.array([day(seed, 1) for seed in range(3_000)])
    for counts, mean, sd in zip(days.T, (50, 16), (0.3, 0.5), strict=True):
        assert_within_error(counts, mean)
        assert_within_error((counts - mean) ** 2, mean + (sd * mean) ** 2)
    assert abs(np.corrcoef(days.T)[0, 1]) < 4 / math.sqrt(len(days))
    assert [list(day(seed, 0)) for seed in range(20)] == days[:20].tolist()


@pytest.mark.parametrize("make", [small, small_day, small_assigned])
def test_availability_only_scales_work_and_keeps_a_scenario_exact(make):
    available, slower = make(availability="50%"), make(tasks__a__service_rate=1, tasks__b__service_rate=1.5)
    best = baselines.solve(available)
    assert best.cost == pytest.approx(baselines.solve(slower).cost, rel=1e-9)
    rule = baselines.admit_all(available)
    assert_reports_agree(vc.simulate(rule, available, replications=None), vc.evaluate(rule, slower))


def test_records_show_the_line_at_opening_the_break_and_the_work_alone():
    changes = {
        "breaks": [["12:00", "12:45"]],
        "availability": 0.5,
        "tasks.0.arrival_rate": 10,
        "tasks.0.work": {"distribution": "observed", "hours": ["6 min"]},
    }
    scenario = vc.load_scenario("flood", changes)
    _, log = vc.records(baselines.reject_all(scenario), scenario, days=200)
    minutes = {name: log[name].dt.hour * 60 + log[name].dt.minute for name in ("arrived", "started", "ended")}
    assert (minutes["arrived"] == 8 * 60).sum() / 200 == pytest.approx(10 + 10 / 60, abs=4 * 0.31)
    assert not minutes["started"].between(12 * 60, 12 * 60 + 44).any()
    assert (minutes["started"] == 12 * 60 + 45).sum() > 3 * 200
    served = (minutes["ended"] - minutes["started"])[minutes["ended"] < 16 * 60]
    assert set(served.dropna()) == {6}


def test_a_frame_in_a_break_shows_that_no_service_starts():
    scenario = vc.load_scenario("flood", {"breaks": [[0, 8]]})
    env = gym.make(IDS[2], scenario=scenario, render_mode="ansi")
    waiting = int(env.reset(seed=0)[0][0])
    assert waiting > 0
    assert f"0 in service, {waiting} waiting" in env.render()
    assert "0 busy, 6 on a break" in env.render()


@pytest.mark.parametrize("change", DAY_KEYS, ids=str)
def test_what_cannot_work_is_refused_by_name(change):
    (field,) = change
    with pytest.raises(vc.ScenarioError, match=f"{field}: .*add a horizon"):
        vc.load_scenario(small(), change)
    day = vc.load_scenario(small_day(), change)
    assert (day.is_exact, vc.load_scenario(day.to_dict())) == (False, day)
    with pytest.raises(vc.ScenarioError, match=f"remove {field}"):
        baselines.solve(day)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"availability": 85}, 'availability: must be at most 1; got 85. For 85%, write "85%"'),
        ({"availability": 0}, "availability: must be above 0"),
        ({"day_variation": 30}, 'day_variation: must be at most 2; got 30. For 30%, write "30%"'),
        ({"breaks": ["12:30", "13:00"]}, "breaks: must be a list of [from, to] pairs"),
        ({"breaks": [["13:00", "12:30"]]}, "breaks.0: a break must end after it starts"),
        ({"breaks": [["12:30", "13:00"]], "opens": None}, 'with opens = "09:00"'),
        ({"tasks.0.waiting_at_opening": -1}, "tasks.supplies.waiting_at_opening: must not be negative"),
    ],
)
def test_wrong_values(change, message):
    with pytest.raises(vc.ScenarioError, match=re.escape(message)):
        vc.load_scenario("flood", change)


def test_a_break_written_as_a_bare_clock_hour_gets_a_note():
    with pytest.warns(vc.ResultWarning, match="break from hour 12.5 is never used"):
        vc.load_scenario("flood", {"breaks": [[12.5, 13]]})


@pytest.mark.parametrize("given", ["2.5 h", "150 min"])
def test_nobody_is_asked_about_minutes_who_gave_a_unit(given):
    scenario = small(volunteers__briefing=given)
    changed = vc.load_scenario(scenario, {"staff": 1})
    assert vc.simulate(baselines.admit_all(changed), changed, hours=300, replications=2).notes == ()
    assert type(scenario.to_dict()["volunteers"]["briefing"]) is float
    small_day(tasks__a__work={"distribution": "observed", "hours": [given]}, tasks__a__patience="1 day")
    with pytest.warns(vc.ResultWarning, match="Was that minutes"):
        vc.load_scenario(scenario, {"volunteers.briefing": 2.5})


@pytest.mark.parametrize(
    "volunteers",
    [
        {},
        {"volunteers": {"arrival_rate": 0}},
        {"volunteers": {"arrival_rate": 0.001, "stay": {"distribution": "exponential", "mean": 3}}},
    ],
    ids=["left out", "rate 0", "rare"],
)
def test_a_centre_with_staff_alone_is_erlang_c(volunteers):
    plan = vc.plan({"staff": 14, "tasks": [CALLS], **volunteers}, 0.8, effort=0.2)
    assert abs(plan.report.on_time[0] - 0.88835) < 4 * plan.report.stderr.on_time[0] < 0.02
    assert repr(plan).startswith("Staff alone meet the target")


def test_a_centre_without_volunteers_keeps_no_made_up_stay_and_has_no_steady_env():
    scenario = vc.load_scenario({"staff": 14, "tasks": [CALLS]})
    assert vc.load_scenario(scenario.to_dict()) == scenario
    with pytest.raises(vc.ScenarioError, match=r"volunteers\.stay: is missing"):
        vc.load_scenario(scenario, {"volunteers.arrival_rate": 2})
    with pytest.raises(vc.ScenarioError, match="volunteers: is missing; add it, or set staff"):
        vc.load_scenario({"tasks": [CALLS], "horizon": 3})
    with pytest.raises(vc.ScenarioError, match="needs volunteers who come"):
        gym.make(IDS[1], scenario=scenario)
    day = gym.make(IDS[2], scenario=vc.load_scenario(scenario, {"horizon": 1}))
    day.reset(seed=0)
    assert day.step(0)[2]


@pytest.mark.parametrize(
    "scenario",
    [
        small(staff=2, volunteers__arrival_rate=0),
        small_assigned(tasks__a__staff=2, tasks__b__staff=1, volunteers__arrival_rate=0),
    ],
    ids=["shared", "assigned"],
)
def test_without_volunteers_every_row_of_a_comparison_costs_the_same(scenario):
    table = vc.compare(scenario)
    assert [row.cost for row in table.values()] == pytest.approx([table["optimal"].cost] * len(table))
    simulated = vc.simulate(baselines.admit_all(scenario), scenario, hours=1_000)
    assert_reports_agree(simulated, table["optimal"].report)
