"""A huge cost where a run never goes, or a cap that it never reaches, changes no answer."""

from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from helpers import exact_scenarios
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from plain_model import Dense, random_spec, reaches, specs

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._linalg import _linear
from volconv_gym.models import Model, Option

pytestmark = [
    pytest.mark.usefixtures("either_solver"),
    pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning"),
]
HUGE = st.sampled_from([1e6, 1e9, 1e12, 1e15])


def desk(cap, cost_of, start=0):
    model = Model({"line": cap}, {"line": start})
    model.event("serve", 3, {"line": -1})
    model.cost("waiting", cost_of(model["line"]))
    model.decision("door", 2.5, [Option("refuse", cost=20), Option("admit", {"line": 1})])
    return model


def best_limit_of_desk(cost_of):
    """Under a limit, the line is a birth-and-death chain."""
    costs = []
    for limit in range(10):
        line = np.arange(limit + 1)
        shares = (2.5 / 3) ** line / ((2.5 / 3) ** line).sum()
        costs.append(shares @ cost_of(line) + shares[-1] * 2.5 * 20)
    return min(costs)


def hall(**more_counts):
    model = Model({"line": 30, "crew": 10, **more_counts})
    line, crew = model["line"], model["crew"]
    model.event("arrive", 8, {"line": 1})
    model.event("serve", 3 * np.minimum(line, crew), {"line": -1})
    model.event("leave", crew / 3, {"crew": -1})
    model.cost("holding", line + 2 * crew)
    model.decision("door", 2, [Option("reject"), Option("admit", {"crew": 1})])
    return model


def staffed(cap=400, lost_cost=1e9, holding_cost=0.01, wage=0.001, **volunteers):
    task = {"name": "a", "arrival_rate": 8, "service_rate": 3, "max_queue": cap}
    stay = {"distribution": "exponential", "mean": 3}
    return {
        "staff": 4,
        "tasks": [task | {"holding_cost": holding_cost, "lost_cost": lost_cost}],
        "volunteers": {"arrival_rate": 2, "stay": stay, "max_on_site": 8, "holding_cost": wage} | volunteers,
    }


def assert_optimum(problem, expected, discount_rate=0.0, rel=1e-7):
    best = baselines.solve(problem, discount_rate)
    assert [best.cost, best.report.cost] == pytest.approx([expected] * 2, rel=rel, abs=0)
    return best


@pytest.mark.parametrize(
    ("cap", "cost_of"), [(30, np.exp), (35, np.exp), (300, np.exp), (5_000, lambda line: line**4)]
)
def test_a_cost_that_grows_steeply(cap, cost_of):
    assert_optimum(desk(cap, cost_of), best_limit_of_desk(cost_of))


@pytest.mark.parametrize("penalty", [1e12, 1e15])
def test_forbidden_states(penalty):
    model = hall()
    model.cost("forbidden", penalty * (model["crew"] > 8))
    assert_optimum(model, 12.6458373)


def test_a_forbidden_state_that_cannot_be_left():
    model = hall(closed=1)
    model.event("accident", model["crew"] > 8, {"closed": 1})
    model.cost("closure", 1e15 * model["closed"])
    assert_optimum(model, 12.6458373)


@pytest.mark.parametrize("penalty", [1e12, 1e15])
def test_a_penalty_that_no_run_reaches_changes_no_discounted_value(penalty):
    plain, model = hall(), hall(elsewhere=1)
    model.cost("penalty", penalty * model["elsewhere"])
    expected = baselines.solve(plain, 0.1)
    found = assert_optimum(model, expected.cost, 0.1, rel=2e-7).values
    assert found[..., 0] == pytest.approx(expected.values, rel=2e-7)
    assert found[..., 1] == pytest.approx(expected.values + penalty / 0.1, rel=2e-7)
    for policy in (None, lambda row: row[1] < 5):
        with_it, without = vc.values(policy, model, 0.9), vc.values(policy, plain, 0.9)
        assert with_it.start == pytest.approx(without.start, rel=2e-7)
        assert with_it.q([7, 3, 0, 1]) == pytest.approx(without.q([7, 3, 1]), rel=2e-7)


