"""Bunches, services that are finished, and stock, in ``fit`` and in ``records``."""

import bunched_centre
import numpy as np
import pandas as pd
import pytest
from helpers import DRIVE
from sample_records import counter_log, note_with

import volconv_gym as vc
from volconv_gym import baselines


def counter(**task):
    task = {"name": "help", "arrival_rate": 24, "service_rate": 10, "target_wait": "5 min"} | task
    return vc.load_scenario({"opens": 9, "horizon": 6, "staff": 4, "tasks": [task]})


def tables(scenario, days, seed=0):
    return vc.records(baselines.admit_all(scenario), scenario, days=days, seed=seed)


@pytest.mark.usefixtures("quick_fits")
@pytest.mark.parametrize("size", [1.5, 3, 6])
def test_bunches_come_back_and_pass_for_nothing_else(size):
    fitted = vc.fit(customers=tables(counter(mean_bunch=size), 30)[1], base=counter())
    bunch, task = fitted.estimates["tasks.help.mean_bunch"], fitted.scenario.tasks[0]
    assert abs(bunch.value - size) < 3 * bunch.stderr < 0.3 * size
    assert (fitted.scenario.day_variation, task.waiting_at_opening) == (None, None)
    assert list(task.arrival_rate.from_hour) == list(range(6))
    assert (fitted.scenario.check.days, fitted.scenario.check.warnings) == (30, ())


@pytest.mark.slow
@pytest.mark.usefixtures("quick_fits")
def test_busy_days_and_hours_are_not_taken_for_bunches():
    assert bunched_centre.false_reports(range(20)) <= 1


@pytest.mark.usefixtures("quick_fits")
def test_times_that_are_mostly_rounded_by_hand_are_not_taken_for_bunches():
    log = counter_log(servers=3, days=10, work=lambda rng: rng.gamma(4, 1 / 4))
    arrived = log["arrived"].dt.floor("5min").where(log.index % 4 > 0, log["arrived"].dt.floor("min"))
    assert "tasks.customers.mean_bunch" not in vc.fit(customers=log.assign(arrived=arrived)).estimates


@pytest.mark.slow
def test_the_fit_of_a_centre_with_other_bunches_has_its_share_on_time():
    """One fit is off by about three points, since thirty days are only a sample. So this takes the mean of four."""
    own = bunched_centre.own_shares_on_time(1_000)
    scenarios = [bunched_centre.fitted_on(30, seed).scenario for seed in range(4)]
    gaps = [bunched_centre.shares_on_time(scenario) - own for scenario in scenarios]
    assert (np.abs(gaps).mean(axis=0) < 0.05).all()
    assert all(scenario.finish_service and scenario.check.agrees is not False for scenario in scenarios)
    without = vc.load_scenario(scenarios[0], {"tasks.0.mean_bunch": None, "tasks.1.mean_bunch": None})
    assert (bunched_centre.shares_on_time(without) - own > 0.1).all()


def test_servers_who_finish_are_found_unless_the_base_says_otherwise():
    log = bunched_centre.on_the_clock(bunched_centre.days_of_rows(4, 0), "arrived", "started", "ended")
    fitted = vc.fit(customers=log, base=bunched_centre.BASE)
    assert fitted.scenario.finish_service is True
    assert "fit better" in note_with(fitted, "finish_service = true")
    assert not any("paused" in note for note in fitted.notes)
    told = vc.fit(customers=log, base=bunched_centre.BASE | {"finish_service": False})
    assert (told.scenario.finish_service, told.agrees) == (False, False)


def test_services_that_are_interrupted_are_found():
    fitted = vc.fit(*vc.records(baselines.Threshold("pantry", 5), "pantry", days=15), base="pantry")
    assert not fitted.scenario.finish_service
    assert "fit better" in note_with(fitted, "finish_service = false")


def test_records_of_finished_services_show_no_pause():
    work = {"distribution": "gamma", "mean": "20 min", "sd": "12 s"}
    lunch = {"staff": {"from_hour": [0, 2, 3], "count": [9, 0, 9]}, "tasks.0.work": work}

    def longest(finishes):
        log = tables(vc.load_scenario(counter(), lunch | {"finish_service": finishes}), 2)[1]
        return (log["ended"] - log["started"]).max() / pd.Timedelta(minutes=1)

    assert longest(True) <= 22
    assert longest(False) >= 80


@pytest.mark.slow
def test_the_stock_comes_from_the_base_and_an_empty_shelf_is_not_taken_for_pauses(tmp_path):
    true = vc.load_scenario(DRIVE, {"stock.at_opening": 0})
    base = true.to_dict() | {"stock": {}}
    fitted = vc.fit(*vc.records(baselines.Threshold(true, 8), true, days=8), base=base)
    assert (fitted.scenario.stock, fitted.scenario.availability) == (true.stock, None)
    assert [(task.uses, task.makes, task.usable) for task in fitted.scenario.tasks] == [
        (1, None, None),
        (None, 3, 0.4),
    ]
    for task in true.tasks:
        bunch = fitted.estimates[f"tasks.{task.name}.mean_bunch"]
        assert abs(bunch.value - task.mean_bunch) < 3 * bunch.stderr
    assert fitted.agrees is not False
    fitted.save(tmp_path / "drive.toml")
    assert vc.load_scenario(tmp_path / "drive.toml") == fitted.scenario
