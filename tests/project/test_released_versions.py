"""Programs written against a release keep working, and what users stored with it still opens."""

import csv
import importlib
import json
import math
import re
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import ROOT
from released.record import (
    ENTRY,
    EPISODE_SEEDS,
    FIT,
    PLAN,
    decisions,
    episode_sums,
    learn,
    problem_of,
    public_surface,
    score,
    scores,
    trajectory,
)
from stable_baselines3 import DQN, PPO
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite, training
from volconv_gym.cli._app import app

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HOME = ROOT / "tests/released"


def for_each(pattern):
    """Run a test on every folder of a release that has such a file."""
    folders = sorted(path.parent for path in HOME.glob(f"*/{pattern}"))
    return pytest.mark.parametrize("release", folders, ids=lambda path: path.relative_to(HOME).as_posix())


def stored(release, name):
    return json.loads((release / name).read_text())


def without_factories(parameters):
    """Pydantic 2.7 shows a default factory as ``None``, and later versions as ``<factory>``."""
    return [[name, kind, "None" if default == "<factory>" else default] for name, kind, default in parameters]


def accepts_every_call(new, old):
    """Whether a call that fits the ``old`` parameters means the same with the ``new`` ones."""
    new, old = without_factories(new), without_factories(old)
    if [kind for _, kind, _ in old] == [
        "VAR_KEYWORD"
    ]:  # pydantic shows a model's fields only once it is built
        return all(kind in ("KEYWORD_ONLY", "VAR_KEYWORD") for _, kind, _ in new)
    required = [name for name, _, default in old if default is None]
    new = [
        [name, kind, None if name in required else default] for name, kind, default in new
    ]  # may be optional now
    by_position = [entry for entry in old if entry[1] != "KEYWORD_ONLY" and entry[1] != "VAR_KEYWORD"]
    added = [entry for entry in new if entry not in old]
    return (
        new[: len(by_position)] == by_position
        and all(entry in new for entry in old)
        and all(default is not None or kind.startswith("VAR") for _, kind, default in added)
    )


def test_documented_names_arguments_and_flags():
    released, today = stored(HOME, "public.json"), public_surface()
    assert [name for name in released if name not in today] == []
    # A scenario takes any version, and has always set its own.
    released["volconv_gym.Scenario"] = [
        entry for entry in released["volconv_gym.Scenario"] if entry[0] != "version"
    ]
    assert [name for name, old in released.items() if old and not accepts_every_call(today[name], old)] == []


def numbers_in(text):
    return [float(number) for number in re.findall(r"inf|\d[\d.e+]*", text)]


def test_observation_spaces():
    for env_id, space in stored(HOME, "spaces.json").items():
        # Releases before 0.4.0 had the largest float32 in place of infinity.
        assert numbers_in(repr(gym.make(env_id).observation_space)) == numbers_in(
            space.replace("3.4028235e+38", "inf")
        )


@for_each("trajectories.json")
def test_stored_env_specs_give_the_same_seeded_trajectories(release):
    for spec, expected in stored(release, "trajectories.json").items():
        stored_spec = EnvSpec.from_json(spec)
        from_spec, from_id = gym.make(stored_spec), gym.make(stored_spec.id, **stored_spec.kwargs)
        for env in (from_spec, from_id):
            found = trajectory(env, sum(len(row) > len(expected[0]) for row in expected))
            assert found == [pytest.approx(row, rel=1e-12) for row in expected], spec
        assert from_spec.spec.max_episode_steps == stored_spec.max_episode_steps
        is_day = getattr(getattr(from_id.unwrapped, "scenario", None), "horizon", None) is not None
        assert from_id.spec.max_episode_steps == (None if is_day else stored_spec.max_episode_steps)
        if stored_spec.vector_entry_point:
            envs = gym.make_vec(stored_spec, 2)
            assert envs.reset(seed=7)[0][0].tolist() == pytest.approx(expected[0])


@for_each("episodes.json")
def test_stored_env_specs_give_the_same_whole_episodes(release):
    for spec, expected in stored(release, "episodes.json").items():
        env = gym.make(EnvSpec.from_json(spec), disable_env_checker=True)  # it expects one objective
        found = [episode_sums(env, seed) for seed in EPISODE_SEEDS]
        assert found == [pytest.approx(sums, rel=1e-9) for sums in expected], spec


@for_each("flood.json")
def test_a_stored_scenario_of_real_days_opens_whole(release):
    released = stored(release, "flood.json")
    assert vc.load_scenario(released).to_dict() == released | {"version": vc.load_scenario("flood").version}


