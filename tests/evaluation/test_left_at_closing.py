"""Those who are still there when a day ends."""

import csv
import math
import re

import pytest
from helpers import small, small_day

import volconv_gym as vc
from volconv_gym import baselines

LATE_RUSH = {
    "horizon": 8,
    "tasks": [
        {
            "name": "desk",
            "arrival_rate": {"from_hour": [0, 3, 6], "rate": [25, 40, 90]},
            "service_rate": 10,
            "waiting_cost": 1,
        }
    ],
    "volunteers": {
        "arrival_rate": {"from_hour": [0, 2, 5], "rate": [4, 2, 1]},
        "batch_weights": [4, 3, 2, 1],
        "stay": {"distribution": "gamma", "mean": 3, "sd": 0.75},
        "idle_cost": 1,
    },
}


def test_with_nobody_serving_all_who_came_are_left():
    day = small_day(tasks__a__max_queue=60, tasks__b__max_queue=30)
    exact, sampled = (score(baselines.reject_all(day), day) for score in (vc.evaluate, vc.simulate))
    assert exact.left_at_close == pytest.approx((14, 4))
    assert exact.stderr.left_at_close == (0, 0)
    for mean, left, error in zip((14, 4), sampled.left_at_close, sampled.stderr.left_at_close, strict=True):
        assert error == pytest.approx(math.sqrt(mean / sampled.replications), rel=0.05)  # Poisson
        assert abs(left - mean) < 4 * error


def test_those_left_are_what_a_closing_cost_is_paid_for():
    for score in (vc.evaluate, vc.simulate):
        free, priced = (
            score(baselines.Threshold(day, 3), day)
            for day in (small_day(), small_day(tasks__b__closing_cost=1))
        )
        assert priced.cost - free.cost == pytest.approx(free.left_at_close[1])


def test_a_steady_scenario_never_closes():
    for score in (vc.evaluate, vc.simulate):
        report = score(baselines.admit_all(small()), small())
        assert report.left_at_close == report.stderr.left_at_close == (0, 0)


def test_many_left_at_no_cost_are_noted_and_shown():
    rule = baselines.Schedule(LATE_RUSH, [0, 1, 2, 3], [3, 5, 7, 15])
    with pytest.warns(vc.ResultWarning, match="still there at closing.*tasks.desk.closing_cost"):
        table = vc.compare(LATE_RUSH, {"mine": rule}, baselines="admit_all", replications=2_000)
    (left,) = table["mine"].report.left_at_close
    assert left == pytest.approx(60, abs=3)
    assert re.search(rf"\nmine .* {left:.1f}\n", str(table))
    assert str(table).count("Warning") == 1
    for change in ({"tasks.desk.closing_cost": 1}, {"tasks.desk.arrival_rate": 25}):
        assert not vc.simulate(rule, vc.load_scenario(LATE_RUSH, change), replications=200).notes


def test_an_exact_day_has_the_note_too():
    day = small_day(tasks__a__max_queue=30, tasks__a__closing_cost=0)
    with pytest.warns(vc.ResultWarning, match="'a' are still there at closing"):
        vc.evaluate(baselines.reject_all(day), day)


def test_the_new_columns_come_after_all_released_ones(tmp_path):
    vc.compare(small_day(), baselines="admit_all").save(tmp_path)
    columns = next(csv.reader((tmp_path / "results.csv").read_text().splitlines()))
    measures = ("left_at_close", "on_time")
    new = [f"{kind}{name}[{task}]" for name in measures for kind in ("", "stderr_") for task in "ab"]
    new += ["customer_cost", "stderr_customer_cost", "volunteer_cost", "stderr_volunteer_cost"]
    new += ["stock", "stderr_stock", "out_of_stock", "stderr_out_of_stock", "seeds", "gap_low", "gap_high"]
    assert columns[-len(new) :] == new
