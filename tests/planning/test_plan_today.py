"""A plan for one morning: its demand, its date, what its records can tell, and what the terminal shows."""

import datetime
import json
import re

import pytest
from small_centres import QUICK, VOLUNTEERS, Sheet, centre, day, varying_day, words
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym.cli._app import app

TINY = {"effort": 0.01, "jobs": 1}


def test_demand_multiplies_every_tasks_arrivals_and_its_line(tmp_path):
    def scenario(factor):
        by_hour = {"from_hour": [0, 1], "rate": [4 * factor, 12 * factor]}
        desk = {"arrival_rate": by_hour, "waiting_at_opening": 2 * factor, "closing_cost": 1}
        return centre(
            desk, {"name": "dock", "arrival_rate": 6 * factor, "closing_cost": 1}, horizon=2, staff=2
        )

    plan, by_hand = vc.plan(scenario(1), 0.6, demand="50%", **TINY), vc.plan(scenario(0.5), 0.6, **TINY)
    assert plan.to_dict() == by_hand.to_dict() | {"version": 2, "demand": 0.5, "date": None}
    assert "The plan is for 50% of the usual demand." in Sheet(plan, tmp_path).manager_page


@pytest.mark.parametrize(
    "demand", [0, -0.2, "-20%", "+20%", "less", "0,7", True, float("inf"), [0.7]], ids=str
)
def test_a_demand_that_is_no_factor_is_refused(demand):
    with pytest.raises(ValueError, match=r"demand must be .* 0\.7, '70%'"):
        vc.plan("pantry", 0.8, demand=demand)


@pytest.mark.parametrize("demand", [70, "70"], ids=repr)
def test_a_percentage_without_its_sign_is_not_taken_for_seventy_times_the_demand(demand):
    with pytest.raises(ValueError, match="write '70%'"):
        vc.plan("pantry", 0.8, demand=demand)


@pytest.mark.parametrize("date", ["03/04/2026", "2026-02-30", "2026-04-20 or 21", "tomorrow", ""])
def test_a_date_is_read_whole_or_refused(date):
    with pytest.raises(ValueError, match=r"date must be .* 2026-04-20"):
        vc.plan("pantry", 0.8, date=date)


@pytest.mark.parametrize(
    "date", ["2026-04-20", datetime.date(2026, 4, 20), datetime.datetime(2026, 4, 20, 7, 30)], ids=repr
)
def test_both_pages_bear_the_date(date, tmp_path):
    plan = vc.plan(day(staff=9), 0.5, date=date, **TINY)
    sheet = Sheet(plan, tmp_path)
    assert all("Monday 20 April 2026" in text for text in (sheet.door_page, sheet.manager_page, repr(plan)))
    assert (plan.date, plan.to_dict()["date"]) == (datetime.date(2026, 4, 20), "2026-04-20")


def test_without_a_date_the_sheet_says_when_it_was_made(day_plan, tmp_path):
    assert len(re.findall(r"Made on \w+day \d+ \w+ 20\d\d", Sheet(day_plan, tmp_path).text)) == 2


def test_the_number_admitted_is_poisson_where_everyone_is(tmp_path):
    """Five an hour come for four hours, and P(N ≤ 25) = 0.888 and P(N ≤ 26) = 0.922."""
    scenario = centre({"arrival_rate": 50, "closing_cost": 1}, horizon=4)
    text = Sheet(vc.plan(scenario, 0.9, effort=0.3, jobs=1), tmp_path).manager_page
    found = re.search(
        r"admits (\S+) ± (\S+) volunteers on average, and at most (\d+) on nine days in ten", text
    )
    mean, error, most = map(float, found.groups())
    assert (mean, most) == (pytest.approx(20, abs=4 * error), 26)


def test_the_number_admitted_follows_littles_law():
    plan = vc.plan(centre(volunteers=VOLUNTEERS | {"batch_weights": [1, 1]}), 0.8, **QUICK)
    admitted = float(re.search(r"and admits (\S+) ± \S+ an hour", words(plan))[1])
    assert admitted * 1.5 == pytest.approx(plan.report.volunteers, abs=0.15)


def checked(agrees, modelled, **check):
    errors = {"on_time": 0.05, "waiting_time": 0.01, "gave_up_share": 0}
    waits = [
        {"on_time": share, "waiting_time": 0.1, "gave_up_share": 0, "stderr": errors}
        for share in (0.8, modelled)
    ]
    task = {"task": "desk", "agrees": agrees, "recorded": waits[0], "modelled": waits[1]}
    return day(staff=9, check={"days": 3, "tasks": [task]} | check)


