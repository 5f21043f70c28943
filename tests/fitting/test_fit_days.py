"""Days that were watched only in part, and demand that fades."""

import json

import numpy as np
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
    whole_days = vc.fit(customers=log, base=BASE)
    assert "--partial-days" in whole_days.notes[0]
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


def test_a_trend_over_five_days_names_the_demand_of_the_next(tmp_path):
    log = counter_log(servers=12, days=5, per_hour=200)
    day = log["arrived"].dt.day - 3
    shares = 0.5 ** (np.arange(6) / 4)
    fading = log[np.random.default_rng(1).random(len(log)) < shares[day]]
    fitted = vc.fit(customers=fading, base=BASE | {"staff": 12})
    check = fitted.scenario.check
    assert check.next_demand == pytest.approx(shares[5] / shares[:5].mean(), abs=0.06)
    assert f"--demand {check.next_demand:.0%}" in fitted.notes[0]
    assert (check.days, check.days_are_alike, fitted.scenario.day_variation) == (5, False, None)
    fitted.save(tmp_path / "fading.toml")
    assert vc.load_scenario(tmp_path / "fading.toml").check == fitted.scenario.check
    assert vc.load_scenario(tmp_path / "fading.toml") == fitted.scenario
