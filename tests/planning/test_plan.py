"""Plans against brute force, Erlang C and simulations on other seeds."""

import json
import math
import re
from itertools import product

import numpy as np
import pytest
import reference_values as reference
from small_centres import DESK, PASSERS_BY, QUICK, VOLUNTEERS, Sheet, centre, day, exponential, varying_day
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym.baselines import CrewTargets, Schedule, Threshold
from volconv_gym.cli._app import app
from volconv_gym.planning._search._outcome import outcome_of
from volconv_gym.planning._search._simulator import Simulator

# Gone before they can help, so that Erlang C holds for the staff.


def erlang_c_on_time(staff, arrivals, speed, wait):
    load = arrivals / speed
    if staff <= load:
        return 0.0
    queued = load**staff / math.factorial(staff) / (1 - load / staff)
    waits = queued / (queued + sum(load**busy / math.factorial(busy) for busy in range(staff)))
    return 1 - waits * math.exp(-(staff * speed - arrivals) * wait)


def least_staff(target, *queue):
    return next(staff for staff in range(50) if erlang_c_on_time(staff, *queue) >= target)


def test_a_steady_plan_is_the_least_limit_that_meets_the_target():
    scenario = centre()
    shares = [
        vc.simulate(Threshold(scenario, limit), scenario, hours=1000, replications=20).on_time[0]
        for limit in range(1, 6)
    ]
    for limit in (2, 3, 4, 5):
        plan = vc.plan(scenario, (shares[limit - 2] + shares[limit - 1]) / 2, **QUICK)
        assert (plan.rule, plan.meets_target, plan.more_staff) == (Threshold(scenario, limit), True, ())


@pytest.mark.slow
def test_no_schedule_meets_the_target_with_clearly_fewer_hours(day_plan):
    scenario = day_plan.scenario
    rules = [Schedule(scenario, range(3), limits) for limits in product(range(4), range(1, 6), range(5))]
    reports = [vc.simulate(rule, scenario, replications=1500, seed=7, jobs=1) for rule in rules]
    fewest = min(
        report.volunteers for report in reports if report.on_time[0] >= 0.8 + 3 * report.stderr.on_time[0]
    )
    own = vc.simulate(day_plan.rule, scenario, replications=1500, seed=7)
    assert own.volunteers <= fewest
    assert own.on_time[0] >= 0.8 - 2 * own.stderr.on_time[0]


def test_crew_targets_are_those_of_brute_force():
    scenario = centre({}, {"name": "dock", "arrival_rate": 2, "target_wait": "30 min"}, assigned=True)
    rules = [CrewTargets(scenario, targets) for targets in product(range(2, 7), range(1, 4))]
    reports = {rule: vc.simulate(rule, scenario, hours=1000, replications=8, jobs=1) for rule in rules}
    meeting = [rule for rule in rules if min(reports[rule].on_time) >= 0.8]
    assert vc.plan(scenario, 0.8, **QUICK).rule == min(meeting, key=lambda rule: reports[rule].volunteers)


@pytest.mark.slow
def test_a_lucky_winner_is_not_taken_for_one_that_meets_the_target():
    """With six limits and few runs, the search alone misses the target on three of these seeds."""
    scenario = day(6)
    for seed in range(8):
        plan = vc.plan(scenario, 0.7, seed=seed, effort=0.02, jobs=1)
        truth = vc.simulate(plan.rule, scenario, replications=5000, seed=99, jobs=1)
        assert truth.on_time[0] >= 0.7 - 2 * truth.stderr.on_time[0]


@pytest.mark.parametrize("staff", [5, 7])
def test_the_staff_that_are_missing_are_those_of_erlang_c(staff, tmp_path):
    """Five cannot even keep up."""
    task = {"arrival_rate": 60, "service_rate": 10, "patience": None, "target_wait": "2 min"}
    plan = vc.plan(centre(task, volunteers=PASSERS_BY, staff=staff), 0.9, **QUICK)
    more = least_staff(0.9, 60, 10, 1 / 30) - staff
    assert (plan.meets_target, plan.more_staff, plan.rule.limit) == (False, (more,), None)
    assert repr(plan).startswith("Even admitting everyone falls short of the target of 90%")
    text = Sheet(plan, tmp_path).text
    assert f"{more} more staff" in text
    assert ("The queue keeps growing for desk" in text) == (staff == 5)
    assert not re.search(r"\b(inf|nan)\b", text)
    json.dumps(plan.to_dict(), allow_nan=False)
    if staff == 7:
        assert (
            abs(plan.report.on_time[0] - erlang_c_on_time(7, 60, 10, 1 / 30))
            < 4 * plan.report.stderr.on_time[0]
        )
        assert plan.what_if["more_demand"].unstable
        assert "keeps growing" in text


