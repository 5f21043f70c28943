"""Saved agents that learn on."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT, small, small_assigned, solved
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import training
from volconv_gym.cli._app import app

pytestmark = [
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings(
        "ignore:The policy (gets trapped|takes ages)", "error:This model was trained by"
    ),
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
@pytest.mark.parametrize("n_envs", [1, 2])
def test_the_stock_route_warns_when_it_learns_and_no_sooner(name, algorithm, n_envs):
    training.train(name, small(), steps=1).save("agent.zip")
    stock = algorithm.load("agent.zip", env=training.make_vec_env(small(), n_envs, max_episode_steps=2))
    with pytest.warns(UserWarning, match=r"training\.load"):
        stock.learn(8)
    assert training.load("agent.zip", small()).learn(8).num_timesteps >= 8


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
        assert vc.evaluate(model, "study1").gap(solved("study1")) < 1  # the stock route gives about 50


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
