"""The learners in ``agents``, in short runs."""

import importlib
import re
import shutil
from functools import partial

import numpy as np
import pytest
import torch
from helpers import ROOT
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy

import volconv_gym as vc
from agents import estimate_then_solve as entry
from agents import lagrangian_ppo, new_site_recurrent_ppo, new_site_regret
from agents import off_policy_evaluation as ope
from volconv_gym import baselines, suite


def numbers(data):
    """Each rate, stay and cost of a scenario's dict, by its dotted name. Of a day's rates, those of hour 5."""
    found = {}
    for place, table in [
        *((f"tasks.{at}", task) for at, task in enumerate(data["tasks"])),
        ("volunteers", data["volunteers"]),
    ]:
        for key, value in table.items():
            if isinstance(value, dict) and "rate" in value:
                found[f"{place}.{key}"] = value["rate"][np.searchsorted(value["from_hour"], 5, "right") - 1]
            elif key == "patience" and value:  # an exponential law may be written as its mean
                found[f"{place}.{key}"] = value["mean"] if isinstance(value, dict) else value
            elif isinstance(value, dict):
                found[f"{place}.{key}.mean"] = value["mean"]
            elif isinstance(value, float) and value:
                found[f"{place}.{key}"] = value
    return found


@pytest.mark.parametrize("preset", ["rejection", "collaborative", "surge", "warehouse"])
@pytest.mark.slow
def test_the_structured_entry_finds_the_numbers_and_reads_none(preset):
    task = suite.Task(preset, seed=100, steps=10_000)
    log, true = entry.explore(task), numbers(task.scenario.to_dict())
    site = entry.estimate(task.scenario, log)
    assert task.steps_used == 10_000
    assert {key: numbers(site.to_dict())[key] for key in true} == pytest.approx(true, rel=0.15)
    assert entry.estimate(vc.load_scenario(task.scenario, dict.fromkeys(true, 1.5)), log) == site


@pytest.mark.slow
def test_the_structured_entry_in_short():
    results = suite.run(entry.learn, 1_000, [100], ["light", "study2"], division="structured")
    assert results.scores.min() > 0.95
    assert [run.notes for run in results.runs] == [(), ()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments"),
    [("ppo", {"steps": 500_000}), ("dqn", {"steps": 300_000}), ("regret", {"sites": 40, "rounds": 40})],
)
def test_each_learner_in_short_beats_the_best_fixed_limit(script, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    agent = importlib.import_module(f"agents.new_site_{script}").train(100, **arguments)
    limit = suite.score_new_sites(baselines.Threshold("study1", 9), 30)
    assert suite.score_new_sites(agent, 30).difference(limit).high < 0


def test_the_search_for_rules_finds_the_best_limit():
    from agents.new_site_rules import fixed_limit

    gaps = [suite.score_new_sites(baselines.Threshold("study1", limit), 4, 1).gap for limit in range(16)]
    assert fixed_limit(sites=4).limit == np.argmin(gaps)


@pytest.mark.slow
def test_the_recurrent_network_in_short_beats_the_best_fixed_limit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    agent = new_site_regret.train_recurrent(100, sites=96, rounds=60)
    limit = suite.score_new_sites(baselines.Threshold("study1", 9), 30)
    assert suite.score_new_sites(agent, 30, totals=False).difference(limit).high < 0


def test_the_fused_lstm_equals_the_stock_one():
    torch.manual_seed(0)
    starts = torch.zeros(3, 5)
    starts[1, 0] = 1
    arguments = (
        torch.randn(15, 4),
        (torch.randn(1, 3, 6), torch.randn(1, 3, 6)),
        starts.ravel(),
        torch.nn.LSTM(4, 6),
    )
    torch.testing.assert_close(
        new_site_recurrent_ppo.FusedLstmPolicy._process_sequence(*arguments),
        RecurrentActorCriticPolicy._process_sequence(*arguments),
    )


SHORT_DAYS = "--steps 200 --seeds 1 --effort 0.01"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "flags", "printed"),
    [
        ("train_ppo", f"--scenario mine.toml {SHORT_DAYS} --replications 100", "PPO, seed 0"),
        ("train_ppo", "--steps 1", "best with ceilings"),
        ("train_dqn", "--scenario study2 --steps 2000 --replications 10", "lower bound"),
        ("train_flood", f"{SHORT_DAYS} --days 100", "PPO, 8 frames, seed 0"),
        ("off_policy_evaluation", "--episodes 2", "fitted Q"),
        ("new_site_ppo", "--steps 1 --sites 2", "2 test sites"),
        ("new_site_recurrent_ppo", "--steps 1 --sites 2", "not shown the totals"),
    ],
)
@pytest.mark.usefixtures("in_an_empty_folder")
@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")  # these agents have hardly been trained
def test_a_copy_of_one_script_runs_in_short(script, flags, printed, run_script):
    shutil.copy(ROOT / f"agents/{script}.py", "copy_of_it.py")
    shutil.copy(ROOT / "volconv_gym/scenario/presets/pantry.toml", "mine.toml")
    assert printed in run_script("copy_of_it.py", *flags.split())


def test_no_learner_imports_a_neighbour():
    scripts = list(ROOT.glob("agents/*.py"))
    neighbours = "|".join(["agents", "publish", *(script.stem for script in scripts)])
    assert [
        script.name for script in scripts if re.search(rf"(from|import) ({neighbours})\b", script.read_text())
    ] == []


@pytest.mark.slow
def test_the_multiplier_brings_ppo_near_its_budget_in_short(capsys):
    scenario = vc.load_scenario("study1")
    model = lagrangian_ppo.train(scenario, 100, 400_000, budget=4, on_time=None)
    report = vc.evaluate(model, scenario, deterministic=False)
    assert report.volunteer_cost == pytest.approx(4, rel=0.05)  # the optimum without a budget spends 5
    assert baselines.frontier(scenario, 0.01).gap(report) < 10


@pytest.mark.slow
def test_the_multipliers_take_a_days_late_customers():
    model = lagrangian_ppo.train(vc.load_scenario("pantry"), 100, 20_000, budget=None, on_time=0.8)
    groceries, casework = model.env.venv.prices
    assert groceries < 1 < casework


def test_both_estimators_find_a_return_that_is_near_the_log():
    data = vc.collect(baselines.Threshold("study1", 9), "study1", 400, explore=0.4, max_episode_steps=100)
    exact = vc.values(partial(ope.chance_of_admitting, 9), "study1", ope.GAMMA, deterministic=False).start
    for method in (ope.importance_sampling, ope.fitted_q_evaluation):
        assert method(data)[ope.LIMITS.index(9)] == pytest.approx(exact, rel=0.05)
