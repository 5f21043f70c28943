"""Saved agents that learn on."""

import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import IDS, NEW_SITE_ID, ROOT, small, small_assigned, solved
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback, EveryNTimesteps
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import training
from volconv_gym.cli._app import app
from volconv_gym.training._scaling import Scaled

pytestmark = [
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("ignore:The policy (gets trapped|takes ages)"),
]


def weights(model):
    return torch.nn.utils.parameters_to_vector(model.policy.parameters()).tolist()


def go_on(model, *callbacks):
    model.set_random_seed(5)
    return model.learn(256, list(callbacks))


@pytest.mark.parametrize("scenario", [small(), small_assigned()], ids=["mlp", "by task"])
def test_a_loaded_agent_learns_exactly_as_if_it_had_never_been_saved(scenario):
    model = training.train("ppo", scenario, steps=256)
    model.save("agent.zip")
    loaded = training.load("agent", scenario)
    assert weights(loaded) == weights(model) != weights(go_on(model))
    assert weights(go_on(loaded, CheckpointCallback(2, "during"))) == weights(model)


def test_a_checkpoint_made_during_learning_takes_raw_observations():
    model = go_on(training.train("ppo", small(), steps=256), CheckpointCallback(1, "during"))
    # PPO's last update comes after the last checkpoint.
    last = vc.evaluate(PPO.load("during/rl_model_256_steps.zip"), small(), deterministic=False)
    assert last.cost == pytest.approx(vc.evaluate(model, small(), deterministic=False).cost, rel=0.05)
    assert training.load("during/rl_model_256_steps.zip", small()).volconv_scaling["optimizer"]


@pytest.mark.parametrize(("name", "algorithm"), [("ppo", PPO), ("dqn", DQN)])
def test_in_a_callback_the_model_is_what_its_checkpoint_is(name, algorithm):
    def returns(model):
        envs = training.make_vec_env(small(), 20, max_episode_steps=10)
        envs.seed(0)
        return evaluate_policy(model, envs, 20)[0]

    def look(names, _):
        model.save("now.zip")
        checkpoint = algorithm.load("now.zip")
        assert weights(model) == weights(checkpoint)
        assert returns(model) == returns(checkpoint)
        assert vc.evaluate(model, small()) == vc.evaluate(checkpoint, small())
        assert model.get_vec_normalize_env() is None
        return False

    model = training.train(name, small(), steps=256)
    assert model.learn(256, look).num_timesteps == model.n_envs


@pytest.mark.parametrize("wrap", [lambda envs: envs, VecNormalize], ids=["plain", "in VecNormalize"])
@pytest.mark.filterwarnings("ignore:Training and eval env are not of the same type")
def test_sb3s_eval_callback_scores_the_raw_model(wrap):
    def envs():
        made = training.make_vec_env(small(), 20, max_episode_steps=10)
        made.seed(0)
        return made

    training.train("ppo", small(), steps=2_000).save("agent.zip")
    model = training.load("agent.zip", small())
    callback = EvalCallback(
        wrap(envs()), n_eval_episodes=20, eval_freq=1, best_model_save_path=".", verbose=0
    )
    model.learn(1, EveryNTimesteps(100, callback))
    assert callback.last_mean_reward == evaluate_policy(PPO.load("best_model.zip"), envs(), 20)[0]


def test_weights_that_a_callback_sets_are_those_of_a_raw_model():
    model, other = (training.train("ppo", small(), seed, 256) for seed in (0, 1))
    model.learn(256, lambda *_: model.policy.load_state_dict(other.policy.state_dict()) is None)
    assert weights(model) == pytest.approx(weights(other), abs=1e-5)
    with pytest.raises(ValueError, match="between two calls of learn"):
        model.learn(256, lambda *_: model.set_env(training.make_vec_env(small(), model.n_envs)))


def test_a_checkpoint_is_never_scaled_twice():
    model = training.train("ppo", "light", steps=1)
    go_on(model, CheckpointCallback(4, ".", save_vecnormalize=True))
    assert [file.name for file in Path().iterdir()] == ["rl_model_256_steps.zip"]
    # Release bbcd48f wrote these statistics beside the zip.
    Scaled.from_statistics(model.env, model.volconv_scaling["statistics"]).save("stats.pkl")
    flags = ["--policy", "rl_model_256_steps.zip", "--vecnormalize", "stats.pkl"]
    refusal = CliRunner().invoke(app, ["compare", "light", *flags])
    assert (refusal.exit_code, "a second time" in refusal.stderr) == (2, True)


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_model_learns_on_only_with_the_scaling_of_its_training(algorithm):
    envs = VecNormalize(training.make_vec_env("study1", 2))
    algorithm("MlpPolicy", envs, seed=0).learn(40).save("other.zip")
    algorithm.load("other.zip", gym.make(IDS[0])).save("again.zip")
    for file in ("other.zip", "again.zip"):
        for env in ("study1", gym.make(IDS[0]), VecNormalize(training.make_vec_env("study1", 2))):
            with pytest.raises(ValueError, match=r"VecNormalize\.load"):
                training.load(file, env)
        assert training.load(file, envs).get_vec_normalize_env() is envs
    with pytest.raises(ValueError, match="would now get raw ones"):
        training.load("other.zip", VecNormalize(envs.venv, norm_obs=False))
    algorithm("MlpPolicy", envs.venv, seed=0).learn(40).save("raw.zip")
    with pytest.raises(ValueError, match="leave out VecNormalize"):
        training.load("raw.zip", envs)


