"""The references and tuned rules that ship with the package are those that today's code finds."""

import numpy as np
import pytest
import references

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.baselines import stored_reference, stored_rule
from volconv_gym.scenario import BENCHMARK_PRESETS as PRESETS


@pytest.mark.slow
@pytest.mark.parametrize("preset", PRESETS)
def test_the_shipped_references_are_current(preset):
    scenario, stored = vc.load_scenario(preset), suite.reference(preset)
    kind, cost = references.reference_cost(preset)
    assert (stored.kind, stored.cost) == (kind, pytest.approx(cost, rel=2e-7))
    family = {name: family for family, name in references.NAMES.items()}.get(stored.best_rule)
    best = stored_rule(scenario, family) if family else baselines.index_policy(scenario)
    costs = [suite.score_policy(policy, preset).cost for policy in (baselines.admit_all(scenario), best)]
    assert costs == pytest.approx([stored.naive, stored.best_rule_cost], rel=2e-7)
    assert stored.cost < stored.best_rule_cost < stored.naive


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["study1", "light", "warehouse"])
def test_the_shipped_rules_are_what_tuning_finds(preset):
    assert references.entry(preset)["rules"] == stored_reference(vc.load_scenario(preset))["rules"]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "released_cost"), [("single", 0.930), ("batch", 0.8283)])
def test_the_shipped_rules_for_study2_are_no_worse_than_the_first_releases(family, released_cost):
    report = vc.simulate(stored_rule(vc.load_scenario("study2"), family), "study2", replications=200)
    assert report.cost < released_cost + 3 * np.hypot(report.stderr.cost, 0.0007)


def test_a_changed_scenario_never_gets_a_stored_value():
    assert suite.PRESETS == PRESETS
    assert stored_rule(vc.load_scenario("study1", {"name": "mine"}), "single").limit == 9
    changed = vc.load_scenario("study1", {"volunteers.holding_cost": 1})
    assert (changed.name, stored_reference(changed)) == ("study1", None)
    assert vc.compare(changed, baselines=["single"])["best single threshold"].cost == pytest.approx(
        16.33229336
    )
