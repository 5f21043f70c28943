"""The two parts of the cost, the best policy within a budget, and the frontier."""

import numpy as np
import plain_solver
import pytest
from helpers import (
    any_exact_scenario,
    assert_reports_agree,
    assert_within_error,
    small,
    small_assigned,
    small_day,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import volconv_gym as vc
from volconv_gym import baselines

pytestmark = pytest.mark.filterwarnings("ignore:The policy (gets trapped|takes ages|keeps its budget)")


def least_customer_cost(scenario, budget):
    """By a linear program over the long-run share of time in each state, and in each state with each answer.

    Without a budget, the least volunteers' cost.
    """
    free = {f"volunteers.{cost}_cost": 0 for cost in ("holding", "idle", "rejection")}
    whole, customers = plain_solver.Model(scenario), plain_solver.Model(vc.load_scenario(scenario, free))
    states, sizes, actions = whole.fee.shape
    state, size, _ = np.indices(whole.fee.shape).reshape(3, -1)
    answers, rates = states + np.arange(len(state)), whole.batch_rates[size]
    balance, answered = np.zeros((states, answers[-1] + 1)), np.zeros((states * sizes, answers[-1] + 1))
    balance[:, :states] = whole.moves.T
    balance[whole.after.ravel(), answers] += rates
    balance[state, answers] -= rates
    answered[state * sizes + size, answers], answered[state * sizes + size, state] = 1, -1
    all_time = np.arange(answers[-1] + 1) < states
    equations = {
        "A_eq": np.vstack([balance, answered, all_time]),
        "b_eq": np.eye(states * (1 + sizes) + 1)[-1],
    }
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    volunteer_cost = np.concatenate([whole.cost_rate - customers.cost_rate, rates * whole.fee.ravel()])
    if budget is None:
        return linprog(volunteer_cost, **equations, options=tight).fun
    customer_cost = np.concatenate([customers.cost_rate, np.zeros(states * sizes * actions)])
    return linprog(customer_cost, [volunteer_cost], [budget], **equations, options=tight).fun


@pytest.mark.parametrize(("budget", "cost", "price"), [(4, 8.261037, 2.906), (5, 6.871145, 0.550)])
def test_the_reference_values(budget, cost, price):
    best = baselines.solve_within("study1", budget)
    assert (best.customer_cost, best.volunteer_cost) == pytest.approx((cost, budget), abs=1e-6)
    assert best.price == pytest.approx(price, abs=5e-4)
    assert best.customer_cost - 2e-6 < best.bounds[0] <= best.bounds[1] == best.customer_cost


@pytest.mark.slow
@given(any_exact_scenario(), st.sampled_from([0.02, 0.3, 0.7, 1.2]))
def test_a_linear_program_agrees(data, share):
    scenario = vc.load_scenario(data)
    least, most = least_customer_cost(scenario, None), baselines.solve_within(scenario, 1e6).volunteer_cost
    budget = max(least + share * (most - least), 0) + 1e-8
    best, expected = baselines.solve_within(scenario, budget), least_customer_cost(scenario, budget)
    assert best.customer_cost == pytest.approx(expected, rel=1e-6, abs=1e-7)
    assert best.bounds[0] - 1e-7 <= expected
    assert best.bounds[1] - best.bounds[0] <= 1e-6 * (1 + best.customer_cost + best.price * budget)
    assert best.volunteer_cost <= budget + 1e-7


@pytest.mark.slow
@settings(max_examples=8)
@given(any_exact_scenario(), st.sampled_from([0, 0.02]))
def test_the_frontier_is_convex_and_within_its_tolerance(data, tolerance):
    scenario = vc.load_scenario(data)
    budgets, costs = np.array(baselines.frontier(scenario, tolerance).points).T
    assert (np.diff(budgets) > 0).all()
    assert (np.diff(costs) < 0).all()
    assert (np.diff(np.diff(costs) / np.diff(budgets)) > 0).all()
    assert budgets[0] == pytest.approx(least_customer_cost(scenario, None), abs=1e-7)
    for budget in np.linspace(budgets[0], budgets[-1] + 0.1, 4) + 1e-7:
        expected = least_customer_cost(scenario, budget)
        assert expected - 1e-5 <= np.interp(budget, budgets, costs) <= (1 + tolerance) * expected + 1e-5


@pytest.mark.parametrize("scenario", [small(), small_assigned()], ids=["shared", "assigned"])
def test_the_policy_randomizes_however_it_is_asked(scenario):
    first, second = baselines.frontier(scenario).points[:2]
    best = baselines.solve_within(scenario, (first.volunteer_cost + second.volunteer_cost) / 2)
    chances = best.policy.probabilities
    assert chances.sum(axis=-1) == pytest.approx(1)
    assert_reports_agree(vc.simulate(best.policy, scenario, hours=400, replications=60), best.report)
    *state, size, action = np.unravel_index(np.abs(chances - 0.5).argmin(), chances.shape)
    queues, crews = state[:2], state[2:]
    row = [*queues, sum(crews), size + 1, *crews * scenario.assigned]
    drawn, expected = best.policy.predict([row] * 10_000)[0], chances[(*state, size, action)]
    assert 0.01 < expected < 0.99
    assert (drawn == action).mean() == pytest.approx(expected, abs=0.03)


def test_a_budget_is_not_spent_on_volunteers_who_change_nothing():
    scenario = small(1, staff=2, tasks__a__max_queue=2, volunteers__rejection_cost=0)
    assert baselines.solve_within(scenario, 100).volunteer_cost == 0


@pytest.mark.slow
@settings(max_examples=15)
@given(any_exact_scenario())
def test_an_ample_budget_spends_what_the_frontiers_last_corner_does(data):
    last = baselines.frontier(data, 0).points[-1]
    assert baselines.solve_within(data, 1e6).volunteer_cost == pytest.approx(last.volunteer_cost, abs=1e-6)


@pytest.mark.slow
def test_a_policy_that_overspends_in_a_standard_episode_says_so():
    with pytest.warns(vc.ResultWarning):
        best = baselines.solve_within("study1", 2.5)
    assert "spends about 3.02 per hour" in best.report.notes[-1]
    costs = vc.collect(best.policy, "study1", 2_000, objective="budget").costs
    assert_within_error(3.42 * costs.mean(axis=1), 3.02)


def test_a_budget_that_nothing_can_meet_is_refused_with_one_that_can_be_met():
    with pytest.raises(ValueError, match="the least budget that can be met is") as refusal:
        baselines.solve_within(small(), 0.1)
    least = float(str(refusal.value).split()[-1])
    assert least == pytest.approx(least_customer_cost(small(), None), rel=1e-5)
    assert baselines.solve_within(small(), least).volunteer_cost <= least + 1e-7


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: baselines.solve_within("surge", 4), "needs a steady scenario"),
        (lambda: baselines.frontier("study2"), "needs an exact scenario"),
        (lambda: baselines.solve_within("study1", np.nan), "budget must be"),
        (lambda: baselines.frontier("study1", 1), "tolerance is a share"),
        (lambda: baselines.frontier(small()).gap(3.0), "give the report"),
        (
            lambda: baselines.frontier(small()).gap(baselines.solve(small(1)).report),
            "score the policy on that",
        ),
        (
            lambda: baselines.frontier(small()).gap(baselines.solve(small(), 0.1).report),
            "for the long-run cost",
        ),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_policies_stand_beside_the_frontier():
    front, rule = baselines.frontier(small(), 0), baselines.Threshold(small(), 2)
    report = vc.evaluate(rule, small())
    least = least_customer_cost(small(), report.volunteer_cost)
    assert front.gap(report) == pytest.approx(100 * (report.customer_cost / least - 1), abs=1e-4)
    assert front.gap(baselines.solve(small()).report) == pytest.approx(0, abs=1e-4)
    simulated = vc.simulate(rule, small(), hours=300, replications=5)
    axes = front.plot({"rule": rule, "simulated": simulated}).axes[0]
    assert axes.containers[0][0].get_xydata().tolist() == [[report.volunteer_cost, report.customer_cost]]
    assert f"rule, {front.gap(report):.1f}% above" in [text.get_text() for text in axes.get_legend().texts]


