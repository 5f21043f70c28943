import copy
import json
import pickle
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import references
import report
from helpers import ROOT
from scipy import stats
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.baselines import stored_reference, stored_rule
from volconv_gym.cli._app import app
from volconv_gym.scenario import PRESETS

SMALL = {"steps": 500, "seeds": range(2), "presets": ["study1", "light"]}
CALLS = []


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CALLS.clear()


def learn(task):
    """Admits everyone while it learns, and then holds a limit that depends on the seed."""
    CALLS.append((task.preset, task.seed))
    if Path("bug").exists() and task.preset == "light":
        raise NameError("undefined")
    envs = task.make_vec_env(10)
    envs.reset()
    for _ in range(task.steps // 10):
        envs.step(np.ones(10, int))
    return baselines.Threshold(task.scenario, 9 + task.seed)


def timeless(results):
    return [replace(run, seconds=0) for run in results.runs]


def test_gaps_scores_and_regrets():
    results = suite.run(learn, **SMALL)
    assert results.gaps["study1"][0] == pytest.approx(100 * (11.82998539 / 11.78134028 - 1), rel=1e-4)
    assert results.scores.shape == (2, 2)
    assert results.scores[0, 0] == pytest.approx((13.34952766 - 11.82998539) / (13.34952766 - 11.78134028))
    assert results.score == results.scores.mean()
    run = results.runs[0]
    assert [steps for steps, _ in run.regret_curve] == list(range(50, 501, 50))
    assert (run.steps_used, run.regret_curve[-1][1]) == (500, results.regrets["study1"][0])
    assert 0 < run.regret != results.runs[1].regret
    assert f"Score: {results.score:.3f}" in str(results)
    assert [axes.get_title() for axes in results.plot().axes] == ["score", "study1", "light"]


def test_a_policy_worse_than_admit_all_scores_0_and_an_unstable_one_is_saved():
    results = suite.run(lambda task: baselines.reject_all(task.scenario), 1, [0], ["study1", "study2"], "out")
    assert (results.score, results.gaps["study2"][0]) == (0, np.inf)
    assert (suite.load("out").gaps["study2"][0], list(results.regrets)) == (np.inf, ["study1"])
    assert "unstable" in str(results)


def test_the_interval_resamples_seeds_within_each_preset():
    base, rng = suite.run(learn, **SMALL), np.random.default_rng(0)
    scores = rng.normal([0.1, 0.9], 0.05, (40, 2))
    runs = [
        replace(base.runs[0], preset=preset, seed=seed, score=scores[seed, column])
        for seed in range(40)
        for column, preset in enumerate(base.presets)
    ]
    results = replace(base, seeds=tuple(range(40)), runs=tuple(runs))
    expected = stats.bootstrap(
        tuple(scores.T), lambda a, b, axis: (a.mean(axis) + b.mean(axis)) / 2, method="percentile"
    )
    assert results.interval() == pytest.approx(tuple(expected.confidence_interval), abs=1e-3)


@pytest.mark.parametrize(("steps", "allowed"), [(1_000, 3_048), (100_000, 105_000)])
def test_all_of_a_tasks_envs_share_one_budget(steps, allowed):
    task = suite.Task("study1", 0, steps)
    env, envs = task.make_env(), task.make_vec_env(1_000, sb3=True)
    env.reset()
    envs.reset()
    twin = copy.deepcopy(env)
    for _ in range(allowed // 1_000):
        envs.step(np.ones(1_000, int))
    with pytest.raises(suite.BudgetError):
        envs.step(np.ones(1_000, int))
    for _ in range(allowed % 1_000):
        assert "regret" not in twin.step(1)[4]
    with pytest.raises(suite.BudgetError, match=f"allows {allowed:,}"):
        env.step(1)
    assert task.steps_used == allowed
    with pytest.raises(suite.BudgetError, match="own process"):
        pickle.dumps(env)


def test_starting_an_env_again_is_no_step():
    task = suite.Task("study1", 0, 1_000)
    envs = task.make_vec_env(3, max_episode_steps=4)
    assert envs.autoreset_mode is envs.unwrapped.autoreset_mode
    envs.reset()
    infos = [envs.step(np.ones(3, int))[4] for _ in range(10)]
    assert task.steps_used == sum(info["_cost"].sum() for info in infos if info) == 24


def test_unseeded_envs_repeat_with_the_seed_and_differ_otherwise():
    def first_rewards(seed):
        task = suite.Task("study1", seed, 100)
        return [(env.reset(), env.step(1))[1][1] for env in (task.make_env(), task.make_env())]

    assert first_rewards(0) == first_rewards(0)
    assert len({*first_rewards(0), *first_rewards(1)}) == 4


def test_a_bug_keeps_the_finished_runs_and_a_second_call_resumes():
    Path("bug").touch()
    with pytest.raises(NameError, match="on light with seed 0"):
        suite.run(learn, **SMALL, out="out")
    Path("bug").unlink()
    CALLS.clear()
    resumed = suite.run(learn, **SMALL, out="out")
    assert CALLS == [("light", 0), ("light", 1)]
    assert suite.load("out") == resumed
    assert timeless(resumed) == timeless(suite.run(learn, **SMALL))
    for other in ({"steps": 600}, {"name": "other"}, {"deterministic": False}):
        with pytest.raises(ValueError, match=f"do not mix with {next(iter(other))}"):
            suite.run(learn, **SMALL | other, out="out")
    with pytest.warns(vc.ResultWarning, match="4 of 4 runs were made before learn was edited"):
        suite.run(lambda task: learn(task), **SMALL, out="out", name="learn")


class Learner:
    def __init__(self, limit):
        self.limit = limit

    def __call__(self, task):
        return baselines.Threshold(task.scenario, self.limit)


def with_a_dict(limit):
    settings = {"rule": {"limit": limit}}
    return lambda task: baselines.Threshold(task.scenario, **settings["rule"])


def with_a_default(limit):
    return lambda task, limit=limit: baselines.Threshold(task.scenario, limit)


@pytest.mark.parametrize("make", [Learner, with_a_dict, with_a_default])
def test_resuming_with_other_settings_gets_a_note(make):
    for _ in range(2):
        results = suite.run(make(9), **SMALL, out="out")
        assert not results.notes
    assert "4 of 4 runs took no step" in str(results)
    with pytest.warns(vc.ResultWarning, match="its settings changed"):
        suite.run(make(4), **SMALL, out="out")


def test_results_are_not_overwritten_and_a_newer_file_is_refused():
    suite.run(learn, **SMALL).save("out")
    with pytest.raises(FileExistsError):
        suite.run(learn, **SMALL, out="out")
    Path("out/results.json").write_text(
        json.dumps(json.loads(Path("out/results.json").read_text()) | {"version": 2})
    )
    with pytest.raises(ValueError, match="upgrade"):
        suite.load("out")


def test_a_policy_with_memory_is_simulated_on_seeds_that_simulate_cannot_have():
    class Remembering:
        def predict(self, observation, **_):
            return observation[:, 2] < 9, "memory"

    found = suite.score_policy(Remembering(), "study1")
    assert (found.replications, abs(found.cost - 11.82998539) < 4 * found.stderr.cost) == (200, True)
    rule, lengths = baselines.Threshold("study1", 9), {"hours": 5_500, "warmup": 500, "replications": 200}
    assert vc.simulate(rule, "study1", seed=2020, **lengths).cost != found.cost


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": 5}, r"range\(5\)"),
        ({"seeds": [0, 0]}, "each once"),
        ({"presets": ["study"]}, "presets"),
        ({"steps": 0}, "steps"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        suite.run(learn, **arguments)


def test_the_command_runs_on_two_cores_and_names_a_bugs_line():
    Path("mine.py").write_text(
        "def learn(task):\n    limit = {'study1': 9}[task.preset]\n    return lambda obs: obs[2] < limit"
    )
    flags = ["suite", "mine.py:learn", "--seeds", "2", "--jobs", "2", "--out", "out", "--json", "--presets"]
    done = CliRunner().invoke(app, [*flags, "study1"])
    assert [run["cost"] for run in json.loads(done.stdout)["runs"]] == pytest.approx([11.82998539] * 2)
    assert Path("out/figure.png").exists()
    failed = CliRunner().invoke(app, [*flags, "study1,light"])
    assert (failed.exit_code, "mine.py, line 2: KeyError" in failed.stderr) == (2, True)
    Path("mine.py").write_text("def learn(task):\n    return lambda obs: obs[2] < 2")
    mended = json.loads(CliRunner().invoke(app, [*flags, "study1,light"]).stdout)
    assert [run["cost"] for run in mended["runs"]] == pytest.approx([11.82998539] * 2 + [3.06943123] * 2)
    assert "2 of 4 runs were made before learn was edited" in mended["notes"][0]


@pytest.mark.parametrize("preset", PRESETS)
def test_the_shipped_references_are_current(preset):
    scenario, stored = vc.load_scenario(preset), suite.reference(preset)
    kind, cost = references.reference_cost(preset)
    # A network's near ties may round either way on another processor, which moves a simulation by its noise.
    assert (stored.kind, stored.cost) == (
        kind,
        pytest.approx(cost, rel=2e-3 if kind == "best known" else 2e-7),
    )
    family = {name: family for family, name in references.NAMES.items()}.get(stored.best_rule)
    best = stored_rule(scenario, family) if family else baselines.index_policy(scenario)
    costs = [suite.score_policy(policy, preset).cost for policy in (baselines.admit_all(scenario), best)]
    assert costs == pytest.approx([stored.naive, stored.best_rule_cost], rel=2e-7)
    assert stored.cost < stored.best_rule_cost < stored.naive


@pytest.mark.parametrize("preset", ["study1", "light", "warehouse"])
def test_the_shipped_rules_are_what_tuning_finds(preset):
    assert references.entry(preset)["rules"] == stored_reference(vc.load_scenario(preset))["rules"]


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


def test_the_published_results_agree_with_the_references_and_with_the_page():
    published = suite.published()
    entries = {
        (one.name, one.steps) for one in published if (one.presets, one.seeds) == (suite.PRESETS, suite.SEEDS)
    }
    assert entries >= set(product(["PPO", "DQN"], suite.BUDGETS))
    for one in published:
        for run in one.runs:
            best = suite.reference(run.preset)
            assert (run.gap, run.score) == pytest.approx((best.gap(run.cost), best.score(run.cost)))
            assert one.steps <= run.steps_used <= one.steps + max(0.05 * one.steps, 2_048)
    assert (ROOT / "docs/results.md").read_text(encoding="utf-8") == report.page()
    assert report.headline() in (ROOT / "README.md").read_text(encoding="utf-8")