@pytest.mark.parametrize("site", ["bbcd48f", "bbcd48f/assigned"])
def test_a_zip_with_its_scaling_learns_on(site):
    if np.__version__.startswith("1."):
        pytest.skip("the zip holds pickles of NumPy 2, which NumPy 1 cannot read")
    release = HOME / site
    model = training.load(release / "ppo.zip", release / "scenario.toml")
    model.learn(1_000, reset_num_timesteps=False)
    before = stored(release, "policies.json")["ppo.zip"]["cost"]
    assert vc.evaluate(model, release / "scenario.toml").cost == pytest.approx(before, rel=0.02)


@for_each("**/policies.json")
@pytest.mark.parametrize(
    ("file", "load"), [("ppo.zip", PPO.load), ("dqn.zip", DQN.load), ("weights.npz", baselines.load_agent)]
)
def test_stored_policies_decide_and_score_as_they_did(release, file, load):
    if file.endswith(".zip") and np.__version__.startswith("1."):
        pytest.skip("these zips hold pickles of NumPy 2, which NumPy 1 cannot read")
    policy, expected = load(release / file), stored(release, "policies.json")[file]
    assert decisions(policy, release / "scenario.toml") == expected["decisions"]
    assert vc.evaluate(policy, release / "scenario.toml").cost == pytest.approx(expected["cost"], rel=1e-7)
    if file.endswith(".zip"):  # SB3 refuses an env whose spaces differ from the stored ones
        env_id = f"VolunteerConvergence{'Assign' * (release.name == 'assigned')}-v0"
        load(release / file, env=gym.make(env_id, scenario=release / "scenario.toml"))