def test_each_crew_is_told_its_own_shortage(tmp_path):
    tasks = [
        {"patience": None, "staff": 3},
        {"name": "dock", "staff": 8},
        {"name": "hatch", "max_queue": 2, "staff": 1},
    ]
    plan = vc.plan(centre(*tasks, volunteers=PASSERS_BY, assigned=True), 0.9, **QUICK)
    more = least_staff(0.9, 8, 4, 1 / 6) - 3
    assert plan.more_staff == (more, 0, None)
    text = Sheet(plan, tmp_path).text
    assert f"{more} more staff for desk at all hours. No number of staff would be enough for hatch" in text


def test_staff_alone_may_do():
    plan = vc.plan(centre({"patience": None}, staff=least_staff(0.9, 8, 4, 1 / 6)), 0.9, **QUICK)
    assert (plan.rule.limit, plan.report.volunteers, plan.meets_target) == (0, 0, True)
    assert repr(plan).startswith("Staff alone meet the target")


def test_a_task_without_a_target_is_named_and_its_queue_is_kept_from_exploding(tmp_path):
    other = {"name": "dock", "arrival_rate": 6, "patience": None, "target_wait": None}
    plan = vc.plan(centre({}, other, assigned=True), 0.7, **QUICK)
    assert plan.report.volunteers_by_task[1] > 6 / 4
    assert "does not protect the waits for dock" in Sheet(plan, tmp_path).text


def test_without_a_target_the_plan_is_the_cheapest_plain_limit():
    task = {"waiting_cost": 3, "lost_cost": 2, "max_queue": 15}
    scenario = centre(task, volunteers=VOLUNTEERS | {"holding_cost": 1, "max_on_site": 10})
    rules = [Threshold(scenario, limit) for limit in range(11)]
    plan = vc.plan(scenario, **QUICK)
    assert plan.rule == min(rules, key=lambda rule: vc.evaluate(rule, scenario).cost)
    assert plan.meets_target is None
    assert 0 < plan.report.on_time[0] < 1


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("more_demand", {"tasks.desk.arrival_rate.rate": [3.75, 17.5, 7.5]}),
        ("less_demand", {"tasks.desk.arrival_rate.rate": [2.25, 10.5, 4.5]}),
        ("fewer_volunteers", {"volunteers.arrival_rate": 3.75}),
    ],
)
def test_a_what_if_is_the_same_rule_with_other_arrivals(day_plan, key, change):
    told, truth = (
        day_plan.what_if[key],
        vc.simulate(day_plan.rule, vc.load_scenario(day_plan.scenario, change)),
    )
    assert abs(told.on_time[0] - truth.on_time[0]) < 4 * math.hypot(
        told.stderr.on_time[0], truth.stderr.on_time[0]
    )
    assert abs(told.volunteers - truth.volunteers) < 4 * math.hypot(
        told.stderr.volunteers, truth.stderr.volunteers
    )


def test_the_plan_depends_on_the_seed_and_not_on_jobs():
    one, two, other = (
        vc.plan(day(), 0.6, seed=seed, effort=0.02, jobs=jobs) for seed, jobs in [(1, 1), (1, 2), (2, 1)]
    )
    assert one.to_dict() == two.to_dict()
    assert one.report != other.report


@pytest.mark.parametrize("on_time", [80, 0, 1, "100%", -0.1, math.nan, True, "most", [0.8]], ids=str)
def test_a_target_that_is_no_share_is_refused(on_time):
    with pytest.raises(ValueError, match=r"on_time must be a share .* 0\.8 or '80%'"):
        vc.plan("pantry", on_time)


def test_a_plan_needs_something_to_aim_at():
    with pytest.raises(vc.ScenarioError, match=r"'study1' has none.*tasks\.quick\.target_wait"):
        vc.plan("study1", 0.8)
    with pytest.raises(vc.ScenarioError, match=r"costs anything.*on_time"):
        vc.plan(centre())