@pytest.mark.parametrize(
    ("scenario", "agrees", "colour", "sentence", "in_table"),
    [
        (checked(True, 0.82), True, "green", "The model agrees with", "agrees"),
        (checked(False, 0.4), False, "amber", "The model does not agree with", "does not agree"),
        (checked("cannot tell", 0.7), None, "amber", "records cannot tell", "cannot tell"),
        (checked(True, 0.7), None, "amber", "records cannot tell", "cannot tell"),
        (checked(True, 0.8, tasks=[]), None, "amber", "records cannot tell", None),
    ],
    ids=["agrees", "does not agree", "cannot tell", "as format 4 wrote that", "no waits"],
)
def test_only_a_check_that_agrees_is_green(scenario, agrees, colour, sentence, in_table, tmp_path):
    plan = vc.plan(scenario, 0.5, **TINY)
    sheet = Sheet(plan, tmp_path)
    assert (plan.meets_target, plan.to_dict()["agrees_with_records"]) == (True, agrees)
    assert f'class="verdict {colour}"' in sheet.source
    assert sentence in sheet.manager_page
    assert ("this plan:" in sheet.door_page or "with care" in sheet.door_page) == (colour == "amber")
    verdicts = [text for text in sheet.texts if text in ("agrees", "does not agree", "cannot tell")]
    assert verdicts == ([in_table] if in_table else [])


@pytest.mark.parametrize(("given", "planned"), [(None, 0.6), (0.9, 0.9)])
def test_an_older_file_is_planned_at_its_next_demand_unless_one_is_given(given, planned, tmp_path):
    plan = vc.plan(checked(True, 0.8, days_are_alike=False, next_demand=0.6), 0.5, demand=given, **TINY)
    assert (plan.demand, plan.scenario.tasks[0].arrival_rate.rate[0]) == pytest.approx((planned, 3 * planned))
    assert 'class="verdict green"' in Sheet(plan, tmp_path).source


@pytest.mark.parametrize(
    "fault", [{"days_are_alike": False}, {"warnings": ["The clock is coarse."]}], ids=str
)
def test_no_sheet_is_green_if_its_records_have_a_large_fault(fault, tmp_path):
    sheet = Sheet(vc.plan(checked(True, 0.8, **fault), 0.5, **TINY), tmp_path)
    assert 'class="verdict amber"' in sheet.door_source
    assert all(warning in sheet.manager_page for warning in fault.get("warnings", ()))


def test_few_recorded_days_make_a_plan_keep_a_reserve_or_own_up(tmp_path):
    def planned(days, offers):
        scenario = varying_day(0.3, check=checked(True, 0.8, days=days).check)
        return vc.plan(
            vc.load_scenario(scenario, {"volunteers.arrival_rate": offers}), 0.7, door="clock", **QUICK
        )

    many, few, short_handed = planned(1_000, 30), planned(4, 30), planned(4, 7)
    assert many.report.on_time[0] < 0.75 < few.report.on_time[0]
    assert "keep a reserve" in words(few)
    assert 'class="verdict green"' in Sheet(few, tmp_path).source
    assert (short_handed.meets_target, repr(short_handed)[:13]) == (True, "Use with care")


def test_a_demand_raises_no_doubt_about_a_duration_with_a_unit():
    scenario = centre({"patience": "13 h"}, horizon=8, staff=9)
    assert vc.plan(scenario, 0.5, demand="60%", **TINY).report.notes == ()


def test_a_demand_far_from_the_trends_is_set_beside_it():
    plan = vc.plan(checked(True, 0.8, days_are_alike=False, next_demand=0.6), 0.5, demand=0.9, **TINY)
    assert "90% of the demand on an average recorded day. The trend points to 60%" in words(plan)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "lines"), [("pantry", 24), ("flood", 24), ("flood", 60)])
def test_the_last_screen_has_the_verdict_and_the_path(scenario, lines, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LINES", str(lines))
    command = f"plan {scenario} --on-time 70% --effort 0.005 --demand 90% --date 2026-04-20"
    printed = CliRunner().invoke(app, command.split()).stdout.splitlines()
    assert len(printed) < 45
    assert printed[0].startswith("This plan meets the target")
    assert printed[-lines:].count(printed[0]) == 1
    assert any(re.search(r"\d\d:00–", line) for line in printed)
    (sheet,) = tmp_path.glob(f"volconv-results/2026-04-20-{scenario}-plan.html")
    assert f"Saved {sheet.relative_to(tmp_path)}" in printed[-2:]


@pytest.mark.slow
def test_a_plan_that_cannot_be_saved_is_printed_whole(tmp_path, monkeypatch):
    def full_disk(*arguments):
        raise OSError("No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("volconv_gym.planning._plan.write_atomically", full_disk)
    command = ["plan", "pantry", "--on-time", "70%", "--effort", "0.005"]
    done = CliRunner().invoke(app, command)
    assert (done.exit_code, "What the plan assumes" in done.stdout, "Saved" in done.output) == (
        2,
        True,
        False,
    )
    assert json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)["path"] is None
