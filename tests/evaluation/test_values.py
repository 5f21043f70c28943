"""Returns that are discounted by the step: ``values`` and ``pareto_front``."""

import gymnasium as gym
import numpy as np
import plain_solver
import pytest
from helpers import (
    ASSIGN_ID,
    IDS,
    NEW_SITE_ID,
    any_exact_scenario,
    assert_within_error,
    small,
    small_assigned,
)
from hypothesis import given
from hypothesis import strategies as st

import volconv_gym as vc
from volconv_gym import baselines


def plain_values(scenario, policy, gamma):
    """From the chain of decisions, by dense algebra: an episode's return, all observations, and their Q."""
    model = plain_solver.Model(scenario)
    batch_rate, states = model.batch_rates.sum(), len(model.states)
    hours_until_batch = np.linalg.inv(batch_rate * np.eye(states) - model.moves)
    step_cost, found_by_batch = hours_until_batch @ model.cost_rate, batch_rate * hours_until_batch
    sizes = model.batch_rates / batch_rate
    chances = model.chances(policy or (lambda _: 0))
    for _ in range(100):
        joint, answer = chances * sizes[:, None], np.zeros((states, states))
        np.add.at(answer, (np.arange(states)[:, None, None], model.after), joint)
        fees = (joint * model.fee).sum(axis=(1, 2))
        after = np.linalg.solve(
            np.eye(states) - gamma * found_by_batch @ answer, step_cost + gamma * found_by_batch @ fees
        )
        costs = model.worth(after)
        improves = (chances * costs).sum(axis=-1) > costs.min(axis=-1) + 1e-12 * costs.max()
        if policy or not improves.any():
            break
        chances[improves] = np.eye(costs.shape[-1])[costs.argmin(axis=-1)[improves]]
    tasks = len(scenario.tasks)
    rows = [
        [
            [*state[:tasks], sum(state[tasks:]), size, *state[tasks:] * scenario.assigned]
            for size in model.sizes
        ]
        for state in model.states
    ]
    return -found_by_batch[0] @ (fees + answer @ after), np.array(rows), -costs


def mixed_policy(scenario):
    actions = len(scenario.tasks) + 1 if scenario.assigned else 2
    return lambda row: np.random.default_rng(row.astype(int).tolist()).dirichlet(np.ones(actions))


def test_the_reference_values():
    limit = baselines.Threshold("study1", 9)
    assert vc.values(limit, "study1", 0.9).start == pytest.approx(-44.216666, abs=1e-6)
    assert vc.values(limit, "study1", 0.99).start == pytest.approx(-357.622295, abs=1e-6)
    soft = vc.values(lambda row: 0.9 if row[2] < 9 else 0.1, "study1", gamma=0.9, deterministic=False)
    assert soft.start == pytest.approx(-45.669071, abs=1e-6)