def assert_holds(today, released):
    """Everything in ``released`` stands in ``today`` under the same keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(today[key], value)
    elif isinstance(released, list):
        for new, old in zip(today, released, strict=True):
            assert_holds(new, old)
    elif isinstance(released, float):
        # A percentage above the optimum carries the solver's error of 1e-7, times 100.
        assert today == pytest.approx(released, rel=1e-6, abs=1e-5)
    else:
        assert today == released


@pytest.mark.slow
@for_each("**/scenario.toml")
def test_stored_results_come_out_again_with_every_key_and_column(release, tmp_path):
    released = stored(release, "results.json")
    assert vc.load_scenario(released["scenario"]) == vc.load_scenario(release / "scenario.toml")
    scenario = vc.load_scenario(released["scenario"])
    # The changelog's step for a scenario that loses customers for free.
    stated = [f"--set=tasks.{task.name}.lost_cost={task.lost_cost}" for task in scenario.tasks]
    done = CliRunner().invoke(
        app, ["compare", str(release / "scenario.toml"), *stated, "--out", str(tmp_path)]
    )
    assert done.exit_code == 0, done.stderr
    today = stored(tmp_path, "results.json")
    rows = {row["policy"]: row for row in today["rows"]}
    for row in released.pop("rows"):
        if row.get("rule") and rows[row["policy"]]["cost"] < (1 - 1e-6) * row["cost"]:
            # Today's search has found a better rule. The stored one must still cost what it did.
            rule = vc.baselines.Threshold(scenario, **row["rule"])
            assert vc.evaluate(rule, scenario).cost == pytest.approx(row["cost"], rel=1e-6)
            assert row.keys() <= rows[row["policy"]].keys()
        else:
            assert_holds(rows[row["policy"]], row)
    assert released.pop("versions").keys() <= today["versions"].keys()
    assert vc.load_scenario(today["scenario"]) == vc.load_scenario(released.pop("scenario"))
    assert_holds(today, released)
    assert_keeps_columns(tmp_path, release)


def assert_keeps_columns(today, release):
    old, new = (next(csv.reader((at / "results.csv").read_text().splitlines())) for at in (release, today))
    assert new[: len(old)] == old


@for_each("entry/results.json")
def test_a_stored_entry_loads_and_its_folder_of_runs_resumes(release, tmp_path, monkeypatch):
    released, folder = stored(release, "results.json"), shutil.copytree(release, tmp_path / "entry")
    for run in released["runs"]:
        if run["preset"] == "study2":  # it is measured from today's reference
            best, cost = suite.reference("study2"), math.inf if run["cost"] is None else run["cost"]
            run |= {"score": best.score(cost), "gap": run["cost"] and best.gap(cost)}
    released["score"] = float(np.mean([run["score"] for run in released["runs"]]))
    loaded = json.loads(json.dumps(suite.load(release).to_dict()))
    assert_holds(
        loaded, {key: value for key, value in released.items() if key not in ("versions", "interval")}
    )
    (folder / "runs/light-1.json").unlink()
    learner = learn
    if "sources" in released:  # the earliest runs did not store theirs
        with pytest.raises(ValueError, match="its source has changed"):
            suite.run(learn, **ENTRY, out=folder)
        (tmp_path / "stored.py").write_text(released["sources"][0].partition("\n")[2])
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.delitem(sys.modules, "stored", raising=False)
        learner = importlib.import_module("stored").learn
    with pytest.warns(vc.ResultWarning, match="3 of 4 runs were reused"):
        suite.run(learner, **ENTRY, out=folder)
    for new, old in zip(stored(folder, "results.json")["runs"], released["runs"], strict=True):
        if (old["preset"], old["seed"]) == ("light", 1):  # made again, with today's streams
            old = {key: old[key] for key in ("preset", "seed", "cost", "score", "steps_used")}
        assert_holds(new, old)
    assert_keeps_columns(folder, release)


@for_each("*/scores.json")
def test_stored_agents_cost_what_they_did(release):
    if np.__version__.startswith("1."):
        pytest.skip("the zip holds pickles of NumPy 2, which NumPy 1 cannot read")
    assert scores(release) == pytest.approx(stored(release, "scores.json"), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("site", ["25dc4f9/centre", "bbcd48f/centre", "3626b13/centre", "3626b13/weibull"])
def test_a_zip_with_the_old_bound_resumes_and_loads_with_an_env(site):
    if np.__version__.startswith("1."):
        pytest.skip("the zip holds pickles of NumPy 2, which NumPy 1 cannot read")
    release = HOME / site
    path, problem = release / "ppo.zip", problem_of(release)
    before, env = stored(release, "scores.json")["ppo.zip"], training.make_vec_env(problem, 1)
    with pytest.raises(ValueError, match="Observation spaces do not match"):
        PPO.load(path, env)
    # This is the changelog's step.
    with_env = PPO.load(path, env, custom_objects={"observation_space": env.observation_space})
    for policy in (with_env, training.in_wrappers(PPO.load(path), problem, wrapper=gym.Wrapper)):
        assert score(policy, release).cost == pytest.approx(before, rel=1e-9)
    for source in (problem, env):
        resumed = training.load(path, source).learn(1_000, reset_num_timesteps=False)
        assert resumed.observation_space == env.observation_space
        assert score(resumed, release).cost == pytest.approx(before, rel=0.02)


def assert_keeps_keys(today, released):
    """For results that a better search or estimator may change."""
    for key, value in released.items():
        assert key in today
        if isinstance(value, dict):
            assert_keeps_keys(today[key], value)


def printed_by(command, release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "centre"))
    done = CliRunner().invoke(app, [*command, "--json"])
    assert done.exit_code == 0, done.stderr
    return json.loads(done.stdout)


@for_each("centre/plan.json")
def test_a_stored_plan_gives_its_rule_and_comes_out_again_with_every_key(release, tmp_path, monkeypatch):
    released = stored(release, "plan.json")
    assert_keeps_keys(printed_by(PLAN, release, tmp_path, monkeypatch), released)
    scenario, report = vc.load_scenario(released["scenario"]), released["report"]
    assert scenario == vc.load_scenario(release / "centre.toml")
    rule = getattr(baselines, released["rule"].pop("kind"))(scenario, **released["rule"])
    again = vc.simulate(rule, scenario)
    assert again.on_time == pytest.approx(report["on_time"], abs=4 * report["stderr"]["on_time"][0])


@pytest.mark.slow
@for_each("centre/fit.json")
def test_a_stored_fit_loads_and_comes_out_again_with_every_key(release, tmp_path, monkeypatch):
    released = stored(release, "fit.json")
    assert vc.load_scenario(release / "fitted.toml") == vc.load_scenario(released["scenario"])
    # The changelog's step: a patience is now a law.
    released["estimates"]["tasks.a.patience.mean"] = released["estimates"].pop("tasks.a.patience")
    assert_keeps_keys(printed_by(FIT, release, tmp_path, monkeypatch), released)


@for_each("new-sites/results.json")
def test_stored_scores_at_new_sites_load_and_come_out_again(release):
    released = stored(release, "results.json")
    del released["versions"], released["version"]
    (loaded,) = suite.load_new_sites(release)
    assert_holds(loaded.to_dict(), released)
    again = suite.score_new_sites(baselines.load_agent(release / "weights.npz"), released["sites"], jobs=1)
    assert again.gaps == pytest.approx(loaded.gaps, abs=1e-4)
