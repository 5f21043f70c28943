"""The benchmark: its budget, scores, folders of runs and command."""

import copy
import json
import os
import pickle
import subprocess
import sys
import time
import warnings
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.cli._app import app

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


def with_scores(scores):
    """Results with this matrix of seeds × presets, and no run where it is NaN."""
    presets, seeds = suite.PRESETS[: scores.shape[1]], tuple(range(len(scores)))
    runs = [
        suite.Run(presets[column], seed, 1.0, 0.0, 0.0, score, 0, 0.0, None, (), ())
        for (seed, column), score in np.ndenumerate(scores)
        if not np.isnan(score)
    ]
    return suite.Results("made up", 1, presets, seeds, tuple(runs))


def test_the_interval_is_welchs():
    scores = np.random.default_rng(0).normal([0.3, 0.9], [0.05, 0.01], (6, 2))
    scores[4:, 1] = np.nan
    # The mean of two presets is half the difference between one and minus the other.
    expected = stats.ttest_ind(scores[:, 0], -scores[:4, 1], equal_var=False).confidence_interval(0.9)
    assert with_scores(scores).interval(0.9) == pytest.approx(np.divide(expected, 2))
    assert with_scores(np.full((3, 2), 0.5)).interval() == (0.5, 0.5)


@pytest.mark.parametrize("seeds", [2, 5])
@pytest.mark.parametrize("spreads", [[0.02] * 10, [0.002] * 9 + [0.2]], ids=["alike", "one carries it"])
def test_the_interval_covers(seeds, spreads):
    entries = np.random.default_rng(0).normal(0.7, spreads, (2_000, seeds, 10))
    covered = [low <= 0.7 <= high for low, high in (with_scores(scores).interval() for scores in entries)]
    assert (0.93 if seeds == 5 else 0.9) <= np.mean(covered) <= 0.99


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
    with pytest.raises(suite.BudgetError, match=f"allows at most {allowed:,}"):
        env.step(1)
    assert task.steps_used == allowed
    with pytest.raises(suite.BudgetError, match="own process"):
        pickle.dumps(env)


def test_no_unwrapping_gets_past_the_count_and_the_checkers_pass():
    task = suite.Task("warehouse", 0, 1_000)
    env, envs = task.make_env().unwrapped, task.make_vec_env(3).unwrapped
    env.reset(), envs.reset()
    assert not any(env.step(0)[3] for _ in range(1_100))  # past the time limit
    assert "regret" not in envs.step(np.ones(3, int))[4]
    assert (task.steps_used, hasattr(env, "env"), env.scenario) == (1_103, False, task.scenario)
    assert env.action_masks().shape == envs.action_masks().shape[1:] == (3,)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*different from the unwrapped")
        check_env(task.make_env(), skip_render_check=True)
    check_sb3_env(task.make_env())
    assert json.loads(task.make_env(low_variance=True).spec.to_json())["kwargs"]["low_variance"]


def test_two_tasks_share_no_experience_whatever_seeds_they_are_given():
    def first_hours(*task, seed):
        envs = suite.Task(*task).make_vec_env(16, sb3=True)
        envs.seed(seed)
        envs.reset()
        return [info["hours"] for info in envs.step(np.ones(16, int))[3]]

    tasks = [("study1", 0, 100), ("study1", 1, 100), ("light", 0, 100), ("study1", 0, 200)]
    for seeds in ([0, 1, 0, 0], [7] * 4):
        hours = [first_hours(*task, seed=seed) for task, seed in zip(tasks, seeds, strict=True)]
        assert len(np.unique(hours)) == 64
    assert first_hours(*tasks[0], seed=7) == hours[0]


def test_a_model_whose_schedule_reads_the_task_saves_and_a_pickled_task_makes_no_envs():
    task = suite.Task("study1", 0, 64)
    model = PPO("MlpPolicy", task.make_env(), lambda _: task.steps_used / task.steps, n_steps=64).learn(64)
    model.save("model.zip")
    assert PPO.load("model.zip").lr_schedule(0) == 1
    with pytest.raises(suite.BudgetError, match="own process"):
        pickle.loads(pickle.dumps(task)).make_env()


def nine(task):
    return baselines.Threshold(task.scenario, 9)


@pytest.mark.parametrize(("division", "notes"), [("general", 1), ("structured", 0)])
@pytest.mark.filterwarnings("ignore:1 of 1 runs may mislead")
def test_a_general_learner_that_reads_the_counts_gets_a_note(division, notes):
    def learn(task):
        assert task.make_env().unwrapped.counts is not None
        return nine(task)

    (run,) = suite.run(learn, 1, [0], ["study1"], division=division).runs
    assert ["structured" in text for text in run.notes] == [True] * notes