@pytest.mark.parametrize(
    "scenario", [small(), small_assigned(), small_day()], ids=["shared", "assigned", "day"]
)
def test_the_two_parts_add_up_and_each_is_the_cost_without_the_other(scenario):
    rule = baselines.admit_all(scenario)
    free = vc.load_scenario(
        scenario, {f"volunteers.{cost}_cost": 0 for cost in ("holding", "idle", "rejection")}
    )
    reports = [vc.evaluate(rule, scenario), vc.simulate(rule, scenario, replications=3)]
    reports += [] if scenario.horizon else [vc.evaluate(rule, scenario, discount_rate=0.2)]
    for report in reports:
        assert report.customer_cost + report.volunteer_cost == pytest.approx(report.cost, rel=1e-9)
    assert reports[0].customer_cost == pytest.approx(vc.evaluate(rule, free).cost, rel=1e-6)
    assert reports[1].stderr.customer_cost == pytest.approx(
        vc.simulate(rule, free, replications=3).stderr.cost
    )


def test_a_weighted_cost_may_be_smaller_than_a_scenario_file_allows():
    scenario = small(volunteers__idle_cost=1e-9)
    best = baselines.solve_within(scenario, 1.5)
    assert best.customer_cost == pytest.approx(least_customer_cost(scenario, 1.5), rel=1e-6)
