"""Arrivals that rise or fade, and offers behind a door that is often shut."""

import fading_centre
import numpy as np
import pandas as pd
import pytest
from sample_records import note_with

import volconv_gym as vc
from volconv_gym import baselines

pytestmark = pytest.mark.usefixtures("quick_fits")
WORK = {"service_rate": 10, "waiting_cost": 1}
STAY = {"distribution": "exponential", "mean": 1}
TASKS = [{"name": name} | WORK for name in ("parcels", "sorting")]
BASE = {"opens": "09:00", "horizon": 4, "tasks": TASKS, "volunteers": {"stay": STAY}}


def arrivals(rng, daily_means):
    counts = rng.poisson(daily_means)
    hours = 24 * np.repeat(np.arange(len(counts)), counts) + rng.uniform(0, 4, counts.sum())
    return (pd.Timestamp("2025-03-03 09:00") + pd.to_timedelta(np.sort(hours), "h")).floor("s")


def fit(parcels, sorting, volunteers, seed=0):
    """Each argument has the mean count of every day."""
    rng = np.random.default_rng(seed)
    tasks = {"parcels": parcels, "sorting": sorting}
    log = pd.concat(
        pd.DataFrame({"arrived": arrivals(rng, means), "task": name}) for name, means in tasks.items()
    )
    sheet = pd.DataFrame({"in": arrivals(rng, volunteers), "size": 1})
    return vc.fit(sheet, log, base=BASE, steady=True)


def is_near(fitted, name, count):
    rate = fitted.estimates[f"{name}.arrival_rate"]
    return abs(4 * rate.value - count) < 3 * 4 * rate.stderr < 0.9 * count


@pytest.mark.parametrize("days", [5, 14])
def test_each_task_and_the_volunteers_get_the_rates_of_the_next_day(days):
    course = np.arange(days + 1) / days
    parcels, sorting, volunteers = np.full(days + 1, 300), 900 * 0.1**course, 200 * 0.2**course
    fitted = fit(parcels[:-1], sorting[:-1], volunteers[:-1])
    assert is_near(fitted, "tasks.parcels", 300)
    assert is_near(fitted, "tasks.sorting", 90)
    assert is_near(fitted, "volunteers", 40)
    assert "day_variation" not in fitted.estimates
    assert "Arrivals for sorting fall" in " ".join(fitted.scenario.check.trends)


def test_days_on_which_no_volunteer_came_any_more_count():
    steady = np.full(14, 100)
    fitted = fit(steady, steady, np.append(60 * 0.6 ** np.arange(8), np.zeros(6)))
    assert fitted.estimates["volunteers.arrival_rate"].value < 0.1


def test_a_sheet_that_ends_while_many_still_come_gets_a_note():
    steady = np.full(14, 100)
    fitted = fit(steady, steady, np.full(8, 30))
    assert note_with(fitted, "volunteers: this table ends before the other")


@pytest.mark.slow
def test_at_most_five_steady_fits_in_a_hundred_find_a_trend():
    fits = 400
    means = np.full(14, 200), np.full(14, 40), np.full(14, 15)
    assert sum(bool(fit(*means, seed).scenario.check.trends) for seed in range(fits)) <= 0.05 * fits


@pytest.mark.parametrize("limits", [[None, None], [4, 4], [7, 2]], ids=str)
def test_offers_are_counted_while_the_door_was_open(limits):
    stay = {"distribution": "gamma", "mean": 2, "sd": 0.5}
    volunteers = {"arrival_rate": 4, "batch_weights": [5, 3, 1], "stay": stay}
    task = {"name": "parcels", "arrival_rate": 1, "service_rate": 8, "waiting_cost": 1}
    true = vc.load_scenario({"opens": "10:00", "horizon": 6, "tasks": [task], "volunteers": volunteers})
    sheet = vc.records(baselines.Schedule(true, [0, 3], limits), true, days=60)[0]
    offers = vc.fit(sheet, base=true, steady=True).estimates["volunteers.arrival_rate"]
    assert abs(offers.value - 4) < 3 * offers.stderr < 0.8


@pytest.mark.slow
def test_a_green_sheet_holds_at_centres_that_fade(monkeypatch):
    """The first three of the twenty centres in docs/background/estimation.md."""
    monkeypatch.undo()
    trials = [fading_centre.trial(seed, effort=0.1) for seed in range(3)]
    green = [real for plan, real, _ in trials if repr(plan).startswith("This plan meets")]
    assert min(green) > fading_centre.TARGET - 0.1
