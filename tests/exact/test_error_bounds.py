"""An exact cost is right to 1e-7, or there is none."""

import numpy as np
import plain_solver
import pytest
import reference_values as reference
from helpers import exact_scenarios, one_task
from hypothesis import given, settings
from hypothesis import strategies as st

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._linalg import _linear

pytestmark = pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
TWO_REGIMES = one_task(1, 24, 20, 20, holding_cost=0.5)


def barrier(row):
    return row[1] != 4 or row[0] >= 24


@pytest.mark.usefixtures("either_solver")
def test_two_regimes_that_seldom_meet():
    expected = plain_solver.cost(TWO_REGIMES, barrier)
    assert expected == pytest.approx(10.7422, abs=5e-5)
    assert vc.evaluate(barrier, TWO_REGIMES).cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.usefixtures("either_solver")
def test_the_other_measures_are_right_where_nothing_costs_anything():
    free = vc.load_scenario(TWO_REGIMES, {"tasks.a.holding_cost": 0, "volunteers.holding_cost": 0})
    on_site = plain_solver.cost(vc.load_scenario(free, {"volunteers.holding_cost": 1}), barrier)
    assert vc.evaluate(barrier, free).volunteers == pytest.approx(on_site, rel=1e-6)


def test_without_elimination_two_regimes_are_refused(monkeypatch):
    monkeypatch.setattr(_linear, "_DEAREST_ELIMINATION", 0)
    with pytest.raises(vc.ConvergenceError, match="no exact result"):
        vc.evaluate(barrier, TWO_REGIMES)


@st.composite
def arbitrary_policies(draw):
    """A scenario and a table of random decisions, often with a level of y that is seldom crossed."""
    if draw(st.booleans()):
        scenario = vc.load_scenario(draw(exact_scenarios(rates=(0.05, 1, 2.5, 30))))
    else:
        rates, caps = st.sampled_from([0.5, 1, 6, 20]), st.integers(4, 20)
        scenario = one_task(draw(rates), draw(caps), draw(rates), draw(caps), holding_cost=0.5)
    rng, crew = np.random.default_rng(draw(st.integers(0, 10**6))), scenario.volunteers
    shape = (
        *(task.max_queue + 1 for task in scenario.tasks),
        crew.max_on_site + 1,
        len(crew.batch_weights) + 1,
    )
    table = rng.random(shape) < rng.choice([0.2, 0.6, 0.95, 1])
    if rng.random() < 0.6:
        table[:-1, ..., rng.integers(crew.max_on_site), :] = False
    return scenario, lambda row: table[tuple(row.astype(int))]


@pytest.mark.usefixtures("either_solver")
@settings(max_examples=80)
@given(arbitrary_policies())
def test_arbitrary_policies_agree_with_the_plain_solver(case):
    scenario, policy = case
    assert vc.evaluate(policy, scenario).cost == pytest.approx(
        plain_solver.cost(scenario, policy), rel=1e-7, abs=1e-11
    )
    discounted = plain_solver.cost(scenario, policy, discount_rate=0.01)
    assert vc.evaluate(policy, scenario, discount_rate=0.01).cost == pytest.approx(
        discounted, rel=1e-7, abs=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(("cap", "on_site"), [(5_600, 8), (2_000, 30), (100_000, 8)])
def test_a_long_queue_costs_what_a_short_one_that_never_fills_does(cap, on_site):
    long, short = (one_task(4, queue, 2, on_site, holding_cost=0.5) for queue in (cap, 400))
    for score in (baselines.solve, lambda scenario: vc.evaluate(baselines.admit_all(scenario), scenario)):
        assert score(long).cost == pytest.approx(score(short).cost, rel=1e-7)


@pytest.mark.parametrize(
    ("arrival_rate", "expected", "digits"),
    [(4, reference.LONG_QUEUE, 5e-7), (6.8935, reference.NEARLY_OVERLOADED_QUEUE, 0.05)],
)
def test_known_costs_of_long_queues(arrival_rate, expected, digits):
    scenario = one_task(arrival_rate, 20_000, 2, 8)
    assert vc.evaluate(baselines.admit_all(scenario), scenario).cost == pytest.approx(expected, abs=digits)
    assert baselines.solve(scenario).cost == pytest.approx(expected, abs=digits)


@pytest.mark.parametrize("arrival_rate", [6.94, 8])
def test_an_overloaded_queue_stays_as_far_from_any_long_cap(arrival_rate):
    scenarios = [one_task(arrival_rate, cap, 2, 8, holding_cost=3) for cap in (20_000, 30_000)]
    shorter, longer = (vc.evaluate(baselines.admit_all(scenario), scenario).cost for scenario in scenarios)
    assert longer - shorter == pytest.approx(10_000, rel=1e-8)
    best = baselines.solve(scenarios[0])
    assert best.report.cost == pytest.approx(best.cost, rel=1e-7)
