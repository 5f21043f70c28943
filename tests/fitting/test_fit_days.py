"""Days that were watched only in part."""

import json

import pandas as pd
import pytest
from sample_records import counter_log, note_with
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym._support import InputError
from volconv_gym.cli._app import app

pytestmark = pytest.mark.usefixtures("quick_fits")
BASE = {"staff": 3, "tasks": [{"name": "help", "target_wait": "1 min"}]}


def two_hours_a_day(days, **options):
    return counter_log(3, days, hours=lambda day: (9 + 0.7 * (day % 6), 11 + 0.7 * (day % 6)), **options)


def test_each_day_counts_only_for_the_hours_in_which_it_was_watched():
    log = two_hours_a_day(30)
    with pytest.raises(InputError, match=r"30 of 30 days.*--partial-days.*--whole-days"):
        vc.fit(customers=log, base=BASE)
    whole_days = vc.fit(customers=log, base=BASE, whole_days=True)
    assert not whole_days.scenario.check.days_are_alike
    fitted = vc.fit(customers=log, base=BASE, partial_days=True)
    assert all(
        abs(rate.value - 30) < 3 * rate.stderr for name, rate in fitted.estimates.items() if ".rate." in name
    )
    assert (fitted.agrees, fitted.scenario.check.days_are_alike, fitted.scenario.day_variation) == (
        True,
        True,
        None,
    )
    for each in (whole_days, fitted):
        assert each.scenario.tasks[0].mean_bunch is None
        assert not any("bursts" in note for note in each.notes)


def test_the_command_takes_partial_days(tmp_path):
    two_hours_a_day(6).to_csv(tmp_path / "log.csv")
    files = ["--customers", str(tmp_path / "log.csv"), "--out", str(tmp_path / "centre.toml")]
    done = CliRunner().invoke(app, ["fit", *files, "--partial-days", "--steady", "--json"])
    rate = json.loads(done.stdout)["estimates"]["tasks.customers.arrival_rate"]
    assert abs(rate["value"] - 30) < 3 * rate["stderr"] < 8


def test_the_arrivals_that_mark_a_watch_do_not_raise_its_rate():
    """With ten arrivals a day, counting the first and the last would give 6.1 an hour."""
    log = two_hours_a_day(400, per_hour=5)[["arrived"]]
    rate = vc.fit(customers=log, steady=True, partial_days=True).estimates["tasks.customers.arrival_rate"]
    assert rate.stderr < 0.1
    assert abs(rate.value - 5) < 3 * rate.stderr


def test_an_hour_that_nobody_watched_gets_the_mean_rate_and_a_warning():
    log = counter_log(3, 8, hours=lambda day: (12, 14) if day % 2 else (9, 11))
    fitted = vc.fit(customers=log, base=BASE, partial_days=True)
    assert fitted.scenario.tasks[0].arrival_rate.rate[2] == pytest.approx(30, rel=0.15)
    assert note_with(fitted, "from 11:00 was hardly watched") in fitted.scenario.check.warnings


def test_single_arrivals_show_no_watch():
    log = pd.DataFrame({"arrived": pd.date_range("2025-03-03 09:00", periods=5)})
    with pytest.raises(InputError, match="Leave out --partial-days"):
        vc.fit(customers=log, partial_days=True)


def test_a_rare_short_day_is_left_out_and_lowers_no_rate():
    log = counter_log(3, 12, per_hour=60, hours=lambda day: (9, 10) if day == 5 else (9, 13))
    fitted = vc.fit(customers=log, base=BASE)
    assert (
        fitted.scenario.tasks == vc.fit(customers=log[log["arrived"].dt.day != 8], base=BASE).scenario.tasks
    )
    assert note_with(fitted, "cover this day only in part")
    assert vc.fit(customers=log, base=BASE, whole_days=True).scenario.check.days == 12


def test_a_log_of_only_the_mornings_gets_the_question_too():
    log, base = counter_log(3, 6), BASE | {"opens": "09:00", "horizon": 7}
    with pytest.raises(InputError, match=r"open from 09:00 to 16:00.*--partial-days.*--whole-days"):
        vc.fit(customers=log, base=base)
    assert vc.fit(customers=log, base=base, whole_days=True).scenario.tasks[0].arrival_rate.rate[-1] == 0
