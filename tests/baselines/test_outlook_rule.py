"""The rule that reads how many volunteers are expected to stay."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import IDS, STAYS, small

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.baselines import OutlookRule

RUNS = {"hours": 300, "replications": 4}


@pytest.mark.parametrize("stay", STAYS, ids=lambda stay: stay["distribution"])
def test_compiled_and_asked_it_runs_as_its_formula_does(stay):
    def by_hand(row):
        first, second, _, batch, _, in_an_hour, *_ = row.tolist()
        return in_an_hour + 0.5 * batch <= 2.1 + 0.75 * (first / 2 + second / 3)

    class Asked:
        def predict(self, rows, **_):
            return rule.predict(rows)

    scenario = small(volunteers__stay=stay, volunteers__batch_stay=STAYS[1])
    rule = OutlookRule(scenario, limit=2.1, batch_factor=0.5, workload_factor=0.75)
    assert OutlookRule(scenario, **rule.to_dict()) == rule
    compiled, *others = (vc.simulate(policy, scenario, **RUNS) for policy in (rule, Asked(), by_hand))
    assert others == [compiled] * 2
    assert compiled != vc.simulate(baselines.admit_all(scenario), scenario, **RUNS)


def test_with_exponential_stays_it_holds_a_threshold():
    scenario = small(volunteers__max_on_site=None)
    rule = OutlookRule(scenario, 2.5 * np.exp(-1 / 2))
    assert vc.simulate(rule, scenario, **RUNS) == vc.simulate(
        baselines.Threshold(scenario, 3), scenario, **RUNS
    )
    assert rule.predict(gym.make(IDS[1], scenario=scenario).reset(seed=0)[0])[0] == 1


@pytest.mark.parametrize(
    ("preset", "reason"), [("study1", "is exact"), ("surge", "has a horizon"), ("warehouse", "assigned")]
)
def test_it_is_refused_where_the_env_shows_no_outlook(preset, reason):
    for use in (lambda: OutlookRule(preset, 9), lambda: baselines.tune(preset, "outlook", method="simulate")):
        with pytest.raises(vc.ScenarioError, match=reason):
            use()
    with pytest.raises(vc.ScenarioError, match="'outlook' does not apply"):
        vc.compare(preset, baselines="outlook", simulate=True)


@pytest.mark.parametrize(
    "wrong", [{"limit": np.nan}, {"limit": None}, {"batch_factor": -1}, {"workload_factor": "1"}]
)
def test_wrong_numbers(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        OutlookRule("study2", **{"limit": 9} | wrong)


@pytest.mark.slow
def test_the_stored_rule_beats_the_shipped_agent_on_study2():
    report = suite.score_policy(baselines.stored_rule(vc.load_scenario("study2"), "outlook"), "study2")
    assert report.cost <= 0.796 < suite.score_policy(baselines.pretrained("ppo", "study2"), "study2").cost


@pytest.mark.slow
def test_a_short_search_beats_every_threshold_on_study2():
    assert baselines.tune("study2", "outlook", effort=0.2).report.interval()[1] < 0.829


def test_a_table_says_which_rows_see_the_outlook():
    def shown(*keys):
        return " ".join(str(vc.compare("study2", baselines=keys, replications=4)).split())

    assert (
        "see the outlook: trained on regret, shipped; PPO, shipped; DQN, shipped; best outlook rule."
        in shown("shipped", "batch", "outlook")
    )
    assert "see the outlook" not in shown("shipped", "outlook") + shown("single", "batch")
