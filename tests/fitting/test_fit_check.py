"""The check of a fit against its own records, the keys of real days, and what a plan says of both."""

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import real_centre
import round_trip
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._support import InputError
from volconv_gym.cli._app import app

QUICK = {"effort": 0.01, "jobs": 1}
FLOOD_BASE = {
    "staff": 6,
    "finish_service": False,
    "tasks": [{"name": "supplies", "target_wait": "15 min"}],
    "volunteers": {"briefing": "15 min"},
}


@cache
def real_records(days=20):
    return real_centre.records(days, seed=0)


@cache
def real_fit():
    return vc.fit(*real_records(), base=real_centre.BASE)


def near(number, truth):
    return abs(number.value - truth) < 3 * number.stderr


def sheet_of(fitted, folder):
    """The plan of the saved file, and its sheet."""
    fitted.save(folder / "centre.toml")
    plan = vc.plan(folder / "centre.toml", 0.6, **QUICK)
    plan.save(folder / "plan.html")
    return plan, (folder / "plan.html").read_text(encoding="utf-8")


def test_the_recorded_side_of_the_check_is_the_logs_own():
    log, recorded = real_records()[1], real_fit().check["parcels"].recorded
    opening = log["arrived"].dt.normalize() + pd.Timedelta(hours=9)
    waits = (log["started"].fillna(log["ended"]) - np.maximum(log["arrived"], opening)) / pd.Timedelta(
        hours=1
    )
    gave_up = log["started"].isna() & (log["ended"].dt.hour < 15)
    expected = ((waits <= 0.25) & log["started"].notna()).mean(), waits.mean(), gave_up.mean()
    assert (recorded.on_time, recorded.waiting_time, recorded.gave_up_share) == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.slow
def test_a_centre_that_breaks_the_assumptions_gives_its_keys_and_is_reproduced(tmp_path):
    fitted = real_fit()
    work = 7 * np.exp(0.4**2 / 2)
    truths = {
        "availability": work / (work + 1.5),
        "day_variation": 0.254,
        "tasks.parcels.waiting_at_opening": real_centre.IN_LINE,
        "volunteers.arrival_rate.rate.3": real_centre.BATCHES_AN_HOUR,
    }
    assert [name for name, truth in truths.items() if not near(fitted.estimates[name], truth)] == []
    assert (fitted.scenario.breaks, fitted.scenario.volunteers.day_variation) == (None, None)
    check = fitted.check["parcels"]
    assert fitted.agrees
    assert abs(check.recorded.on_time - check.modelled.on_time) < 0.04
    assert repr(fitted).startswith("The model reproduces the recorded waits.")
    plan, sheet = sheet_of(fitted, tmp_path)
    assert (plan.scenario, plan.agrees_with_records) == (fitted.scenario, True)
    assert "verdict green" in sheet
    assert "The plan rests on 20 days of records, so the real share on time may well be up to" in sheet
    assert f"{check.recorded.on_time:.1%}" in sheet.partition("For the manager")[2]
    assert vc.plan("pantry", 0.3, effort=0.001).agrees_with_records is None


@pytest.mark.parametrize("target", ["15 min", None])
def test_a_model_that_misses_the_recorded_waits_says_so_and_gets_no_green_verdict(target, tmp_path):
    """With the staff left out of the base, the model has too few servers."""
    base = real_centre.BASE | {
        "staff": 0,
        "finish_service": False,
        "tasks": [{"name": "parcels", "target_wait": target, "lost_cost": 1}],
    }
    fitted = vc.fit(*real_records(), base=base)
    assert fitted.agrees is False
    assert repr(fitted).startswith("The model does not reproduce the recorded waits")
    assert fitted.notes[0].startswith("The model does not reproduce")
    if target:
        plan, sheet = sheet_of(fitted, tmp_path)
        assert (plan.meets_target, plan.agrees_with_records) == (True, False)
        assert "verdict amber" in sheet
        assert repr(plan).startswith("Do not rely on this plan: the model does not match")
        assert "Check the staff in the base" in sheet.partition("For the manager")[2]