@pytest.mark.parametrize("totals", [True, False])
def test_an_agent_for_new_sites_learns_on(totals):
    A2C("MlpPolicy", gym.make(NEW_SITE_ID, totals=totals)).save("other.zip")
    model = training.load("other.zip", "new_sites").learn(10)
    assert model.env.get_attr("totals") == [totals]


@pytest.mark.parametrize(("name", "algorithm"), [("ppo", PPO), ("dqn", DQN)])
@pytest.mark.parametrize("n_envs", [1, 2])
def test_the_stock_route_raises_before_it_takes_a_step(name, algorithm, n_envs):
    training.train(name, small(), steps=1).save("agent.zip")
    stock = algorithm.load("agent.zip", env=training.make_vec_env(small(), n_envs, max_episode_steps=2))
    before = weights(stock), stock.num_timesteps
    with pytest.raises(KeyError, match=r"training\.load"):
        stock.learn(8)
    assert (weights(stock), stock.num_timesteps) == before
    assert training.load("agent.zip", small()).learn(8).num_timesteps >= 8


@pytest.mark.parametrize("name", ["agent.npz", "agent.json", "agent.toml", "agent"])
def test_no_file_is_unpickled_unless_its_name_says_that_it_holds_code(name):
    class MakesAFolder:
        def __reduce__(self):
            return os.makedirs, ("unpickled", 0o777, True)

    model = A2C("MlpPolicy", gym.make(IDS[0], scenario="light"))
    model.save("harmless.zip")
    model.payload = MakesAFolder()
    model.save("agent.zip")
    shutil.copy("agent.zip", name)
    Path(f"stats-{name}").write_bytes(pickle.dumps(MakesAFolder()))
    for command in (
        ["train", "light", "--steps", "1", "--resume", name],
        ["compare", "light", "--policy", name],
        ["new-sites", name],
        ["compare", "light", "--policy", "harmless.zip", "--vecnormalize", f"stats-{name}"],
    ):
        refusal = CliRunner().invoke(app, command)
        assert (refusal.exit_code, name in refusal.stderr) == (2, True)
    assert not Path("unpickled").exists()
    training.load("agent.zip", "light")
    assert Path("unpickled").exists()


def test_any_other_zip_loads_as_it_is_and_mistakes_are_named(tmp_path):
    env = gym.make("VolunteerConvergence-v0")
    for algorithm in (A2C, DQN):
        algorithm("MlpPolicy", env).learn(120).save("other.zip")
        assert type(training.load("other.zip", env)) is algorithm
    training.train("ppo", "study1", steps=1).save("ours.zip")
    (tmp_path / "torn.zip").write_bytes(b"PK")
    for path, scenario, message in (
        ("none.zip", "study1", "no file"),
        ("torn.zip", "study1", "does not load"),
        ("ours.zip", VecNormalize(training.make_vec_env("study1", 2)), "leave out VecNormalize"),
        ("other.zip", "three_tasks", "same tasks and caps"),
    ):
        with pytest.raises(ValueError, match=message):
            training.load(path, scenario)


@pytest.mark.slow
def test_a_good_agent_stays_good_on_any_env():
    training.train("ppo", "study1", steps=100_000).save("agent.zip")
    for env in ("study1", training.make_vec_env("study1", 8)):
        model = training.load("agent.zip", env).learn(20_000)
        assert vc.evaluate(model, "study1").gap(solved("study1")) < 1


@pytest.mark.parametrize("release", ["623aa4c", "25dc4f9"])
@pytest.mark.parametrize("file", ["ppo.zip", "dqn.zip"])
def test_an_earlier_releases_agent_gets_a_scaling_that_keeps_its_answers(release, file):
    if np.__version__.startswith("1."):
        pytest.skip("these zips hold pickles of NumPy 2, which NumPy 1 cannot read")
    folder = ROOT / "tests/released" / release
    model = training.load(folder / file, folder / "scenario.toml")
    before = weights(model)
    assert model.volconv_scaling["statistics"]["observations"]["count"] >= 10_000
    assert weights(model.learn(0)) == pytest.approx(before, abs=0.02)


@pytest.mark.slow
def test_the_stock_route_raises_for_a_zip_that_only_warns():
    if np.__version__.startswith("1."):
        pytest.skip("the zip holds pickles of NumPy 2, which NumPy 1 cannot read")
    # In a process of its own, since pytest sets the filters of warnings.
    program = (
        "from stable_baselines3 import PPO; from volconv_gym import training\n"
        "PPO.load('ppo.zip', training.make_vec_env('scenario.toml', 1)).learn(1)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT / "tests/released/3626b13", capture_output=True, text=True
    )
    assert (done.returncode, "training.load(path, env)" in done.stderr) == (1, True)


def test_the_command_resumes_and_overwrites_nothing():
    def run(*flags):
        return CliRunner().invoke(app, ["train", "light", *flags])

    training.train("dqn", "light", steps=128).save("first.zip")
    done = run("--resume", "first.zip", "--steps", "64", "--out", "second.zip", "--json")
    assert json.loads(done.stdout)["steps"] == DQN.load("second.zip").num_timesteps == 192
    shutil.copy(ROOT / "README.md", "text.zip")
    A2C("MlpPolicy", gym.make("VolunteerConvergence-v0", scenario="light")).save("other.zip")
    for flags, message in (
        (["first.zip"], "needs --steps"),
        (["first.zip", "--steps", "1", "--out", "first.zip"], "already exists"),
        (["first.zip", "--steps", "1", "--algorithm", "ppo"], "leave out --algorithm"),
        (["text.zip", "--steps", "1"], "does not load"),
        (["other.zip", "--steps", "1"], "not made by `volconv train`"),
    ):
        refusal = run("--resume", *flags)
        assert (refusal.exit_code, message in refusal.stderr) == (2, True)
