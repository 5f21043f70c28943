"""The test that a rule meets its target, against the spread of its own estimates and a long simulation."""

import numpy as np
import pytest
from small_centres import varying_day

import volconv_gym as vc
from volconv_gym.baselines import Schedule
from volconv_gym.planning._search._confirm import _without_luck, confirms
from volconv_gym.planning._search._simulator import CONFIRM_SEEDS, Simulator

SCENARIO = varying_day()
RULE, SIMILAR = (Schedule(SCENARIO, range(3), limits) for limits in ([11, 12, 7], [11, 11, 7]))


@pytest.fixture(scope="module")
def true_share():
    return vc.simulate(RULE, SCENARIO, replications=60_000, seed=1_000, jobs=1).on_time[0]


def trials(target, count):
    """Simulators with different seeds, and the similar rule's 512 days in each."""
    for seed in range(count):
        simulator = Simulator(SCENARIO, target, seed, effort=0.01, jobs=1)
        (similar,) = simulator.run([SIMILAR], simulator.seeds(CONFIRM_SEEDS, 512 / simulator.size))
        yield simulator, similar


@pytest.mark.slow
def test_a_similar_rule_makes_few_runs_precise_and_the_stated_error_is_true(true_share):
    found = []
    for simulator, similar in trials(true_share, 60):
        (runs,) = simulator.run([RULE], simulator.seeds(CONFIRM_SEEDS, 64 / simulator.size))
        _, margins, errors = simulator.score(runs)
        found.append([*_without_luck(runs, similar, margins, errors), errors])
    margins, errors, plain_errors = np.array(found)[..., 0].T
    assert abs(margins.mean()) < 4 * margins.std() / np.sqrt(len(margins))
    assert margins.std() == pytest.approx(errors.mean(), rel=0.3)
    assert errors.mean() < plain_errors.mean() / 2


@pytest.mark.slow
@pytest.mark.parametrize(("true_margin", "fewest", "most"), [(-0.005, 0, 3), (0.08, 37, 40)])
def test_a_rule_is_confirmed_only_if_it_meets_the_target(true_share, true_margin, fewest, most):
    passed = [
        confirms(simulator, RULE, similar=similar)
        for simulator, similar in trials(true_share - true_margin, 40)
    ]
    assert fewest <= sum(passed) <= most
