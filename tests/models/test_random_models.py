"""The solvers and the env against the dense twin, on random tables."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_model import Dense, random_policy, random_spec, specs

import volconv_gym as vc
from volconv_gym import baselines

pytestmark = pytest.mark.filterwarnings("ignore:The policy takes ages", "ignore:.*this can never happen")
DISCOUNT_RATES = st.sampled_from([0, 0, 0.3])


@pytest.mark.usefixtures("either_solver")
@settings(max_examples=60)
@given(specs(), DISCOUNT_RATES)
def test_solve_gives_the_starts_optimum_or_refuses_where_that_depends_on_the_state(spec, discount_rate):
    dense = Dense(spec)
    optima = dense.optima(discount_rate)
    if not discount_rate and optima[dense.start] > optima[dense.is_reachable()].min() + 1e-7:
        with pytest.raises(vc.ConvergenceError, match=r"depend on where a run ends up.* from \(n0 = "):
            baselines.solve(spec.model())
        return
    best = baselines.solve(spec.model(), discount_rate)
    assert best.cost == pytest.approx(optima[dense.start], rel=1e-7, abs=1e-8)
    if discount_rate:
        assert best.values.ravel() == pytest.approx(optima, rel=1e-6, abs=1e-7)
        assert best.report.cost == pytest.approx(best.cost, rel=2e-7, abs=1e-8)
    else:
        assert np.isnan(best.values.ravel()[~dense.is_reachable()]).all()


@pytest.mark.usefixtures("either_solver")
@settings(max_examples=60)
@given(specs(), DISCOUNT_RATES, st.booleans())
def test_evaluate_agrees_or_refuses_where_there_are_several_long_runs(spec, discount_rate, draws):
    dense, (chances, policy) = Dense(spec), random_policy(spec, draws)
    shares = dense.time_shares(chances, discount_rate)
    if shares is None:
        with pytest.raises(vc.ConvergenceError, match=r"no single long run.*\(n0 = "):
            vc.evaluate(policy, spec.model(), deterministic=False)
        return
    report = vc.evaluate(policy, spec.model(), deterministic=False, discount_rate=discount_rate)
    assert report.cost == pytest.approx(
        shares @ dense.chain(chances)[1] / (discount_rate or 1), rel=1e-7, abs=1e-9
    )
    assert list(report.means.values()) == pytest.approx(shares @ dense.states, abs=1e-7)
    assert list(report.at_cap.values()) == pytest.approx(shares @ np.equal(dense.states, spec.caps), abs=1e-7)
    for decision, rate in enumerate(dense.rates):
        assert sum(
            report.rates[key] for key in report.rates if key.startswith(f"d{decision}")
        ) == pytest.approx(rate)


def test_the_random_tables_have_every_hard_case():
    seen = set()
    for seed in range(60):
        dense = Dense(spec := random_spec(seed))
        optima = dense.optima(0)
        reached = optima[dense.is_reachable()]
        changes = [change for _, change, _ in spec.events]
        hard = {
            "states that cannot be reached": not dense.is_reachable().all(),
            "a trap to avoid": np.ptp(reached) > 1e-3 and optima[dense.start] < reached.min() + 1e-7,
            "no one optimum": optima[dense.start] > reached.min() + 1e-3,
            "several long runs": dense.time_shares(random_policy(spec, False)[0], 0) is None,
            "a move in two counts": any(np.count_nonzero(change) > 1 for change in changes),
            "a shared change": len(set(changes)) < len(changes),
            "a gain": optima[dense.start] < 0,
        }
        seen |= {case for case, is_there in hard.items() if is_there}
    assert seen == set(hard)


@given(specs(), st.sampled_from([0.5, 0.95]))
def test_values_agree(spec, gamma):
    dense, (chances, policy) = Dense(spec), random_policy(spec, True)
    step_rate = dense.rates.sum()
    hours_until_decision = np.linalg.inv(step_rate * np.eye(dense.size) - dense.moves)
    generator, cost = dense.chain(chances)
    answer, fees = np.eye(dense.size) + (generator - dense.moves) / step_rate, (cost - dense.cost) / step_rate
    found_by_decision = step_rate * hours_until_decision
    after = np.linalg.solve(
        np.eye(dense.size) - gamma * found_by_decision @ answer,
        hours_until_decision @ dense.cost + gamma * found_by_decision @ fees,
    )
    found = vc.values(policy, spec.model(), gamma, deterministic=False)
    assert found.start == pytest.approx(
        -found_by_decision[dense.start] @ (fees + answer @ after), rel=1e-6, abs=1e-7
    )
    rows = [[[*state, decision + 1] for decision in range(len(dense.rates))] for state in dense.states]
    assert found.q(rows) == pytest.approx(-dense.fee - after[dense.after], rel=1e-6, abs=1e-6)


def batched(spec, chances):
    by_state = chances.reshape(*np.add(spec.caps, 1), *chances.shape[1:])
    return SimpleNamespace(
        predict=lambda rows: by_state[(*rows[:, :-1].T.astype(int), rows[:, -1].astype(int) - 1)]
    )


@given(specs(), st.booleans())
def test_the_envs_returns_agree_with_values(spec, low_variance):
    """Discounted returns exist on every table, whatever its traps."""
    chances, by_row = random_policy(spec, True)
    model, policy = spec.model(), batched(spec, chances)
    exact = vc.values(policy, model, 0.6, deterministic=False).start
    assert exact == pytest.approx(vc.values(by_row, model, 0.6, deterministic=False).start, rel=1e-12)
    data = vc.collect(
        policy, model, 1_000, deterministic=False, max_episode_steps=30, low_variance=low_variance
    )
    returns = data.rewards @ 0.6 ** np.arange(30)
    assert abs(returns.mean() - exact) <= 4 * returns.std() / np.sqrt(1_000) + 1e-5


@settings(max_examples=15)
@given(specs())
def test_simulate_agrees_with_evaluate(spec):
    chances = random_policy(spec, True)[0]
    if Dense(spec).time_shares(chances, 0) is None:
        return
    model, policy = spec.model(), batched(spec, chances)
    exact = vc.evaluate(policy, model, deterministic=False)
    sampled = vc.simulate(policy, model, hours=400, warmup=200, deterministic=False)
    assert abs(sampled.cost - exact.cost) <= 4 * sampled.stderr.cost + 1e-6
    for kind in ("costs", "means", "at_cap", "rates"):
        assert getattr(sampled, kind).keys() == getattr(exact, kind).keys()
        for name, value in getattr(exact, kind).items():
            # A state too rare for the runs to see has no standard error.
            error = 4.5 * getattr(sampled.stderr, kind)[name] + 1e-3
            assert abs(getattr(sampled, kind)[name] - value) <= error, (kind, name)
