"""A rule that remembers in a variable of its own gets the right cost or a refusal."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import assert_within_error, small_assigned, small_day

import volconv_gym as vc
from volconv_gym import suite

RUNS = {"hours": 1_000, "replications": 12}


def door(rows, is_open):
    """Closes at 12 on site, and opens again at 5."""
    return (is_open | (rows[..., 2] <= 5)) & (rows[..., 2] < 12)


class Door:
    is_open = True

    def __call__(self, row):
        self.is_open = door(row, self.is_open)
        return self.is_open


class DoorWithState:
    def predict(self, rows, state=None, episode_start=None, deterministic=True):
        state = door(rows, True if state is None else state)
        return state, state


class OneDoorForAllRows:
    def __init__(self):
        self.decide = Door()

    def predict(self, rows, state=None, episode_start=None, deterministic=True):
        return [self.decide(row) for row in rows], None


class Quota:
    """Admits the first two batches of each day."""

    count, hour = 0, 0.0

    def __call__(self, row):
        self.count, self.hour = 1 if row[-1] < self.hour else self.count + 1, row[-1]
        return self.count <= 2


class InTurn:
    task = 0

    def __call__(self, row):
        self.task = self.task % 2 + 1
        return self.task


@pytest.mark.parametrize("replications", [1, 2, 12])
@pytest.mark.filterwarnings("ignore:The simulation has not settled")
def test_a_function_costs_what_the_same_rule_does_with_state(replications):
    hidden, shown = (
        vc.simulate(rule(), "study1", hours=1_000, replications=replications)
        for rule in (Door, DoorWithState)
    )
    assert hidden.cost == shown.cost


@pytest.mark.slow
def test_a_days_quota_costs_what_it_does_in_the_env():
    scenario, rule, costs = small_day(), Quota(), np.zeros(3_000)
    env = gym.make("VolunteerConvergenceSurge-v0", scenario=scenario)
    for day in range(len(costs)):
        (row, _), is_over = env.reset(seed=day), False
        while not is_over:
            row, reward, is_over, *_ = env.step(int(rule(row)))
            costs[day] -= reward
    assert_within_error(costs, vc.simulate(Quota(), scenario, replications=20_000).cost)


def test_taking_turns_does_not_depend_on_whether_the_runs_are_even():
    even, odd = (vc.simulate(InTurn(), small_assigned(), hours=1_000, replications=runs) for runs in (10, 11))
    assert even.cost == pytest.approx(odd.cost, abs=2 * odd.stderr.cost)


@pytest.mark.parametrize(
    ("rule", "scenario"),
    [(Door, "study1"), (OneDoorForAllRows, "study1"), (Quota, small_day()), (InTurn, small_assigned())],
)
def test_evaluate_refuses_it(rule, scenario):
    with pytest.raises(ValueError, match="If it has memory, use simulate"):
        vc.evaluate(rule(), scenario)


def test_the_suite_simulates_it(monkeypatch):
    monkeypatch.setattr("volconv_gym.suite._protocol._USUAL_RUNS", (12, 1_000, 100))
    hidden, shown = (suite.score_policy(rule(), "study1") for rule in (Door, DoorWithState))
    assert (hidden.exact, hidden.cost) == (False, shown.cost)


def test_rows_that_share_a_memory_are_refused_and_random_answers_are_not():
    with pytest.raises(ValueError, match="needs a memory of its own"):
        vc.simulate(OneDoorForAllRows(), "study1", **RUNS)
    coin, at_random = np.random.default_rng(0), OneDoorForAllRows()
    at_random.decide = lambda row: coin.random() < 0.3
    exact = vc.evaluate(lambda row: 0.3, "study1", deterministic=False).cost
    for policy in (at_random, at_random.decide):
        report = vc.simulate(policy, "study1", **RUNS)
        assert (report.notes, report.cost) == ((), pytest.approx(exact, abs=4 * report.stderr.cost))


def test_an_allocation_that_remembers_is_refused():
    first = [0]

    def keep_serving(queues, volunteers):
        """Changes task only when the other's queue is far longer."""
        first[0] = first[0] if abs(int(queues[0]) - int(queues[1])) < 20 else int(queues[1] > queues[0])
        return np.minimum(queues, volunteers) * (np.arange(2) == first[0])

    with pytest.raises(ValueError, match="two answers"):
        vc.evaluate(lambda _: 1, "study1", allocation=keep_serving)