def test_a_dear_start_leaves_the_other_values_their_digits():
    plain, dear = desk(20, np.square), desk(20, lambda line: line**2 + 1e15 * (line > 15), start=20)
    expected = baselines.solve(plain, 0.1).values[:10]
    assert baselines.solve(dear, 0.1).values[:10] == pytest.approx(expected, rel=2e-7)
    assert vc.values(None, dear, 0.9).q([2, 1]) == pytest.approx(
        vc.values(None, plain, 0.9).q([2, 1]), rel=2e-7
    )


def test_a_huge_fee_for_the_first_option_hides_no_difference_between_the_others():
    def two_lines(fee, cap=5):
        model = Model({"a": 3 * cap, "b": cap})
        model.event("serve a", 2, {"a": -1})
        model.event("serve b", 1, {"b": -1})
        model.cost("waiting", 0.1 * model["a"] + 0.13 * model["b"])
        options = [Option("a", {"a": 1}), Option("b", {"b": 1}), Option("elsewhere", cost=0.3)]
        model.decision("route", 2, [Option("refuse", cost=fee), *options])
        return model

    assert_optimum(two_lines(1e15), baselines.solve(two_lines(10)).cost, rel=2e-7)
    at_random = [
        vc.evaluate(lambda row: [0, 0.7, 0.2, 0.1], two_lines(fee, 60), deterministic=False)
        for fee in (1e15, 0)
    ]
    assert at_random[0].cost == pytest.approx(at_random[1].cost, rel=2e-7)
    expected = vc.values(None, two_lines(10), 0.9).start
    assert vc.values(None, two_lines(1e15), 0.9).start == pytest.approx(expected, rel=2e-7)


@pytest.mark.parametrize("cap", [400, 800])
def test_a_huge_lost_cost_at_a_far_cap(cap, monkeypatch):
    best = assert_optimum(staffed(cap), 0.02913447, rel=2e-7)
    monkeypatch.setattr(_linear, "_DEAREST_ELIMINATION", 0)  # as on a grid that is too wide to eliminate
    assert vc.evaluate(best.policy, staffed(cap)).cost == pytest.approx(best.cost, rel=2e-7)


def test_a_huge_rejection_cost_on_a_day_that_never_rejects():
    day = staffed(30, 0, 1e-6, 1e-7, max_on_site=45, rejection_cost=1e9) | {"horizon": 2}
    free = vc.load_scenario(day, {"volunteers.rejection_cost": 0})
    assert_optimum(day, vc.evaluate(baselines.admit_all(free), free).cost, rel=1e-6)


def test_a_tiny_cost_is_not_taken_for_0():
    """With four servers and no volunteers, the share of time at the cap has a closed form."""
    weights = [Fraction(1)]
    for present in range(1, 201):
        weights.append(weights[-1] * Fraction(8, 3 * min(present, 4)))
    assert_optimum(staffed(200, 1, 0, wage=1e9), float(8 * weights[-1] / sum(weights)))


@pytest.mark.parametrize("discount_rate", [0, 0.3])
def test_an_optimum_of_0_where_only_options_cost_anything(discount_rate):
    for seed in range(25):
        spec = random_spec(seed)
        events = [(rate, change, 0 * cost) for rate, change, cost in spec.events]
        decisions = [
            (
                rate,
                [(change, abs(fee) * bool(at), allowed) for at, (change, fee, allowed) in enumerate(options)],
            )
            for rate, options in spec.decisions
        ]
        model = spec._replace(cost=0 * spec.cost, events=events, decisions=decisions).model()
        assert baselines.solve(model, discount_rate).cost == 0