@pytest.mark.slow
def test_fewer_days_leave_more_room_for_error():
    def points(days):
        """For one rule, since a plan on fewer days also keeps a larger reserve."""
        scenario = vc.load_scenario(real_fit().scenario, {"check.days": days})
        sheet = repr(vc.plan(scenario, 0.999, **QUICK))  # out of reach, so that it admits everyone
        return int(" ".join(sheet.split()).partition("up to ")[2].split()[0])

    assert points(1) == pytest.approx(2 * points(4), abs=1.5)
    assert points(1) > 8


def test_every_key_comes_back_and_a_door_that_follows_the_crowd_raises_no_alarm():
    true = vc.load_scenario("flood", {"breaks": [["12:30", "13:00"]]})
    fitted = vc.fit(*vc.records(baselines.Schedule(true, [0], [0], 4), true, days=20), base=FLOOD_BASE)
    truths = {"availability": 0.9, "day_variation": 0.3, "tasks.supplies.waiting_at_opening": 10}
    assert [name for name, truth in truths.items() if not near(fitted.estimates[name], truth)] == []
    assert fitted.scenario.breaks == true.breaks
    check = fitted.check["supplies"]
    assert abs(check.recorded.on_time - check.modelled.on_time) < 0.05
    everyone = vc.fit(vc.records(baselines.admit_all(true), true)[0], base=true)
    assert near(everyone.estimates["volunteers.day_variation"], 0.3)


@pytest.mark.slow
@pytest.mark.parametrize("assigned", [False, True])
def test_no_key_is_made_up_and_paused_work_raises_no_alarm(assigned):
    crews = {"assigned": True, "staff": None, "priority": None, "tasks.0.staff": 4, "tasks.1.staff": 1}
    true = vc.load_scenario("pantry", crews if assigned else {})
    rule = baselines.CrewTargets(true, [3, 1]) if assigned else baselines.Threshold(true, 4)
    fitted = vc.fit(*vc.records(rule, true), base=true)
    data = json.dumps(fitted.scenario.to_dict())
    assert [
        key
        for key in (
            "day_variation",
            "availability",
            "breaks",
            "waiting_at_opening",
            "mean_bunch",
            "finish_service",
        )
        if key in data
    ] == []
    assert list(fitted.scenario.tasks[0].arrival_rate.from_hour) == list(range(8))
    for check in fitted.check.values():
        assert abs(check.recorded.on_time - check.modelled.on_time) < 0.05


def test_a_rate_is_split_by_the_half_or_quarter_hour_where_it_changes():
    rate = {"from_hour": [0, 0.25, 2.5], "rate": [120, 40, 80]}
    true = vc.load_scenario(
        {
            "opens": 9,
            "horizon": 4,
            "staff": 9,
            "tasks": [{"name": "a", "arrival_rate": rate, "service_rate": 15, "lost_cost": 1}],
        }
    )
    fitted = vc.fit(customers=vc.records(baselines.admit_all(true), true)[1], base={"staff": 9})
    assert fitted.scenario.tasks[0].arrival_rate.from_hour == (0, 0.25, 0.5, 1, 2, 2.5, 3)
    assert near(fitted.estimates["tasks.a.arrival_rate.rate.0"], 120)
    assert fitted.scenario.tasks[0].waiting_at_opening is None


def test_the_doors_open_when_service_begins_and_not_when_the_line_does():
    base = {key: value for key, value in real_centre.BASE.items() if key not in ("opens", "horizon")}
    assert vc.fit(*real_records(), base=base).scenario == real_fit().scenario


def two_kinds_of_day(every):
    """On every so many days, the centre closes at 11:00."""
    sheet, log = real_records(28)
    return [
        table[(table[came].dt.day_of_year % every > 0) | (table[came].dt.hour < 11)]
        for table, came in ((sheet, "in"), (log, "arrived"))
    ]


