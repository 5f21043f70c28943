"""The bracket that comes with the package for study2."""

import json

import numpy as np
import pytest
from helpers import ROOT
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.baselines import stored_bracket
from volconv_gym.cli._app import app

STORED = stored_bracket(vc.load_scenario("study2"))


def test_the_bound_is_the_benchmarks_reference_and_lies_below_every_published_run():
    bound = baselines.lower_bound("study2")
    assert bound.cost >= 0.778
    assert 0 < bound.stderr <= 0.0006
    assert (suite.reference("study2").kind, suite.reference("study2").cost) == ("lower bound", bound.cost)
    assert min(run.gap for one in suite.published() for run in one.runs if run.preset == "study2") > 0


@pytest.mark.slow
def test_the_stored_policy_costs_what_is_stored_on_other_seeds():
    report = vc.simulate(baselines.pretrained("regret", "study2"), "study2", replications=300, seed=1)
    error = np.hypot(report.stderr.cost, STORED["policy_stderr"])
    assert report.cost == pytest.approx(STORED["policy_cost"], abs=3 * error)
    assert STORED["cost"] < STORED["policy_cost"] <= 0.787


def test_compare_measures_from_the_bound_with_its_error():
    table = vc.compare("study2", baselines=["shipped"], hours=500, replications=10)
    row, bound = table["trained on regret, shipped"], baselines.lower_bound("study2")
    assert row.gap == pytest.approx(100 * (row.cost / bound.cost - 1))
    assert row.difference.stderr == pytest.approx(np.hypot(row.report.stderr.cost, bound.stderr))
    assert f"lower bound, {bound.cost:.4f} ± {bound.stderr:.4f}" in " ".join(str(table).split())


def test_the_command_prints_it():
    printed = json.loads(CliRunner().invoke(app, ["solve", "study2", "--json"]).stdout)
    assert printed["bounds"] == [STORED["cost"], STORED["policy_cost"]]
    assert "lies between 0.78" in " ".join(CliRunner().invoke(app, ["solve", "study2"]).stdout.split())


@pytest.mark.slow
def test_none_of_that_loads_torch(python):
    code = """
import sys
import volconv_gym as vc
from volconv_gym.cli._app import app
app(["solve", "study2"], standalone_mode=False)
vc.compare("study2", baselines=["shipped"], hours=100, replications=2)
print("torch" in sys.modules)
"""
    assert python(code).endswith("False")


@pytest.mark.parametrize(
    ("scenario", "changes", "advice"),
    [
        ("study2", {"tasks.quick.arrival_rate": 80}, "use training.bracket"),
        ("study1", {}, "use solve"),
        ("depot", {}, "use solve"),
        ("depot", {"stock.max_items": 10**8}, "; tune a rule"),
        ("study1", {"tasks.quick.max_queue": 10**9}, "; tune a rule"),
        ("pantry", {}, "; tune a rule"),
    ],
)
def test_without_a_bound_the_advice_leads_somewhere(scenario, changes, advice):
    with pytest.raises(vc.ScenarioError, match=advice):
        baselines.lower_bound(vc.load_scenario(scenario, changes))


def test_the_readme_and_the_manual_give_the_stored_figures():
    bracket = "between {cost:.4f} ± {stderr:.4f} and {policy_cost:.4f} ± {policy_stderr:.4f}".format(**STORED)
    for page in ("README.md", "docs/background/bracket.md"):
        assert bracket in " ".join((ROOT / page).read_text(encoding="utf-8").split())
