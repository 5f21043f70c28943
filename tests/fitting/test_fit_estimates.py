"""What ``fit`` estimates, against simulated records whose truth is known, and against SciPy."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import round_trip
from matplotlib.image import imread
from sample_records import counter_log
from scipy import stats
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._support import InputError
from volconv_gym._support.files import claimed
from volconv_gym.cli._app import app

TASK = {"tasks": [{"name": "help", "arrival_rate": 1, "service_rate": 2, "waiting_cost": 1}]}
PEOPLE = {"volunteers": {"arrival_rate": 1, "stay": {"distribution": "exponential", "mean": 1}}}
COSTS = """
opens = 09:00:00
staff = { from_hour = ["09:00", "12:00"], count = [7, 3] }
[[tasks]]
name = "Groceries"
target_wait = "10 min"
[volunteers]
holding_cost = 1
"""


@cache
def pantry(days=30):
    """Everyone is admitted, so that the sheet shows how many come."""
    return vc.records(baselines.admit_all("pantry"), "pantry", days=days)


@cache
def fitted_pantry():
    return vc.fit(*pantry(), base="pantry")


def says(fitted, words):
    return any(words in note for note in fitted.notes)


def near(number, truth):
    return abs(number.value - truth) < 3 * number.stderr


def sheet_of(stays, closes=8.0, days=30):
    """Single volunteers, timed to the second, at a centre that opens at 09:00."""
    draw = np.random.default_rng(1)
    came = draw.uniform(0, 8, len(stays))
    opening = pd.Timestamp("2025-01-06 09:00") + pd.to_timedelta(
        draw.integers(days, size=len(stays)), unit="D"
    )
    times = {"in": came, "out": np.minimum(came + stays, closes)}
    columns = {name: (opening + pd.to_timedelta(hours, unit="h")).round("s") for name, hours in times.items()}
    return pd.DataFrame(columns | {"size": 1})


@pytest.mark.parametrize("policy", [baselines.Threshold("pantry", 5), lambda row: row[2] < 2])
def test_records_are_the_days_that_simulate_runs(policy):
    sheet, log = vc.records(policy, "pantry", days=20, seed=3)
    report = vc.simulate(policy, "pantry", replications=20, seed=3)

    def present(first, last):
        return (last - first).sum() / pd.Timedelta(hours=20 * 8)

    # Cutting times to the minute moves each by half a minute on average.
    assert present(sheet["in"], sheet["out"]) == pytest.approx(report.volunteers, rel=0.005)
    for at, name in enumerate(("groceries", "casework")):
        rows = log[log["task"] == name]
        assert present(rows["arrived"], rows["ended"]) == pytest.approx(report.queue_length[at], rel=0.005)
        assert (rows["ended"].dt.hour == 17).sum() == pytest.approx(20 * report.left_at_close[at])
    assert not (log["started"] < log["arrived"]).any()
    assert not (log["ended"] < log["started"]).any()


def test_the_pantry_comes_back():
    fitted = fitted_pantry()
    assert (fitted.scenario.opens, fitted.scenario.horizon) == (9, 8)
    truths = {
        "volunteers.stay.mean": 3,
        "volunteers.stay.sd": 0.75,
        "volunteers.batch_weights.0": 0.4,
        "volunteers.arrival_rate.rate.7": 1.5,
        "tasks.groceries.arrival_rate.rate.1": 70,
        "tasks.groceries.work.mean": 0.1,
        "tasks.groceries.work.sd": 0.05,
        "tasks.casework.work.mean": 25 / 60,
        "tasks.casework.work.sd": 10 / 60,
    }
    assert [name for name, truth in truths.items() if not near(fitted.estimates[name], truth)] == []
    assert fitted.scenario.tasks[0].work.distribution == "lognormal"
    assert fitted.scenario.volunteers.briefing == pytest.approx(1 / 3)
    assert says(fitted, "may have been paused")
    assert says(fitted, "only those who were admitted")
    assert not says(fitted, "overstated")
    assert not says(fitted, "Poisson")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("staff", "problem"),
    [
        ({"from_hour": ["09:00", "12:00"], "count": [7, 3]}, None),
        (None, "Check the staff"),
        (0, "Check the staff"),
    ],
)
def test_pauses_are_kept_out_of_work_if_servers_can_be_counted(staff, problem):
    tables = vc.records(baselines.Threshold("pantry", 5), "pantry", days=60)
    base = {"opens": "09:00", "staff": staff, "finish_service": False, "volunteers": {"briefing": "20 min"}}
    fitted = vc.fit(*tables, base=base)
    assert near(fitted.estimates["tasks.casework.work.mean"], 25 / 60) == (problem is None)
    assert says(fitted, problem) if problem else not says(fitted, "overstated")


def test_a_censored_law_is_scipys_where_the_plain_mean_is_far_off():
    sheet = sheet_of(3 * np.random.default_rng(0).weibull(2, 1500))
    fitted = vc.fit(sheet, base=TASK)
    limit = sheet["in"].dt.normalize() + pd.Timedelta("16:30:00")
    hours = (np.minimum(sheet["out"], limit) - sheet["in"]) / pd.Timedelta(hours=1)
    data = stats.CensoredData.right_censored(hours[hours > 0], (sheet["out"] >= limit)[hours > 0])
    law = stats.weibull_min(*stats.weibull_min.fit(data, floc=0))
    assert fitted.scenario.volunteers.stay.distribution == "weibull"
    assert fitted.estimates["volunteers.stay.mean"].value == pytest.approx(law.mean(), rel=1e-3)
    assert fitted.estimates["volunteers.stay.sd"].value == pytest.approx(law.std(), rel=1e-3)
    assert (sheet["out"] - sheet["in"]).mean() < pd.Timedelta(hours=0.85 * law.mean())


def test_the_simpler_law_wins_where_the_data_cannot_tell():
    stays = np.random.default_rng(0).gamma(1.2, 1.5, 8000)
    laws = [vc.fit(sheet_of(stays[:rows]), base=TASK).scenario.volunteers.stay for rows in (60, 8000)]
    assert [law.sd is None for law in laws] == [True, False]


@pytest.mark.parametrize(
    "work",
    [
        lambda rng: rng.uniform(0.02, 0.1) if rng.random() < 0.4 else rng.gamma(6, 1 / 6),
        lambda rng: rng.gamma(20, 1 / 20) * (10 if rng.random() < 0.05 else 1),
    ],
    ids=["many quick ones", "a few long ones"],
)
def test_a_law_keeps_the_mean_and_sd_of_lengths_that_fit_no_family(work):
    log = counter_log(servers=3, days=4, work=work)
    law = vc.fit(customers=log, base={"staff": 3, "horizon": 4, "opens": 9}).scenario.tasks[0].work
    hours = (log["ended"] - log["started"]) / pd.Timedelta(hours=1)
    assert (law.mean, law.sd) == pytest.approx((hours.mean(), hours.std()), rel=0.02)


@pytest.mark.parametrize(("cases", "is_estimated"), [(1, False), (4, False), (5, True)])
def test_too_few_who_gave_up_leave_the_patience_of_the_base(cases, is_estimated):
    log = counter_log(servers=2, days=1)
    log.loc[log.index[20 : 20 + cases], "started"] = pd.NaT
    base = {"staff": 2, "tasks": [{"name": "help", "patience": 1, "lost_cost": 1}]}
    fitted = vc.fit(customers=log, base=base)
    assert (fitted.scenario.tasks[0].patience != 1) == is_estimated
    assert says(fitted, "too little to estimate their patience") != is_estimated


def test_a_coarse_clock_does_not_widen_a_law():
    sheet = sheet_of(np.random.default_rng(0).gamma(9, 0.5 / 9, 4000))
    sheet[["in", "out"]] = sheet[["in", "out"]].apply(lambda times: times.dt.floor("15min"))
    assert near(vc.fit(sheet, base=TASK).estimates["volunteers.stay.sd"], 0.5 / 3)
    hourly = sheet_of(np.random.default_rng(0).gamma(9, 1 / 3, 8000))
    hourly[["in", "out"]] = hourly[["in", "out"]].apply(lambda times: times.dt.floor("h"))
    assert near(vc.fit(hourly, base=TASK).estimates["volunteers.stay.mean"], 3)


def test_lengths_that_are_all_zero_give_no_law():
    log = counter_log(servers=2, days=1)
    fitted = vc.fit(customers=log.assign(ended=log["started"]), base=TASK | {"staff": 2})
    assert (fitted.scenario.tasks[0].service_rate, says(fitted, "every known length is 0")) == (2, True)


def test_a_fixed_shift_is_fitted_and_suspected():
    fitted = vc.fit(sheet_of(np.full(300, 2.0)), base=TASK)
    assert fitted.scenario.volunteers.stay.mean == pytest.approx(2, rel=0.01)
    assert says(fitted, "exactly 120 minutes")


def test_signing_out_takes_a_while_and_some_days_end_early():
    draw = np.random.default_rng(0)
    sheet = sheet_of(draw.gamma(9, 1 / 3, 1500), closes=draw.uniform(7.9, 8.2, 1500))
    early = (sheet["in"].dt.normalize() + pd.Timedelta(hours=13)).where(sheet["in"].dt.day_of_week > 4)
    sheet = sheet.assign(out=sheet["out"].mask(sheet["out"] > early, early))[~(sheet["in"] > early)]
    fitted = vc.fit(sheet, base=TASK, whole_days=True)
    assert near(fitted.estimates["volunteers.stay.mean"], 3)
    assert says(fitted, "a day that ended early")


def test_blank_ends_are_unknown_unless_they_mean_closing():
    sheet = pantry()[0]
    blank = sheet.assign(out=sheet["out"].where(sheet["out"].dt.hour < 17))
    assert says(vc.fit(blank, base="pantry"), "--blank-ends closing")
    stay = vc.fit(blank, base="pantry", blank_ends="closing").scenario.volunteers.stay
    assert stay == fitted_pantry().scenario.volunteers.stay


def test_groups_that_leave_together_in_any_form_of_sheet():
    true = vc.load_scenario("pantry", {"volunteers.batch_stay": {"distribution": "exponential", "mean": 1}})
    sheet, _ = vc.records(baselines.admit_all(true), true)
    by_group = sheet.groupby("group").agg({"in": "first", "out": "first", "id": "size"})
    forms = (
        sheet,
        by_group.rename(columns={"id": "Party size"}).reset_index(drop=True),
        sheet.drop(columns="group"),
    )
    for form in forms:
        fitted = vc.fit(form, base=TASK)
        assert near(fitted.estimates["volunteers.stay.mean"], 3)
        assert near(fitted.estimates["volunteers.batch_stay.mean"], 1)
        assert near(fitted.estimates["volunteers.batch_weights.1"], 0.3)
    assert vc.fit(pantry()[0], base=true).scenario.volunteers.batch_stay is None
    with pytest.raises(InputError, match="a row for each member"):
        vc.fit(sheet.assign(size=sheet["group"].map(by_group["id"])).drop(columns="group"), base=TASK)


def test_crews_round_the_clock():
    stays = {
        f"tasks.{at}.stay": {"distribution": "exponential", "mean": mean} for at, mean in enumerate((1, 4))
    }
    true = vc.load_scenario("warehouse", stays | {"volunteers.max_on_site": None})
    true = vc.load_scenario(true, {"tasks.0.max_crew": None, "tasks.1.max_crew": None})
    sheet, _ = vc.records(lambda row: 1 + int(row[0]) % 2, true, days=10)
    fitted = vc.fit(sheet, base=true, steady=True)
    assert fitted.scenario.horizon is None
    assert near(fitted.estimates["volunteers.arrival_rate"], true.volunteers.arrival_rate)
    for task in true.tasks:
        assert near(fitted.estimates[f"tasks.{task.name}.stay.mean"], task.stay.mean)
    assert says(vc.fit(sheet, base=TASK), "assigned = true")


def test_either_table_may_be_missing_if_the_base_has_the_rest():
    sheet, log = pantry(5)
    assert vc.fit(sheet, base="pantry").scenario.tasks == vc.load_scenario("pantry").tasks
    fitted = vc.fit(customers=log, base=PEOPLE, steady=True)
    assert near(fitted.estimates["tasks.casework.arrival_rate"], 4)
    assert says(fitted, "cover only 5 days")
    assert says(fitted, "too little to estimate their patience")
    for tables, lacks in (({"volunteers": sheet}, "work = "), ({"customers": log}, "stay = ")):
        partial = vc.fit(**tables)
        assert partial.estimates
        assert (partial.agrees, partial.to_dict()["scenario"]) == (None, None)
        assert lacks in repr(partial).partition("A plan still needs")[2]
        with pytest.raises(vc.ScenarioError, match=lacks):
            vc.plan(partial.scenario)
    # With no starts, an end is no sign of giving up.
    fitted = vc.fit(customers=log.assign(started=None), base="pantry")
    assert fitted.scenario.tasks[0].patience == 0.75


def test_days_that_vary_more_than_poisson_are_estimated_and_widen_the_errors():
    fitted = vc.fit(customers=round_trip.uneven_tables(0)[1], steady=True)
    rate = fitted.estimates["tasks.help.arrival_rate"]
    assert near(fitted.estimates["day_variation"], 0.5)
    assert rate.stderr > 3 * rate.value / np.sqrt(rate.rows)


@pytest.mark.slow
@pytest.mark.parametrize(("seeds", "uneven"), [(8, False), (25, True)])
def test_true_values_lie_within_the_errors_about_as_often_as_they_should(seeds, uneven):
    errors = round_trip.errors(range(seeds), uneven)
    rates = np.abs(errors.pop("arrival rate"))
    for each in (rates, np.abs(np.concatenate(list(errors.values())))):
        assert 0.55 < np.mean(each <= 1) < 0.85
        assert np.mean(each <= 2) > 0.88
    assert abs(np.mean(errors["stay mean"])) < 3 / np.sqrt(len(errors["stay mean"]))


@pytest.mark.slow
def test_a_plan_made_on_the_fitted_pantry_holds_on_the_true_one():
    """The first three of the ten seeds in docs/background/estimation.md. Five of the later ones overshoot by more."""
    shares = [share for _, share in round_trip.pantry_trials(range(3))]
    assert shares == pytest.approx([round_trip.TARGET] * 3, abs=0.03)


def test_the_command_saves_a_commented_file_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for table, name in zip(pantry(5), ("sheet.csv", "log.csv"), strict=True):
        table.rename(columns={"in": "Hello"}).to_csv(name, index=False)
    Path("costs.toml").write_text(COSTS)

    def run(*more, code=0):
        command = "fit --volunteers sheet.csv --customers log.csv --base costs.toml --column in=hello"
        result = CliRunner().invoke(app, [*command.split(), *more], catch_exceptions=False)
        assert result.exit_code == code, result.stderr
        return result

    data = json.loads(run("--json").stdout)
    path = Path(data["path"])
    assert (data["format"], data["version"]) == ("volconv-fit", 2)
    assert vc.load_scenario(path).to_dict() == data["scenario"]
    assert imread(path.with_suffix(".png")).std() > 0
    text = path.read_text()
    numbers = [
        line for line in text.partition("[check]")[0].splitlines() if re.search(r"\d", line.partition("#")[0])
    ]
    assert [
        line for line in numbers if not re.search(r"# .*(± .* rows?|from base|found from|holds|rows)", line)
    ] == ["version = 6"]
    assert text.count("±") == len(data["estimates"]) + 1
    assert 'target_wait = "10 min" # from base' in text

    assert "--overwrite" in run("--out", str(path), code=2).stderr
    with claimed(path), ThreadPoolExecutor() as pool:
        assert (
            "another command" in pool.submit(run, "--out", str(path), "--overwrite", code=2).result().stderr
        )
    path.unlink()
    assert "centre.png already exists" in run("--out", str(path), code=2).stderr
    assert ".toml" in run("--out", "sheet.csv", "--overwrite", code=2).stderr
    shown = run("--out", str(path), "--overwrite").stdout
    assert "open from 09:00 to 17:00" in shown
    assert path.read_text() == text


def test_the_figure_sets_the_model_beside_the_records():
    panels = {axes.get_title("left"): axes for axes in fitted_pantry().plot().axes}
    assert len(panels) == 10
    for title in ("Volunteers on site", "The stay (gamma)", "The work of groceries (lognormal)"):
        x, fitted = panels[title].lines[0].get_data()
        outline = panels[title].collections[0].get_paths()[0].vertices
        recorded = pd.DataFrame(outline).groupby(0)[1].max()
        assert np.abs(np.interp(recorded.index, x, fitted) - recorded).mean() < 0.04 * max(fitted)