@pytest.mark.slow
def test_kinds_of_day_get_a_question_and_either_answer_can_be_given(tmp_path):
    with pytest.raises(
        InputError, match=r"4 of 28 days.*from 09:00 to 1.*--weekdays Mon,Wed,Thu,Fri,Sat,Sun"
    ):
        vc.fit(*two_kinds_of_day(7), base=real_centre.BASE)
    pooled = vc.fit(*two_kinds_of_day(7), base=real_centre.BASE, whole_days=True)
    assert repr(pooled).startswith("Warning: The days have different hours")
    assert "Do not rely on this plan" in sheet_of(pooled, tmp_path)[1].partition("For the manager")[0]
    mended = vc.fit(*two_kinds_of_day(7), base=real_centre.BASE, weekdays="Wed-Mon")
    assert (mended.scenario.check.days, mended.scenario.check.days_are_alike) == (24, True)
    with pytest.raises(InputError, match="--since or --only"):
        vc.fit(*two_kinds_of_day(3), base=real_centre.BASE)


def test_a_teams_service_is_not_taken_for_one_persons_work():
    true = vc.load_scenario("flood", {"collaborative": True})
    tables = vc.records(baselines.Threshold(true, 8), true, days=5)
    assert vc.fit(*tables, base=true).scenario.tasks[0].work == true.tasks[0].work
    assert "work = " in vc.fit(*tables, base=FLOOD_BASE | {"collaborative": True}).missing[-1]


def test_the_command_prints_five_notes_at_most_and_quotes_for_the_users_shell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sheet, log = real_records(3)
    pd.concat([log.assign(Site="North"), log.assign(Site="South")[:9]]).to_csv("log.csv", index=False)
    sheet.drop(columns=["group", "turned away"]).to_csv("sheet.csv", index=False)
    Path("base.toml").write_text('staff = 3\n[[tasks]]\nname = "parcels"\ntarget_wait = "15 min"')
    command = "fit --volunteers sheet.csv --customers log.csv --base base.toml --only customers.site=north"
    command += " --weekdays Mon-Wed"
    done = CliRunner().invoke(app, [*command.split(), "--since", "2025-03-04", "--out", "my centre.toml"])
    assert done.exit_code == 0, done.stderr
    assert done.stdout.count("Note: ") == 5
    assert "more notes, with any rows" in done.stdout
    assert f"customers: {(log['arrived'].dt.day > 3).sum()} rows on 2 days" in done.stdout
    assert "'my centre.toml'" in " ".join(done.stdout.split())
    monkeypatch.setattr(sys, "platform", "win32")
    assert sys.modules["volconv_gym.cli._fit"]._quoted(Path("my centre.toml")) == '"my centre.toml"'


@pytest.mark.slow
def test_the_check_raises_a_false_alarm_in_at_most_one_of_twenty():
    errors, counts = round_trip.errors_on_real_days(range(2, 12))  # two checks for each seed
    assert sum(count for name, count in counts.items() if "false alarms" in name) <= 1
    new = np.abs(
        np.concatenate([errors[kind] for kind in ("availability", "day variation", "waiting at opening")])
    )
    assert 0.55 < np.mean(new <= 1) < 0.85
    assert np.mean(new <= 2) > 0.88


@pytest.mark.slow
def test_a_plan_on_the_records_of_a_centre_that_breaks_the_assumptions_keeps_its_promise():
    trials = [real_centre.trial(seed, effort=0.05, days=500) for seed in range(4)]
    assert np.mean([abs(promised - got) for _, promised, got in trials]) < 0.04


@pytest.mark.usefixtures("quick_fits")
def test_a_refit_drops_the_old_estimates_that_the_new_records_do_not_show():
    plain = vc.load_scenario(
        "flood", {"day_variation": None, "availability": None, "tasks.0.waiting_at_opening": None}
    )
    tables = vc.records(baselines.Threshold(plain, 6), plain, days=10)
    fitted_file = vc.load_scenario("flood", {"breaks": [[3, 4]], "check": {"days": 5}})
    again = vc.fit(*tables, base=fitted_file).scenario
    assert (again.day_variation, again.availability, again.breaks, again.tasks[0].waiting_at_opening) == (
        None,
    ) * 4
    by_hand = vc.fit(*tables, base="flood")
    assert by_hand.scenario.availability == 0.9
    assert any("no sign of the base's availability" in note for note in by_hand.notes)
    with pytest.raises(vc.ScenarioError, match="would then count twice"):
        vc.fit(tables[0].assign(booked=tables[0].index % 9 == 0), base=fitted_file)


