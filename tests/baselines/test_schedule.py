"""Limits by the hour and by the crowd, and their tuning."""

from itertools import product

import numpy as np
import pytest
from helpers import ROOT, assert_reports_agree, small_day

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.baselines import Schedule

LARGE_DAY = ROOT / "benchmarks" / "scenarios" / "large_day.toml"
HOURLY = [4, 6, 9, 13, 12, 11, 9, 8, 7, 6, 6, 6]


def test_the_hourly_limits_on_surge():
    rule = Schedule("surge", range(12), HOURLY)
    exact = vc.evaluate(rule, "surge")
    assert exact.cost == pytest.approx(177.684390, rel=1e-6)
    assert_reports_agree(vc.simulate(rule, "surge", replications=5_000), exact)


def test_a_schedule_runs_and_scores_as_the_same_function_does():
    def by_hand(row):
        return row[2] < (1 if row[4] < 0.7 else 99 if row[4] < 2.613 else 3)

    rule = Schedule(small_day(), np.array([0, 0.7, 2.613]), [1, None, 3])
    assert Schedule(small_day(), **rule.to_dict()) == rule
    assert vc.simulate(rule, small_day(), replications=300) == vc.simulate(
        by_hand, small_day(), replications=300
    )
    assert vc.evaluate(by_hand, small_day()).cost == pytest.approx(
        vc.evaluate(rule, small_day()).cost, rel=1e-7
    )


def test_a_policy_that_flickers_between_readings_is_refused():
    with pytest.raises(ValueError, match="too quick"):
        vc.evaluate(lambda row: int(row[4] * 120 + 0.5) % 2, small_day())


@pytest.mark.slow
def test_tuning_on_surge():
    rule = baselines.tune("surge", "schedule")
    assert rule.report == vc.evaluate(rule, "surge")
    assert rule.report.gap(175.729808) < 1.2


def test_no_single_hour_of_a_tuned_schedule_can_be_improved():
    scenario = small_day(horizon=6, volunteers__max_on_site=4)
    rule = baselines.tune(scenario, "schedule")
    hours = [0, 1, 1.5, 2, 2.5, 3, 4, 5]
    limits = np.array(rule.limit)[np.searchsorted(rule.from_hour, hours, "right") - 1]
    for slot, change in product(np.eye(len(hours), dtype=int), (-1, 1)):
        near = Schedule(scenario, hours, np.maximum(limits + change * slot, 0))
        assert vc.evaluate(near, scenario).cost >= rule.report.cost * (1 - 1e-8)


@pytest.mark.slow
def test_tuning_a_large_day_by_simulation():
    rule = baselines.tune(ROOT / "benchmarks/scenarios/large_day.toml", "schedule", effort=0.25)
    assert rule.report.interval()[1] < 1229  # the cost of 75 until hour 3, then 105


@pytest.mark.parametrize(
    ("scenario", "hours", "limits", "message"),
    [
        ("study1", [0], [1], "needs a horizon"),
        ("surge", [0, 3], [1], "one length"),
        ("surge", 0, 1, "one length"),
        ("surge", [], [], "start at 0"),
        ("surge", [1], [1], "start at 0"),
        ("surge", [0, 3, 3], [1, 2, 3], "increase"),
        ("surge", [0], [-1], "limit"),
    ],
)
def test_wrong_schedules(scenario, hours, limits, message):
    with pytest.raises(ValueError, match=message):
        Schedule(scenario, hours, limits)


def test_a_schedule_that_follows_the_crowd_runs_and_scores_as_the_same_function_does():
    def by_hand(row):
        return row[2] < (-1 if row[4] < 1.7 else 99 if row[4] < 2.6 else 1) + (row[0] + row[1]) // 2

    rule = Schedule(small_day(), [0, 1.7, 2.6], [-1, None, 1], one_more_per=2)
    assert Schedule(small_day(), **rule.to_dict()) == rule != Schedule(small_day(), [0], [1])
    assert rule._compiled() is not None
    assert vc.simulate(rule, small_day(), replications=300) == vc.simulate(
        by_hand, small_day(), replications=300
    )
    assert vc.evaluate(by_hand, small_day()).cost == pytest.approx(
        vc.evaluate(rule, small_day()).cost, rel=1e-7
    )
    with pytest.raises(ValueError, match="one_more_per must be a whole number, at least 1"):
        Schedule(small_day(), [0], [1], one_more_per=0)


def test_following_the_crowd_costs_less_than_the_clock_and_no_less_than_the_optimum():
    scenario = small_day(tasks__a__max_queue=12, tasks__a__waiting_cost=3, volunteers__max_on_site=8)
    table = vc.compare(scenario, baselines=["optimal", "schedule", "crowd"])
    assert table["optimal"].cost < table["best crowd schedule"].cost < table["best schedule"].cost
    assert table["best crowd schedule"].policy.one_more_per >= 1


def starts(hours, rates, horizon):
    changes = {"tasks.0.arrival_rate": {"from_hour": hours, "rate": rates}, "horizon": horizon}
    return baselines.slot_starts(vc.load_scenario("flood", changes))


def test_slots_are_whole_hours_and_changes_and_none_is_very_short():
    assert starts([0, 2], [20, 35], 5) == [0, 1, 2, 3, 4]
    assert starts([0, 1.5], [20, 35], 3) == [0, 1, 1.5, 2]
    assert starts([0, 2.1], [20, 35], 4.1) == [0, 1, 2.1, 3]
    assert starts([0], [20], 0.1) == [0]
    assert starts((np.arange(16) / 4).tolist(), list(range(16)), 4) == [0, 1, 2, 3]


@pytest.mark.parametrize("dawn", [0, 2])
def test_slots_follow_day_and_night_for_a_fortnight_of_hourly_rates(dawn):
    rates = [30 - hour // 24 if (hour - dawn) % 24 < 12 else 2 for hour in range(336)]
    found = starts(list(range(336)), rates, 336)
    assert set(range(dawn, 336, 12)) <= set(found)
    assert len(found) <= 30


@pytest.mark.slow
def test_at_a_large_site_the_search_comes_within_a_percent_of_a_far_longer_one():
    """The known rules come from searches with several times as many runs."""
    limits = [39, 39, 55, 75, 69, 65, 61, 61, 67, 67, 69, 73]
    known = {
        "crowd": baselines.Schedule(LARGE_DAY, range(12), limits, one_more_per=4),
        "two": baselines.Threshold(LARGE_DAY, 86, 98, 28.6),
    }
    for family, rule in known.items():
        found, best = (
            vc.simulate(each, LARGE_DAY, replications=4_000, seed=1)
            for each in (baselines.tune(LARGE_DAY, family), rule)
        )
        assert found.gap(best) < 1
