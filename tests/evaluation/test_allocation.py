"""Scoring where volunteers work."""

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
import reference_values as reference
from helpers import IDS, exact_scenarios, small, small_day, solved
from hypothesis import given
from hypothesis import strategies as st

import volconv_gym as vc
from volconv_gym import baselines

pytestmark = pytest.mark.filterwarnings("ignore:The policy (gets trapped|takes ages)")


def in_order(queues, volunteers, order):
    working = [0] * len(queues)
    for task in order:
        working[task] = min(queues[task], volunteers - sum(working))
    return working


def longest_first(queues, volunteers):
    return in_order(queues, volunteers, np.argsort(-queues, kind="stable"))


def slow_first(queues, volunteers):
    return in_order(queues, volunteers, [1, 0])


def one_in_reserve(queues, volunteers):
    return longest_first(queues, max(volunteers - 1, 0))


@pytest.mark.parametrize(
    ("allocation", "expected"),
    [(longest_first, reference.LONGEST_FIRST_LIMIT_9), (slow_first, reference.SLOW_FIRST_LIMIT_9)],
)
def test_reference_values(allocation, expected):
    report = vc.evaluate(baselines.Threshold("study1", 9), "study1", allocation=allocation)
    assert report.cost == pytest.approx(expected, rel=1e-8)


def test_the_best_admission_under_an_allocation():
    best = baselines.solve("study1", allocation=slow_first)
    assert (best.cost, best.report.cost) == pytest.approx((reference.SLOW_FIRST_OPTIMUM,) * 2, rel=1e-7)


@given(exact_scenarios(), st.integers(0, 100))
def test_arbitrary_allocations_that_idle_agree_with_the_plain_solver(data, salt):
    scenario = vc.load_scenario(data)

    def allocation(queues, volunteers):
        rng, working = np.random.default_rng([salt, volunteers, *queues]), []
        for queue in queues:
            left = volunteers - sum(working)
            working.append(
                rng.integers(1 + (left * (queue > 0) if scenario.collaborative else min(queue, left)))
            )
        return working

    found = vc.evaluate(lambda _: 1, scenario, allocation=allocation).cost
    assert found == pytest.approx(plain_solver.cost(scenario, lambda _: 1, allocation), rel=1e-8, abs=1e-10)


def test_an_allocation_on_a_day():
    day = small_day()
    assert vc.evaluate(lambda _: 1, day, allocation=one_in_reserve).cost == pytest.approx(
        plain_solver.cost(day, lambda _: 1, one_in_reserve), rel=1e-9
    )
    best = baselines.solve(day, allocation=one_in_reserve)
    assert best.cost == pytest.approx(plain_solver.optimum(day, one_in_reserve)[0], rel=1e-6)
    assert best.report.cost == pytest.approx(best.cost, rel=1e-5)
    assert best.cost > solved(day).cost


@pytest.mark.parametrize(
    ("allocation", "message"),
    [
        (lambda queues, _: queues, r"queues \[0, 1\] and 0 volunteers it puts \[0, 1\].*no more volunteers"),
        (lambda _, volunteers: [volunteers, 0], r"queues \[0, 0\] and 1 volunteers.*no customer"),
        (lambda queues, _: [0, -queues[0]], "at least 0"),
        (lambda queues, volunteers: [min(queues[0], volunteers) / 2, 0], "whole numbers"),
        (lambda *_: [0, np.nan], "whole numbers"),
        (lambda *_: 0, "each of the 2 tasks"),
        (lambda *_: None, "gave None"),
        (lambda *state, rng=np.random.default_rng(0): in_order(*state, rng.permutation(2)), "two answers"),  # noqa: B008
        (np.zeros((3, 3)), r"shape \(6, 4, 6, 2\)"),
        ("optimal", "a function of"),
    ],
)
def test_an_infeasible_allocation_is_refused_with_the_state(allocation, message):
    with pytest.raises(ValueError, match=message):
        vc.evaluate(lambda _: 1, small(), allocation=allocation)


class Mine:
    def __init__(self, policy):
        self.predict, self.allocation = policy.predict, policy.allocation


def test_a_policys_own_allocation_is_honoured_or_refused():
    scenario = small(priority=["a", "b"])
    free, fixed = baselines.solve(scenario, allocation="optimal"), baselines.solve(scenario)
    assert vc.evaluate(Mine(free.policy), scenario).cost == pytest.approx(free.cost, rel=1e-7) != fixed.cost
    with pytest.raises(ValueError, match="allocation of its own"):
        vc.simulate(Mine(free.policy), scenario)
    assert vc.simulate(Mine(fixed.policy), scenario, hours=300) == vc.simulate(
        fixed.policy, scenario, hours=300
    )


class TableAgent:
    def __init__(self, model, actions):
        self.action_space, self.model, self.actions = (
            gym.spaces.Discrete(len(model.transitions)),
            model,
            actions,
        )

    def predict(self, observation, **_):
        return self.actions[self.model.index(observation)], None


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(("tasks", "collaborative"), [(2, False), (2, True), (3, False)])
def test_an_agent_that_allocates_costs_what_the_envs_matrices_say(tasks, collaborative):
    scenario = small(tasks, collaborative=collaborative, tasks__a__max_queue=2, volunteers__max_on_site=4)
    model = gym.make(IDS[3], scenario=scenario, allocate=True).unwrapped.exact_model()
    rng, states = np.random.default_rng(tasks), np.arange(len(model.states))
    actions = 2 * rng.integers(tasks, size=len(states)) + (rng.random(len(states)) < 0.8)
    step = np.array([matrix.toarray() for matrix in model.transitions])[actions, states]
    rewards, agent = model.rewards[states, actions], TableAgent(model, actions)
    shares = np.linalg.solve((np.eye(len(states)) - step + 1).T, np.ones(len(states)))
    assert vc.evaluate(agent, scenario).cost == pytest.approx(-model.rate * shares @ rewards, rel=1e-7)
    with pytest.raises(ValueError, match="allocation of its own"):
        vc.simulate(agent, scenario)
    with pytest.raises(ValueError, match="own actions"):
        vc.evaluate(agent, scenario, allocation=longest_first)
