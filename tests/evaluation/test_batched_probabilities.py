"""A batched ``predict`` that returns probabilities is the same policy as a function that returns them row by row."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import exact_scenarios, small, small_assigned, small_day
from hypothesis import given, settings

import volconv_gym as vc

pytestmark = pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")


def batched(function):
    return SimpleNamespace(predict=function)


def admits_few(rows):
    return np.where(rows[..., 2] < 3, 0.9, 0.1)


def both_actions(rows):
    return np.stack([1 - admits_few(rows), admits_few(rows)], axis=-1)


def follows_the_queues(rows):
    weights = 1.0 + rows[..., [2, 0, 1]].astype(float)
    return weights / weights.sum(axis=-1, keepdims=True)


def test_the_cost_on_study1():
    policy = batched(lambda rows: np.where(rows[:, 2] < 9, 0.9, 0.1))
    assert vc.evaluate(policy, "study1", deterministic=False).cost == pytest.approx(12.019, abs=5e-4)


@pytest.mark.parametrize(
    ("function", "scenario"),
    [
        (admits_few, small()),
        (both_actions, small()),
        (both_actions, small_day()),
        (follows_the_queues, small_assigned()),
    ],
    ids=["admitting", "both actions", "day", "assigned"],
)
def test_every_scorer_gives_what_it_gives_row_by_row(function, scenario):
    def scores(policy):
        hours = {} if scenario.horizon else {"hours": 30}
        data = vc.collect(policy, scenario, 4, explore=0.1, max_episode_steps=10, deterministic=False)
        return (
            vc.evaluate(policy, scenario, deterministic=False).cost,
            vc.simulate(policy, scenario, replications=4, deterministic=False, **hours).cost,
            None if scenario.horizon else vc.values(policy, scenario, 0.9, deterministic=False).start,
            data.actions.tolist(),
            data.probabilities.tolist(),
        )

    assert scores(batched(function)) == scores(function)


@settings(max_examples=10)
@given(exact_scenarios())
def test_on_random_scenarios(scenario):
    def admits(rows):
        return 1 / (1.0 + rows.sum(axis=-1, dtype=float))

    ours, by_row = (vc.evaluate(one, scenario, deterministic=False) for one in (batched(admits), admits))
    assert ours.cost == by_row.cost


def test_whole_numbers_in_one_batch_and_fractions_in_the_next():
    def admits(row):
        return 1 if row[2] < 2 else 0.5

    runs = {"hours": 30, "replications": 2, "deterministic": False}
    policy = batched(lambda rows: [admits(row) for row in rows])
    assert vc.simulate(policy, small(), **runs).cost == vc.simulate(admits, small(), **runs).cost


@pytest.mark.parametrize("dtype", [int, float])
def test_actions_stay_actions(dtype):
    policy = batched(lambda rows: np.where(rows[:, 2] < 3, 2, rows[:, 0] > 1).astype(dtype))
    greedy, drawn = (vc.evaluate(policy, small_assigned(), deterministic=flag) for flag in (True, False))
    assert greedy.cost == drawn.cost


@pytest.mark.parametrize(
    ("function", "scenario", "deterministic", "message"),
    [
        (admits_few, small(), True, "pass deterministic=False"),
        (both_actions, small(), True, "pass deterministic=False"),
        (admits_few, small_assigned(), False, "3 probabilities.*only one"),
        (lambda rows: both_actions(rows).T, small(), False, "Transpose"),
        (lambda rows: 2 * both_actions(rows), small(), False, "add up to 1; got 0.2, 1.8"),
        (lambda rows: admits_few(rows) - 1, small(), False, "from 0 to 1"),
    ],
)
def test_what_is_wrong_is_named(function, scenario, deterministic, message):
    with pytest.raises(ValueError, match=message):
        vc.evaluate(batched(function), scenario, deterministic=deterministic)