@pytest.mark.parametrize(("algorithm", "learns_on"), [(DQN, False), (PPO, False), (PPO, True)])
def test_a_model_that_diverged_scores_0_and_the_others_go_on(algorithm, learns_on):
    def diverge(task):
        model = algorithm("MlpPolicy", task.make_env(), **{"buffer_size": 1} if algorithm is DQN else {})
        next(model.policy.parameters()).data[0] = np.nan
        return nine(task) if task.seed else model.learn(1) if learns_on else model

    with pytest.warns(vc.ResultWarning, match="1 of 2 runs"):
        failed, sound = suite.run(diverge, 1, [0, 1], ["study1"], "out").runs
    assert (failed.score, sound.cost) == (0, pytest.approx(11.82998539))
    assert "has diverged" in suite.load("out").runs[0].notes[0]


def test_runs_on_threads_do_not_disturb_each_others_global_generators():
    def by_global_draws(task):
        np.random.seed(task.seed)
        time.sleep(0.1)
        return baselines.Threshold(task.scenario, np.random.randint(1, 15))

    with joblib.parallel_config(backend="threading"):
        on_threads = suite.run(by_global_draws, 1, range(3), ["light"], jobs=3)
    assert timeless(on_threads) == timeless(suite.run(by_global_draws, 1, range(3), ["light"]))


def test_a_saved_entry_says_how_to_run_it_again():
    suite.run(partial(learn), **SMALL, out="out", name="PPO", deterministic=False, division="structured")
    saved, loaded = json.loads(Path("out/results.json").read_text()), suite.load("out")
    assert (loaded.division, loaded.deterministic) == ("structured", False)
    assert loaded.sources == ("# The learner is learn().\n" + Path(__file__).read_text(),)
    assert loaded.runs[0].envs == ("make_vec_env(n=10, sb3=False)",)
    assert saved["versions"].keys() >= {"torch", "stable-baselines3", "volconv-gym", "python", "hypothesis"}
    labels = [text.get_text() for text in loaded.plot().legends[0].get_texts()]
    assert {"PPO", "PPO (yours)"} <= set(labels)
    labels = [text.get_text() for text in suite.published()[0].plot().legends[0].get_texts()]
    assert [label for label in labels if "(" in label] == ["estimate, then solve (structured)"]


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
    with pytest.warns(vc.ResultWarning, match=r"2 of 4 runs were reused, from 20\d\d-"):
        resumed = suite.run(learn, **SMALL, out="out")
    assert CALLS == [("light", 0), ("light", 1)]
    assert suite.load("out") == resumed
    assert timeless(resumed) == timeless(suite.run(learn, **SMALL))
    for other in ({"steps": 600}, {"name": "other"}, {"deterministic": False}, {"division": "structured"}):
        with pytest.raises(ValueError, match=f"do not mix with {next(iter(other))}"):
            suite.run(learn, **SMALL | other, out="out")


ONE_RUN = {"steps": 1, "seeds": [0], "presets": ["light"], "out": "out"}


@pytest.mark.parametrize(("edited", "named"), [("mine.py", "its source"), ("my_limits.py", "my_limits.py")])
def test_the_command_never_reports_the_runs_of_a_learner_that_was_edited(edited, named, monkeypatch):
    monkeypatch.delitem(sys.modules, "my_limits", raising=False)
    Path("my_limits.py").write_text("LIMIT = 2")
    Path("mine.py").write_text(
        "def learn(task):\n    from my_limits import LIMIT\n    return lambda obs: obs[2] < LIMIT + 1"
    )
    flags = ["suite", "mine.py:learn", "--presets", "light", "--seeds", "1", "--jobs", "1"]
    folder, original = Path("volconv-results/mine"), Path(edited).read_text()
    assert CliRunner().invoke(app, flags).exit_code == 0
    Path(edited).write_text(original + "1")
    refusal = CliRunner().invoke(app, [*flags, "--out", folder])
    assert (refusal.exit_code, f"{named} has changed" in " ".join(refusal.stderr.split())) == (2, True)
    for file in folder.glob("*.*"):  # as if the first command had been stopped
        file.unlink()
    assert "figure.png in volconv-results/mine-2\n" in CliRunner().invoke(app, flags).stderr
    Path(edited).write_text(original)
    assert "1 of 1 runs were reused" in CliRunner().invoke(app, flags).stdout