@pytest.mark.slow
def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        return CliRunner().invoke(app, ["plan", "pantry", "--effort", "0.005", *arguments])

    documents = [json.loads(run("--on-time", share, "--json").stdout) for share in ("80%", "0.8", "80")]
    assert {(one["format"], one["version"], one["on_time"]) for one in documents} == {
        ("volconv-plan", 2, 0.8)
    }
    assert len({(tmp_path / one["path"]).stat().st_ino for one in documents}) == 3
    rule = documents[0]["rule"]
    assert rule.pop("kind") == "Schedule"
    assert Schedule(documents[0]["scenario"], **rule).to_dict() == rule
    refused = run("--on-time", "80%", "--out", documents[0]["path"])
    assert (refused.exit_code, "already exists" in refused.stderr) == (2, True)
    assert "meets the target" in run("--on-time", "80%", "--out", documents[0]["path"], "--overwrite").stdout


@pytest.mark.slow
def test_the_pantry_meets_its_target_with_few_hours():
    plan = vc.plan("pantry", 0.8)
    truth = vc.simulate(plan.rule, "pantry", replications=20_000, seed=100)
    assert plan.meets_target
    assert 8 * truth.volunteers <= 37.5
    assert all(
        share >= 0.8 - 2 * error for share, error in zip(truth.on_time, truth.stderr.on_time, strict=True)
    )


@pytest.mark.slow
def test_the_door_follows_the_crowd_only_if_days_vary_and_that_saves_a_tenth(crowd_plan):
    clock = vc.plan(varying_day(), 0.8, door="clock", **QUICK)
    assert (clock.rule.one_more_per, crowd_plan.rule.one_more_per > 1) == (None, True)
    assert crowd_plan.report.volunteers < 0.9 * clock.report.volunteers
    truth = vc.simulate(crowd_plan.rule, crowd_plan.scenario, seed=5)
    assert truth.on_time[0] >= 0.8 - 2 * truth.stderr.on_time[0]
    assert vc.plan(varying_day(None), 0.8, **QUICK).rule.one_more_per is None
    assert vc.plan(varying_day(None), 0.8, door="crowd", **QUICK).rule.one_more_per
    # Volunteers who come so seldom cannot answer a crowd in time.
    late = vc.load_scenario(varying_day(0.05), {"volunteers.briefing": 0.7, "staff": 6})
    assert vc.plan(late, 0.8, **QUICK).rule.one_more_per is None


