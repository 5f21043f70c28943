"""Where the cost is flat above some limit, tuning gives the least limit that is as good."""

import pytest
from helpers import one_task, small_assigned, small_day

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.baselines import Threshold


@pytest.mark.parametrize("family", ["single", "two", "batch"])
def test_an_exact_limit_is_the_least_that_is_as_good(family):
    # Volunteers are free, and a group of four fits while y < 5. So all limits from 5 on are one policy.
    scenario = one_task(6, 8, 2, 8, batch_weights=[0, 0, 0, 1])
    assert baselines.tune(scenario, family) == Threshold(scenario, 5)


@pytest.mark.parametrize("seed", range(3))
def test_a_period_with_few_volunteers_gets_the_least_limit_that_is_as_good(seed):
    steady = one_task(4, 10, 0.4, 40, batch_weights=[4, 3, 2, 1])
    day = vc.load_scenario(steady, {"horizon": 8})
    (rule,) = baselines.tune_per_period(day, method="simulate", seed=seed).rules
    best = vc.evaluate(baselines.admit_all(steady), steady)
    gap, next_gap = (vc.evaluate(Threshold(steady, rule.limit - less), steady).gap(best) for less in (0, 1))
    assert gap < 1
    assert next_gap > 0.02


def test_a_schedule_has_no_limit_to_spare():
    day = small_day(horizon=6)
    rule = baselines.tune(day, "schedule")
    assert rule.predict([[0, 0, 0, 1, 1.7], [0, 0, 0, 1, 2.2]])[0].tolist() == [0, 0]  # when no batch comes


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_crews_that_only_groups_of_three_can_join(method):
    scenario = small_assigned(
        volunteers__holding_cost=0, volunteers__idle_cost=0, volunteers__batch_weights=[0, 0, 1]
    )
    # No group fits in the second crew, and one fits in the first only while it has at most one member.
    assert baselines.tune(scenario, "targets", method=method).targets == (2, 0)
    assert baselines.tune(scenario, "demand", method=method).limit == 2
