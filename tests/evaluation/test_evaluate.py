"""``evaluate``, against the plain solver and the reference values."""

import math

import numpy as np
import plain_solver
import pytest
import reference_values as reference
from helpers import any_exact_scenario, small
from hypothesis import given, settings

import volconv_gym as vc
from volconv_gym import baselines


@pytest.mark.parametrize(
    ("overrides", "limit", "expected"),
    [
        ({}, 9, reference.STUDY1_LIMIT_9),
        ({}, None, reference.STUDY1_ADMIT_ALL),
        ({}, 0, reference.STUDY1_REJECT_ALL),
        ({"volunteers.holding_cost": 1}, 8, reference.COSTLY_VOLUNTEERS_LIMIT_8),
        ({"tasks.quick.arrival_rate": 12}, 2, reference.LIGHT_LIMIT_2),
    ],
)
def test_reference_values(overrides, limit, expected):
    scenario = vc.load_scenario("study1", overrides)
    report = vc.evaluate(baselines.Threshold(scenario, limit), scenario)
    assert report.cost == pytest.approx(expected, rel=1e-8)
    assert report.exact
    assert (report.stderr.cost, report.stderr.waiting_time, report.interval()) == (
        0,
        (0, 0),
        (report.cost,) * 2,
    )


@pytest.mark.parametrize("limit", [1, 8, 15])
def test_single_arrivals_follow_the_erlang_loss_law(limit):
    scenario, offered = vc.load_scenario("study1", {"volunteers.batch_weights": [1]}), 3.42 * 6.134
    weights = [offered**k / math.factorial(k) for k in range(limit + 1)]
    blocking = weights[-1] / sum(weights)
    report = vc.evaluate(baselines.Threshold(scenario, limit), scenario)
    assert (report.rejected_share, report.volunteers) == pytest.approx(
        (blocking, offered * (1 - blocking)), rel=1e-8
    )


def test_volunteers_replaced_at_once_give_the_mmck_queue():
    steady = {
        "volunteers__arrival_rate": 1e4,
        "volunteers__stay__mean": 1e3,
        "volunteers__batch_weights": [1],
    }
    scenario = small(1, volunteers__max_on_site=2, **steady)
    shares = np.cumprod([1] + [3 / (2 * min(x, 2)) for x in range(1, 6)])
    shares /= shares.sum()
    report = vc.evaluate(baselines.admit_all(scenario), scenario)
    assert report.lost_share == pytest.approx(shares[-1], rel=1e-5)
    assert report.waiting_time[0] == pytest.approx(
        shares @ [0, 0, 0, 1, 2, 3] / (3 * (1 - shares[-1])), rel=1e-5
    )


def test_with_nobody_on_site_the_wait_is_infinite():
    report = vc.evaluate(baselines.reject_all("study1"), "study1")
    assert (report.waiting_time, report.lost_share, report.to_dict()["waiting_time"]) == (
        (math.inf,) * 2,
        1,
        [None] * 2,
    )


@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@settings(max_examples=60)
@given(any_exact_scenario())
def test_any_random_policy_agrees_with_the_plain_solver(data):
    scenario = vc.load_scenario(data)

    def chances(observation):
        admit = float(np.dot(observation, np.arange(1, len(observation) + 1)) % 4) / 3
        weights = 1.0 + observation[: len(scenario.tasks)].astype(int)
        return [1 - admit, *(admit * weights / weights.sum())] if scenario.assigned else admit

    for discount_rate in (0, 0.3):
        found = vc.evaluate(chances, scenario, deterministic=False, discount_rate=discount_rate).cost
        expected = plain_solver.cost(scenario, chances, discount_rate=discount_rate)
        assert found == pytest.approx(expected, rel=1e-8, abs=1e-10)


def test_a_function_that_edits_its_observation_does_no_harm():
    def careless(observation):
        admit = observation[2] < 9
        observation[:] = 0
        return admit

    assert vc.evaluate(careless, "study1").cost == pytest.approx(reference.STUDY1_LIMIT_9, rel=1e-8)


RANDOM = np.random.default_rng(0)


class Recurrent:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.ones(len(observation), int), (np.zeros(1),)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda _: 2, "got 2"),
        (lambda _: 0.3, "deterministic=False"),
        (lambda _: math.nan, "diverged"),
        (lambda row: 1 if row[0] < 5 else None, "returned None"),
        (lambda _: RANDOM.random() < 0.5, "two answers"),
        (lambda _: "1", "once for each observation"),
        ("admit", "a policy is an object"),
        (Recurrent(), "memory"),
        (baselines.Threshold("three_tasks", 9), "for 3 tasks"),
    ],
)
def test_what_is_no_policy_is_refused(policy, message):
    with pytest.raises(ValueError, match=message):
        vc.evaluate(policy, small())


def test_a_solution_is_not_mistaken_for_its_policy():
    with pytest.raises(ValueError, match=r"Pass its \.policy"):
        vc.evaluate(baselines.solve(small()), small())


def test_a_scenario_that_is_not_exact_points_to_simulate():
    with pytest.raises(vc.ScenarioError, match="use simulate"):
        vc.evaluate(lambda _: 1, "study2")


def test_a_gap_or_difference_to_another_problem_is_refused():
    report = vc.evaluate(baselines.admit_all(small()), small())
    assert report.gap(baselines.solve(small(name="renamed"))) > 0
    for other in (baselines.solve(small(volunteers__holding_cost=1)), baselines.solve(small(), 0.1).report):
        for compare in (report.gap, report.difference):
            with pytest.raises(ValueError, match="different scenarios or discount rates"):
                compare(other)


def test_a_difference_takes_a_solution_or_a_number():
    best = baselines.solve(small())
    for report in (vc.evaluate(best.policy, small()), vc.simulate(best.policy, small(), hours=500)):
        assert report.difference(best) == report.difference(best.cost)
        assert report.difference(best)[:2] == pytest.approx((report.cost - best.cost, report.stderr.cost))


def test_a_site_where_no_customer_comes_and_no_batch_fits():
    scenario = small(1, tasks__a__arrival_rate=0, volunteers__batch_weights=[0, 1], volunteers__max_on_site=1)
    rejections = pytest.approx(1.5 * 2 * 0.3)
    assert vc.evaluate(baselines.admit_all(scenario), scenario).cost == rejections
    assert baselines.solve(scenario).cost == rejections
