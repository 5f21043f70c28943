"""Logs that count the arrivals in each interval."""

import numpy as np
import pandas as pd
import pytest
from sample_records import note_with

import volconv_gym as vc
from volconv_gym._support import InputError

BASE = {"staff": 4, "tasks": [{"name": "desk", "service_rate": 10, "target_wait": "10 min"}]}
COUNTS = [10, 20, 40, 30]


def tallies(times=("10:00", "11:00", "12:00", "13:00"), counts=COUNTS, days=3, heading="Arrival"):
    dates = pd.date_range("2025-03-03", periods=days).strftime("%Y-%m-%d")
    return pd.DataFrame(
        {
            "Date": dates.repeat(len(times)),
            heading: list(times) * days,
            "Count": np.resize(counts, days * len(times)),
        }
    )


def day(table, **base):
    scenario = vc.fit(customers=table, base=BASE | base).scenario
    return scenario.opens, scenario.horizon, list(scenario.tasks[0].arrival_rate.rate)


@pytest.mark.parametrize(
    "times",
    [
        ["10:00-11:00", "11:00-12:00", "12:00-13:00", "13:00-14:00"],
        ["10:00 - 11:00", "11:00 - 12:00", "12:00 - 13:00", "13:00 - 14:00"],
        ["10.00 \u2013 11.00", "11.00 \u2013 12.00", "12.00 \u2013 13.00", "13.00 \u2013 14.00"],
        ["1000-1059", "1100-1159", "1200-1259", "1300-1359"],
        ["10 to 11", "11 to 12", "12 to 13", "13 to 14"],
        ["10-11 am", "11-12 pm", "12-1 pm", "1-2 pm"],
        ["10am-11am", "11am-noon", "noon-1pm", "1:00 PM - 2:00 PM"],
    ],
    ids=lambda times: times[0],
)
def test_an_interval_may_be_written_as_a_range(times):
    assert day(tallies(times)) == (10, 4, COUNTS)


def test_a_range_may_follow_its_date():
    table = tallies(["10:00-11:00", "11:00-12:00", "12:00-13:00", "13:00-14:00"])
    assert day(table.assign(Arrival=table.pop("Date") + " " + table["Arrival"])) == (10, 4, COUNTS)


def test_ranges_may_differ_in_length_and_begin_with_one_digit():
    assert day(tallies(["8:00-9:00", "9:00-11:00"], [10, 60])) == (8, 3, [10, 30, 30])


def test_a_zone_is_not_taken_for_the_end_of_a_range():
    table = tallies()
    table["Arrival"] = table.pop("Date") + "T" + table["Arrival"] + "-06:00"
    assert vc.fit(customers=table, base=BASE, timezone="America/New_York").scenario.opens == 11


@pytest.mark.parametrize(
    "times", [["10:00", "11:00", "12:00", "1:00"], ["10:00-11:00", "11:00-12:00", "12:00-1:00", "1:00-2:00"]]
)
def test_a_twelve_hour_clock_is_asked_about(times):
    with pytest.raises(InputError, match="am or pm"):
        day(tallies(times))
    assert day(tallies(times), opens="10:00") == (10, 4, COUNTS)


@pytest.mark.parametrize("heading", ["Time", "Hour", "Time slot"])
def test_beside_a_count_a_general_heading_is_the_arrival(heading):
    assert day(tallies(heading=heading)) == (10, 4, COUNTS)


def test_a_mark_before_three_digits_is_for_thousands_only_among_hundreds():
    assert day(tallies(counts=[f"{count}.000" for count in COUNTS]))[2] == COUNTS
    assert day(tallies(counts=["950", "1.000", "1,250", "1 100"]))[2] == [950, 1000, 1250, 1100]
    with pytest.raises(InputError, match="thousands or decimals"):
        day(tallies(counts=["19.500", "20.000"]))


def test_days_of_zeros_count_unless_the_centre_must_have_been_closed():
    quiet = vc.fit(customers=tallies(counts=[1] * 12 + [0] * 4, days=20), base=BASE, steady=True)
    assert (quiet.scenario.check.days, quiet.scenario.tasks[0].arrival_rate * quiet.scenario.horizon) == (
        20,
        pytest.approx(3, abs=0.05),
    )
    assert "20 rows" in note_with(quiet, "counts as open")
    busy = vc.fit(customers=tallies(counts=[20] * 12 + [0] * 4, days=20), base=BASE, steady=True)
    assert (busy.scenario.check.days, busy.scenario.tasks[0].arrival_rate) == (15, 20)
    assert note_with(busy, "taken as closed") in busy.scenario.check.warnings