def walk(cap, cost_of):
    """It drifts away from its middle, where it starts."""
    model = Model({"place": cap}, {"place": cap // 2})
    place = model["place"]
    model.event("up", np.where(place >= cap // 2, 2, 1), {"place": 1})
    model.event("down", np.where(place < cap // 2, 2, 1), {"place": -1})
    model.cost("cost", cost_of(place))
    model.decision("idle", 1, [Option("one"), Option("other")])
    return model


def test_two_regimes_that_seldom_meet_are_weighed_or_named():
    assert_optimum(walk(80, lambda place: place > 40), 2 / 3)
    with pytest.raises(vc.ConvergenceError, match="two regimes"):
        baselines.solve(walk(200, lambda place: place > 100))


def test_costs_and_gains_that_cancel_give_0_or_are_refused():
    def switch(up, down):
        model = Model({"on": 1})
        model.event("on", 1, {"on": 1})
        model.event("off", 1, {"on": -1})
        model.cost("cost", np.where(model["on"], up, down))
        return model

    assert baselines.solve(switch(0.3, -0.3)).cost == 0
    for score in (baselines.solve, lambda model: vc.evaluate(lambda row: 0, model)):
        with pytest.raises(vc.ConvergenceError, match="cancel"):
            score(switch(1e15 + 1, -1e15))


@pytest.mark.parametrize("fee", [100, -100])
def test_values_that_the_equations_leave_open_are_not_given(fee):
    model = Model({"level": 1})
    model.decision("once", 1, [Option("stay"), Option("raise", {"level": 1}, cost=fee)])
    best = baselines.solve(model)
    assert best.cost == 0
    assert np.isnan(best.values).all()
    with pytest.raises(ValueError, match="regret"):
        vc.wrappers.RecordRegret(gym.make("VolunteerConvergenceModel-v0", model=model))


def never_visited(spec, policy):
    dense = Dense(spec)
    rows = [[*state, decision + 1] for state in dense.states for decision in range(len(dense.rates))]
    actions = policy.predict(np.array(rows, np.float32))[0].reshape(dense.size, -1)
    generator, _ = dense.chain(np.eye(dense.fee.shape[2])[actions])
    return ~reaches(generator)[dense.start].reshape(spec.cost.shape), actions


@settings(max_examples=60)
@given(specs(), HUGE, st.sampled_from([0, 0.3]))
def test_a_penalty_on_what_a_random_models_optimum_avoids(spec, penalty, discount_rate):
    try:
        plain = baselines.solve(spec.model(), discount_rate)
        assert plain.report
    except vc.ConvergenceError:  # it has no single long run
        assume(False)
    is_avoided, actions = never_visited(spec, plain.policy)
    decisions = []
    for (rate, options), taken in zip(spec.decisions, actions.T, strict=True):
        taken = taken.reshape(spec.cost.shape)
        fined = [
            (change, fee + penalty * (taken != at), fits) for at, (change, fee, fits) in enumerate(options)
        ]
        decisions.append((rate, fined))
    for fined in (spec._replace(cost=spec.cost + penalty * is_avoided), spec._replace(decisions=decisions)):
        assert_optimum(fined.model(), plain.cost, discount_rate, rel=2e-7)


@given(exact_scenarios(), HUGE)
def test_a_penalty_or_a_doubled_cap_beyond_a_random_scenarios_optimum(data, penalty):
    scenario = vc.load_scenario(data, {"volunteers.max_on_site": 16, "volunteers.holding_cost": 2})
    model = Model.from_scenario(scenario)
    model.cost("crowded", model["volunteers"] > 12)
    assume(baselines.solve(model).report.costs["crowded"] == 0)
    expected = baselines.solve(model).cost
    model.cost("forbidden", penalty * (model["volunteers"] > 12))
    assert_optimum(model, expected, rel=2e-7)
    plain = baselines.solve(Model.from_scenario(scenario))
    assume(plain.cost == pytest.approx(expected, rel=1e-7))
    assert_optimum(vc.load_scenario(scenario, {"volunteers.max_on_site": 32}), expected, rel=2e-7)