def staff_only(rate=20, **top):
    task = {
        "name": "help",
        "arrival_rate": rate,
        "service_rate": 6,
        "target_wait": "10 min",
        "closing_cost": 1,
    }
    return vc.load_scenario({"staff": 4, "opens": 9, "horizon": 6, "tasks": [task]} | top)


def log_of(scenario, days, seed=0):
    return vc.records(baselines.admit_all(scenario), scenario, days=days, seed=seed)[1]


def staff_base(staff=4):
    return {"staff": staff, "tasks": [{"name": "help", "target_wait": "10 min"}]}


@pytest.mark.parametrize(
    ("change", "staff", "warning"),
    [
        (lambda log: log, 8, "never more than 4 at once"),
        (
            lambda log: log.assign(**{name: log[name].dt.floor("15min") for name in log.columns[2:]}),
            4,
            "too coarse",
        ),
        (
            lambda log: log[(log["arrived"].dt.day_name() == "Friday") | (log.index % 3 == 0)],
            4,
            "--weekdays Fri",
        ),
    ],
    ids=["too many staff", "a coarse clock", "busy Fridays"],
)
def test_what_the_check_cannot_see_is_a_warning_on_the_sheet(change, staff, warning):
    fitted = vc.fit(customers=change(log_of(staff_only(), 28)), base=staff_base(staff))
    assert any(warning in each for each in fitted.scenario.check.warnings)


def test_services_that_run_on_after_closing_do_not_lengthen_the_day():
    log = log_of(staff_only(24), 30)
    at_closing = log["ended"].dt.hour == 15
    overtime = pd.to_timedelta(np.random.default_rng(0).exponential(10, len(log)).round(), unit="min")
    log["ended"] = log["ended"].where(~at_closing, (log["ended"] + overtime).where(log["started"].notna()))
    fitted = vc.fit(customers=log, base=staff_base(), steady=True)
    assert (fitted.scenario.horizon, fitted.scenario.tasks[0].patience, fitted.agrees) == (6, None, True)
    assert near(fitted.estimates["tasks.help.arrival_rate"], 24)


def test_a_first_and_a_last_day_that_are_only_partly_covered_do_not_lower_the_rate():
    log = log_of(
        staff_only(
            8,
            opens=None,
            horizon=None,
            tasks=[{"name": "help", "arrival_rate": 8, "service_rate": 6, "waiting_cost": 1}],
        ),
        5,
    )
    log = log[log["arrived"].between("2025-01-06 14:00", "2025-01-10 14:00")]
    fitted = vc.fit(customers=log, base=staff_base(), steady=True)
    assert near(fitted.estimates["tasks.help.arrival_rate"], 8)
    assert (fitted.scenario.check.days, fitted.scenario.check.warnings) == (3, ())


@pytest.mark.parametrize("tick", ["min", "s"])
def test_the_walk_to_a_free_counter_is_not_taken_for_pauses(tick):
    """Eight servers never pause. Each customer needs ten seconds to reach one, which is 2% of a server's time."""
    rng, rows = np.random.default_rng(0), []
    for day in range(20):
        free_at = np.zeros(8)
        for arrived in np.sort(rng.uniform(0, 420, rng.poisson(320))):
            server = free_at.argmin()
            started = max(arrived, free_at[server]) + 10 / 60
            free_at[server] = started + rng.gamma(5, 7 / 5)
            rows.append(1440 * day + np.array([arrived, started, free_at[server]]))
    minutes = pd.DataFrame(rows, columns=["arrived", "started", "ended"])
    opening = pd.Timestamp("2025-03-03 09:00")
    log = minutes.apply(lambda column: (opening + pd.to_timedelta(column, unit="min")).dt.floor(tick))
    fitted = vc.fit(customers=log, base={"opens": "09:00", "horizon": 7, "staff": 8})
    assert (fitted.scenario.availability or 1) > 0.95