def test_the_curve_rises_through_the_plan_to_admitting_everyone(crowd_plan):
    hours, shares = np.array(crowd_plan.curve).T
    assert len(hours) == 5
    assert min(np.diff(hours).min(), np.diff(shares).min()) > 0
    assert (3 * crowd_plan.report.volunteers, crowd_plan.report.on_time[0]) in crowd_plan.curve[1:-1]
    everyone = vc.simulate(vc.baselines.admit_all(crowd_plan.scenario), crowd_plan.scenario)
    assert crowd_plan.curve[-1] == pytest.approx((3 * everyone.volunteers, everyone.on_time[0]), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("case", reference.FLOOD)
def test_the_floods_bad_days_are_those_of_the_reference(case):
    limits, one_more_per, _, _, bad_day, good_days = case
    trials = Simulator(vc.load_scenario("flood"), 0.8, seed=0, effort=0.6, jobs=1)
    outcome = outcome_of(trials, Schedule("flood", range(8), limits, one_more_per))
    # The reference has four times the days, and two decimals.
    for (value, error), expected in ((outcome.bad_day, bad_day), (outcome.good_days, good_days)):
        assert abs(value - expected) <= 4 * math.hypot(error, error / 2) + 0.005


def test_a_shortfall_in_the_first_hour_asks_for_staff_in_that_hour(tmp_path):
    task = {
        "arrival_rate": {"from_hour": [0, 1], "rate": [30, 8]},
        "closing_cost": 1,
        "patience": exponential("20 min"),
    }
    scenario = centre(
        task, volunteers=VOLUNTEERS | {"briefing": 0.7, "arrival_rate": 40}, horizon=4, opens="09:00"
    )
    plan = vc.plan(scenario, 0.8, **QUICK)
    (shift,) = plan.to_dict()["more_staff_by_hour"]
    assert (shift["start"], shift["end"]) == (0, 1)
    text = Sheet(plan, tmp_path).text
    assert f"{shift['staff']} more staff during 09:00–10:00" in text
    assert "at all hours" not in text
    for staff, is_enough in ((shift["staff"], True), (shift["staff"] - 1, False)):
        staffed = vc.load_scenario(scenario, {"staff": {"from_hour": [0, 1], "count": [staff, 0]}})
        assert (vc.simulate(plan.rule, staffed, replications=3_000).on_time[0] >= 0.8) == is_enough


@pytest.mark.slow
def test_limits_follow_day_and_night_for_a_fortnight():
    rate = {"from_hour": list(range(0, 336, 12)), "rate": [10, 0.5] * 14}
    scenario = centre(
        {"arrival_rate": rate}, volunteers=VOLUNTEERS | {"arrival_rate": 2}, horizon=336, staff=1
    )
    plan, by_hand = vc.plan(scenario, 0.6, **QUICK), Schedule(scenario, rate["from_hour"], [3, 0] * 14)
    report = vc.simulate(by_hand, scenario, replications=200)
    assert report.on_time[0] > 0.6
    assert plan.report.volunteers < report.volunteers


@pytest.mark.parametrize("hours", [4, 5])
def test_the_cheapest_plan_changes_on_whole_hours_too(hours):
    scenario = vc.load_scenario(varying_day(None), {"horizon": hours})
    assert set(vc.plan(scenario, **QUICK).rule.from_hour) <= set(range(hours))


@pytest.mark.parametrize(
    ("top", "arguments", "message"),
    [
        ({}, {"door": "crowd"}, "follows the crowd needs a horizon"),
        ({"horizon": 2, "assigned": True}, {"door": "crowd"}, "follows the crowd needs volunteers who move"),
        ({"assigned": True}, {"today": 3}, "today, a limit for the whole site, needs volunteers who move"),
        ({}, {"today": -1}, "today must be a whole number"),
        ({}, {"door": "queue"}, "door must be one of"),
    ],
)
def test_a_door_or_a_present_limit_that_cannot_work_is_refused(top, arguments, message):
    with pytest.raises(ValueError, match=message):
        vc.plan(centre(**top), 0.8, **arguments)


def test_no_rule_is_called_best_where_nothing_costs_and_a_note_points_to_plan():
    table = vc.compare(day(staff=3).to_dict() | {"tasks": [DESK]}, {"mine": lambda row: 1}, replications=50)
    assert list(table) == ["mine", "admit all"]
    assert "volconv plan" in " ".join(table.notes)
    with pytest.raises(vc.ScenarioError, match="volconv plan"):
        vc.baselines.tune(centre(volunteers=VOLUNTEERS | {"holding_cost": 1}), effort=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("door", "most_hours"), [("auto", 45), ("clock", 63)])
def test_the_flood_meets_its_target_with_few_hours(door, most_hours):
    plan = vc.plan("flood", 0.8, door=door)
    truth = vc.simulate(plan.rule, "flood", seed=100)
    assert plan.meets_target
    assert 8 * truth.volunteers <= most_hours
    assert truth.on_time[0] >= 0.8 - 2 * truth.stderr.on_time[0]


@pytest.mark.slow
def test_limits_zigzag_less_for_next_to_no_hours(monkeypatch):
    scenario = centre({"arrival_rate": 80}, volunteers=VOLUNTEERS | {"arrival_rate": 30}, horizon=8, staff=4)

    def changes_and_hours():
        plans = [vc.plan(scenario, 0.8, seed=seed, **QUICK) for seed in range(3)]
        changes = sum(np.abs(np.diff(plan.rule.limit)).sum() for plan in plans)
        return changes, sum(plan.report.volunteers for plan in plans)

    changes, hours = changes_and_hours()
    monkeypatch.setattr("volconv_gym.planning._search._neighbourhood.PRICE_OF_A_CHANGE", 0)
    more_changes, least_hours = changes_and_hours()
    assert changes < 0.75 * more_changes
    assert hours < 1.01 * least_hours


def test_a_steady_plan_is_made_on_runs_that_have_settled():
    """At a load of 0.97, runs of the usual length are still filling up, and promise too much."""
    task = {"arrival_rate": 0.97, "service_rate": 1, "patience": None, "target_wait": 40}
    plan = vc.plan(centre(task, volunteers=PASSERS_BY, staff=1), 0.5, effort=0.3, jobs=1)
    assert abs(plan.report.on_time[0] - erlang_c_on_time(1, 0.97, 1, 40)) < 4 * plan.report.stderr.on_time[0]
    assert plan.report.notes == ()