@given(any_exact_scenario(), st.sampled_from([0.01, 0.5, 0.9, 0.999]), st.booleans())
def test_the_plain_solver_agrees(data, gamma, is_optimum):
    scenario = vc.load_scenario(data)
    policy = None if is_optimum else mixed_policy(scenario)
    start, rows, q = plain_values(scenario, policy, gamma)
    found = vc.values(policy, scenario, gamma, deterministic=False)
    assert found.start == pytest.approx(start, rel=1e-6, abs=1e-8)
    assert found.q(rows) == pytest.approx(q, rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("low_variance", [False, True])
@pytest.mark.parametrize("scenario", [small(), small_assigned()], ids=["shared", "assigned"])
def test_the_envs_own_returns_agree(scenario, low_variance):
    policy = baselines.solve_within(scenario, 1.5).policy
    exact = vc.values(policy, scenario, 0.7)
    data = vc.collect(policy, scenario, 3_000, max_episode_steps=40, low_variance=low_variance)
    returns = data.rewards @ 0.7 ** np.arange(40)
    assert_within_error(returns, exact.start)
    first_q = exact.q(data.observations[:, 0])[np.arange(3_000), data.actions[:, 0]]
    for action in np.unique(data.actions[:, 0]):
        taken = data.actions[:, 0] == action
        assert_within_error(returns[taken] - first_q[taken] + exact.start, exact.start)


@pytest.mark.parametrize("scenario", [small(), small_assigned()], ids=["shared", "assigned"])
def test_each_part_is_what_the_logged_rewards_and_costs_return(scenario):
    policy, discounts = baselines.admit_all(scenario), 0.7 ** np.arange(40)
    customers, volunteers = (
        vc.values(policy, scenario, 0.7, part=part) for part in ("customers", "volunteers")
    )
    data = vc.collect(policy, scenario, 3_000, max_episode_steps=40, objective="budget")
    assert_within_error(data.rewards @ discounts, customers.start)
    assert_within_error(-data.costs @ discounts, volunteers.start)
    rows = data.observations[:5]
    assert customers.q(rows) + volunteers.q(rows) == pytest.approx(vc.values(policy, scenario, 0.7).q(rows))


def test_a_part_of_the_optimum_is_that_of_the_policy_that_is_best_for_the_whole():
    parts = [vc.values(None, small(), 0.9, part=part).start for part in ("customers", "volunteers")]
    assert sum(parts) == pytest.approx(vc.values(None, small(), 0.9).start)


def test_a_front_that_an_episode_can_beat_gets_a_note():
    env = gym.make(IDS[0], scenario=small(1)).unwrapped
    with pytest.warns(vc.ResultWarning, match=r"leaves out 36.8% .* max_episode_steps=6_905"):
        env.pareto_front(0.999)
    with pytest.raises(ValueError, match=r"right to about 10.0%.*raise gamma"):
        env.pareto_front(1e-6)


def test_a_front_keeps_its_tolerance_where_the_wait_for_the_first_batch_dwarfs_the_episode():
    env = gym.make(IDS[0]).unwrapped
    rough, fine = (-np.array(env.pareto_front(0.001, tolerance)) for tolerance in (0.01, 1e-3))
    assert len(fine) > len(rough) > 2
    assert (np.interp(fine[:, 1], rough[:, 1], rough[:, 0]) <= 1.01 * fine[:, 0]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vc.values(None, small(), 1), "gamma must lie"),
        (lambda: vc.values(None, small(), 0.9, part="staff"), "part must be one of"),
        (lambda: vc.values(None, "surge", 0.9), "needs a steady scenario"),
        (lambda: vc.values(None, small(), 0.9).q([0, 0, 6, 1]), r"never shows \[0, 0, 6, 1\]"),
        (lambda: vc.values(None, small(), 0.9).q([[0.5, 0, 1, 1]]), "raw observations"),
        (lambda: vc.values(None, small_assigned(), 0.9).q([0, 0, 3, 1, 1, 1]), "never shows"),
        (lambda: vc.values(None, small(), 0.9).q([0, 0]), "got the shape"),
        (lambda: gym.make(IDS[1]).unwrapped.pareto_front(0.9), "needs an exact scenario"),
        (lambda: gym.make(NEW_SITE_ID).unwrapped.pareto_front(0.9), "its own Pareto front"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "scenario"), [(IDS[0], small()), (ASSIGN_ID, small_assigned())], ids=range(2)
)
@pytest.mark.parametrize("gamma", [0.3, 0.95])
def test_the_pareto_front_holds_the_optimum_of_every_weighting(env_id, scenario, gamma):
    env = gym.make(env_id, scenario=scenario, objective="vector", disable_env_checker=True)
    front = np.array(env.unwrapped.pareto_front(gamma, tolerance=0))
    assert len(front) > 2
    assert (np.diff(front[:, 0]) > 0).all()
    assert (np.diff(front[:, 1]) < 0).all()
    for weight in (0, 0.2, 1, 5, 100):
        costs = {
            cost: getattr(scenario.volunteers, cost)
            for cost in ("holding_cost", "idle_cost", "rejection_cost")
        }
        weighted = vc.load_scenario(
            scenario, {f"volunteers.{name}": weight * cost for name, cost in costs.items()}
        )
        assert (front @ [1, weight]).max() == pytest.approx(plain_values(weighted, None, gamma)[0], rel=1e-6)