def by_closure(limit):
    return lambda task: baselines.Threshold(task.scenario, limit)


def by_default(limit):
    return lambda task, limit=limit: baselines.Threshold(task.scenario, limit)


def by_partial(limit):
    return partial(by_default(0), limit=limit)


class ByAttribute:
    def __init__(self, limit):
        self.limit = limit

    def __call__(self, task):
        return baselines.Threshold(task.scenario, self.limit)


def at_a_prompt(limit):
    return eval(f"lambda task: lambda obs: obs[2] < {limit}", {})


def by_another_cell(limit):
    return eval("lambda task: lambda obs: obs[2] < LIMIT", {"LIMIT": limit})


def by_dict(limit):
    config = {"limit": limit}
    return lambda task: baselines.Threshold(task.scenario, **config)


def by_flag(limit):
    flags = Namespace(limit=limit, started=time.time())
    return lambda task: baselines.Threshold(task.scenario, flags.limit)


@pytest.mark.parametrize(
    "make", [by_closure, by_default, by_partial, ByAttribute, at_a_prompt, by_another_cell, by_dict, by_flag]
)
def test_a_learner_with_the_same_file_and_another_setting_is_refused(make):
    suite.run(make(2), **ONE_RUN, name="mine")
    with pytest.raises(ValueError, match="run of another learner"):
        suite.run(make(3), **ONE_RUN, name="mine")
    with pytest.warns(vc.ResultWarning, match="1 of 1 runs were reused"):
        suite.run(make(2), **ONE_RUN, name="mine")


def test_a_loop_over_seeds_is_no_change_to_the_learner():
    names = {}
    learner = eval("lambda task: lambda obs: obs[2] < 2 + task.seed", names)
    for seed in range(2):
        names["seed"] = seed
        suite.run(learner, **ONE_RUN | {"seeds": [seed]})
    assert suite.load("out").seeds == (0, 1)


def test_the_summary_keeps_what_the_folder_holds():
    first = suite.run(learn, **SMALL, out="out")
    added = suite.run(learn, 500, [5], ["light"], "out")
    held = suite.load("out")
    assert (added.seeds, held.seeds, set(held.runs)) == ((5,), (0, 1, 5), {*first.runs, *added.runs})
    assert held.score == pytest.approx((first.scores[:, 0].mean() + held.scores[:, 1].mean()) / 2)
    assert (len(held.gaps["study1"]), "nan" in str(held), len(held.plot().axes)) == (2, False, 3)


def test_results_are_not_overwritten_and_a_newer_file_is_refused():
    suite.run(learn, **SMALL).save("out")
    with pytest.raises(FileExistsError):
        suite.run(learn, **SMALL, out="out")
    Path("out/results.json").write_text(
        json.dumps(json.loads(Path("out/results.json").read_text()) | {"version": 2})
    )
    with pytest.raises(ValueError, match="upgrade"):
        suite.load("out")


@pytest.mark.slow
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
        ({"division": "open"}, "division"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        suite.run(learn, **arguments)


@pytest.mark.slow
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


@pytest.mark.slow
def test_commands_keep_out_of_each_others_folders_and_one_that_was_killed_resumes():
    Path("mine.py").write_text(
        "import os, time\n"
        "def learn(task):\n"
        "    while task.seed and 'HANG' in os.environ:\n"
        "        print('hanging', flush=True)\n"
        "        time.sleep(60)\n"
        "    return lambda obs: obs[2] < 9\n"
    )
    flags = ["suite", "mine.py:learn", "--presets", "light", "--seeds", "2", "--jobs", "1"]
    command = [sys.executable, "-m", "volconv_gym", *flags]
    with subprocess.Popen(
        command, env=os.environ | {"HANG": "1"}, stderr=subprocess.PIPE, text=True
    ) as first:
        assert "hanging\n" in first.stderr
        refused = CliRunner().invoke(app, [*flags, "--out", "volconv-results/mine"])
        beside = CliRunner().invoke(app, flags)
        first.kill()
    assert (refused.exit_code, "another command" in refused.stderr) == (2, True)
    assert "figure.png in volconv-results/mine-2\n" in beside.stderr
    assert "figure.png in volconv-results/mine\n" in CliRunner().invoke(app, flags).stderr
    assert "1 of 2 runs were reused" in suite.load("volconv-results/mine").notes[0]
    # A finished entry is never taken for an unfinished one.
    assert "figure.png in volconv-results/mine-3\n" in CliRunner().invoke(app, flags).stderr
