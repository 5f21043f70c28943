"""The SB3 adapter, the recipes, and exporting a model."""

import json
import math
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import reference_values as reference
import torch
from helpers import (
    ASSIGN_ID,
    IDS,
    MODEL_ENVS,
    STOCKED_ENVS,
    assert_reports_agree,
    small,
    small_assigned,
    small_day,
    solved,
)
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import volconv_gym as vc
from volconv_gym import baselines, suite, training
from volconv_gym.training import _scaling
from volconv_gym.training._export import to_network
from volconv_gym.training._scaling import Scaled

ROWS = np.random.default_rng(0).integers([0, 0, 0, 1], [21, 21, 16, 4], (500, 4)).astype(np.float32)


@pytest.fixture(scope="module")
def trained():
    return training.train("ppo", "study1", steps=50_000)


@pytest.mark.parametrize(
    ("env_id", "arguments"), [*((env_id, {}) for env_id in IDS), *MODEL_ENVS, *STOCKED_ENVS]
)
def test_sb3s_checker_has_no_warning(env_id, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **arguments))


@pytest.mark.slow
def test_stock_ppo_learns_on_the_plain_env():
    scenario = small(1, volunteers__holding_cost=0, volunteers__idle_cost=0, volunteers__rejection_cost=2)
    model = PPO("MlpPolicy", gym.make(IDS[0], scenario=scenario), seed=0)
    before = vc.evaluate(model, scenario, deterministic=False).cost
    assert vc.evaluate(model.learn(2_048), scenario, deterministic=False).cost < 0.98 * before


@pytest.mark.slow
def test_dqn_learns_and_goes_on_learning():
    model = training.train("dqn", "study1", steps=100_000)
    assert vc.evaluate(model, "study1").gap(solved("study1")) < 3  # admit-all is 13% off
    model.learn(15_000, reset_num_timesteps=False)
    assert model.num_timesteps > 115_000
    assert vc.evaluate(model, "study1").gap(solved("study1")) < 3


@pytest.mark.slow
def test_a_saved_model_needs_nothing_but_sb3(trained, tmp_path, python):
    trained.save(tmp_path / "agent")
    printed = python(
        "import sys; sys.modules['volconv_gym'] = None\n"
        "import numpy as np, stable_baselines3 as sb3\n"
        f"print(sb3.PPO.load('agent').predict(np.array({ROWS.tolist()}), deterministic=True)[0].tolist())"
    )
    assert json.loads(printed) == trained.predict(ROWS, deterministic=True)[0].tolist()


@pytest.mark.parametrize("algorithm", [_scaling.PPO, _scaling.DQN])
def test_folding_and_unfolding_the_scaling_keep_the_outputs(algorithm):
    settings = {"n_steps": 32} if algorithm is _scaling.PPO else {}
    model, scaled = (
        algorithm("MlpPolicy", Scaled(training.make_vec_env("study1", 8), 1.0), seed=0, **settings),
        [],
    )

    def outputs(rows):
        inputs = torch.as_tensor(rows)
        if algorithm is _scaling.DQN:
            return model.q_net(inputs), model.q_net_target(inputs)
        return model.policy.get_distribution(inputs).distribution.logits, model.policy.predict_values(inputs)

    class Peek(BaseCallback):
        def _on_training_end(self):
            scaled.append(outputs(model.env.normalize_obs(ROWS)))

        def _on_step(self):
            return True

    torch.testing.assert_close((model._learn_scaled(256, Peek()), outputs(ROWS))[1], scaled[0])
    # Learning for no steps unfolds, shows the statistics a few more observations, and folds again.
    model._learn_scaled(0, Peek(), reset_num_timesteps=False)
    torch.testing.assert_close(outputs(ROWS), scaled[1])
    torch.testing.assert_close(scaled[1], scaled[0], atol=0.1, rtol=0)


@pytest.mark.filterwarnings("ignore:The policy gets trapped")
def test_a_seed_repeats_and_watching_changes_nothing():
    seen, threads = [], torch.get_num_threads()
    torch.set_num_threads(threads + 1)
    runs = [(0, None), (0, lambda steps, policy: seen.append(vc.evaluate(policy, small()).cost)), (1, None)]
    first, watched, other = (
        to_network(training.train("ppo", small(), seed, 2_000, watch=watch), small()).layers[0][0].tolist()
        for seed, watch in runs
    )
    assert first == watched != other
    assert len(set(seen)) > 1
    assert torch.get_num_threads() == threads + 1
    torch.set_num_threads(threads)


@pytest.mark.parametrize(
    ("scenario", "outlook", "width"),
    [("study2", True, 8), ("study2", False, 4), (small_day(), True, 5)],
    ids=range(3),
)
@pytest.mark.filterwarnings("ignore:The simulation has not settled")
def test_agents_see_their_envs_columns(scenario, outlook, width):
    model = training.train("ppo", scenario, steps=1, outlook=outlook)
    assert model.observation_space.shape == (width,)
    length = {"hours": 20} if scenario == "study2" else {}
    assert vc.simulate(model, scenario, replications=4, **length).replications == 4


def test_action_probabilities_are_scored_as_the_model_samples_them():
    model = PPO("MlpPolicy", gym.make(IDS[0], scenario=small()), seed=0)
    with torch.no_grad():  # so that it admits with a chance of about a quarter, and never greedily
        model.policy.action_net.bias[:] = torch.tensor([1.0, 0.0])

    class Sampling:
        def predict(self, observation, **_):
            return model.predict(observation, deterministic=False)

    exact = vc.evaluate(model, small(), deterministic=False)
    assert exact.cost != pytest.approx(vc.evaluate(model, small()).cost, rel=0.01)
    assert_reports_agree(vc.simulate(Sampling(), small(), hours=500), exact)
    assert vc.evaluate(to_network(model, small()), small(), deterministic=False).cost == pytest.approx(
        exact.cost
    )


def test_a_dqn_that_only_explores_is_a_coin():
    model = DQN("MlpPolicy", gym.make(IDS[0]), buffer_size=1)
    model.exploration_rate = 1.0
    assert vc.evaluate(model, "study1", deterministic=False) == vc.evaluate(
        lambda _: 0.5, "study1", deterministic=False
    )


@pytest.mark.parametrize(
    ("env_id", "scenario"), [(IDS[0], "study1"), (IDS[2], "surge"), (ASSIGN_ID, "warehouse")]
)
def test_the_adapter_equals_dummy_vec_env(env_id, scenario):
    ours = training.make_vec_env(scenario, 3, max_episode_steps=20)
    theirs = DummyVecEnv([lambda: Monitor(gym.make(env_id, max_episode_steps=20))] * 3)
    for envs in (ours, theirs):
        envs.seed(5)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    cut_short = set()
    for actions in np.random.default_rng(0).integers(0, 2, (200, 3)):
        np.testing.assert_equal(ours.reset_infos, theirs.reset_infos)
        found, expected = ours.step(actions), theirs.step(actions)
        for ours_info, their_info in zip(found[3], expected[3], strict=True):
            episodes = [info.pop("episode", {}) | {"t": 0} for info in (ours_info, their_info)]
            assert episodes[0] == pytest.approx(episodes[1])
        np.testing.assert_equal(found, expected)
        cut_short |= {info["TimeLimit.truncated"] for info in found[3] if "terminal_observation" in info}
    assert cut_short == ({True, False} if scenario == "surge" else {True})


def test_sb3s_evaluate_policy_runs_a_baseline():
    envs = training.make_vec_env("study1", 200)
    envs.seed(0)
    returns, _ = evaluate_policy(solved("study1").policy, envs, 200, return_episode_rewards=True)
    assert -np.mean(returns) * 3.42 / 1000 == pytest.approx(
        reference.STUDY1_OPTIMUM, rel=0.015
    )  # admit-all is 13% off


def test_the_vec_env_logs_episodes_and_refuses_plainly():
    model = PPO("MlpPolicy", training.make_vec_env("surge", 4), n_steps=64, seed=0).learn(256)
    assert -600 < np.mean([episode["r"] for episode in model.ep_info_buffer]) < -150
    with pytest.raises(ValueError, match="no options"):
        model.env.set_options({"scenario": "light"})
    with pytest.raises(ValueError, match="no compiled vector env"):
        training.make_vec_env("study1", env_id=IDS[3])


@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN])
def test_an_export_decides_as_the_model_does(algorithm, tmp_path):
    env = VecNormalize(training.make_vec_env("study1", 4), clip_obs=math.inf)
    model = algorithm("MlpPolicy", env, seed=0, **({"n_steps": 64} if algorithm is PPO else {})).learn(256)
    training.export(model, "study1", tmp_path / "agent.npz", command="by hand")
    agent = baselines.load_agent(tmp_path / "agent.npz")
    assert agent.metadata["command"] == "by hand"
    assert (
        agent.predict(ROWS)[0].tolist()
        == model.predict(env.normalize_obs(ROWS), deterministic=True)[0].tolist()
    )
    if algorithm is not DQN:  # a young model may decide alike everywhere, but its probabilities differ
        costs = [vc.evaluate(policy, "study1", deterministic=False).cost for policy in (agent, model)]
        assert costs[0] == pytest.approx(costs[1], rel=1e-6)
    with pytest.raises(FileExistsError):
        training.export(model, "study1", tmp_path / "agent.npz")


@pytest.mark.parametrize("horizon", [None, 4])
@pytest.mark.parametrize(("algorithm", "by_task"), [("ppo", True), ("ppo", False), ("dqn", None)])
def test_agents_with_an_action_for_each_task_are_trained_saved_and_exported(
    algorithm, by_task, horizon, tmp_path
):
    scenario = small_assigned(horizon=horizon)
    model = training.train(algorithm, scenario, steps=1_000, by_task=by_task)
    assert isinstance(model.policy, training.ByTaskPolicy) == bool(by_task)
    training.export(model, scenario, tmp_path / "agent.npz")
    model.save(tmp_path / "agent.zip")
    copies = (
        baselines.load_agent(tmp_path / "agent.npz"),
        (PPO if algorithm == "ppo" else DQN).load(tmp_path / "agent.zip"),
    )
    lengths = {"replications": 300} if horizon else {"hours": 300, "replications": 10}
    first, *others = (vc.simulate(policy, scenario, **lengths) for policy in (model, *copies))
    assert [first, first] == others
    assert min(first.volunteers_by_task) > 0


@pytest.mark.slow
def test_the_policy_by_task_learns():
    model = training.train("ppo", "warehouse", steps=50_000)
    assert vc.evaluate(model, "warehouse").gap(reference.WAREHOUSE_OPTIMUM) < 2  # admit-all is 4% off


@pytest.mark.parametrize("native", [False, True])
def test_maskable_ppo_runs_and_is_scored_with_its_masks(native):
    scenario = small_assigned()
    env = training.make_vec_env(scenario, 2) if native else gym.make(ASSIGN_ID, scenario=scenario)
    model = MaskablePPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    with torch.no_grad():  # it wants task 2, else task 1
        model.policy.action_net.weight.zero_()
        model.policy.action_net.bias[:] = torch.tensor([0, 30, 60])
    expected = vc.evaluate(baselines.CrewTargets(scenario, [100, 200]), scenario).cost
    assert vc.evaluate(model, scenario).cost == expected
    assert vc.evaluate(model, scenario, deterministic=False).cost == pytest.approx(expected)
    with pytest.raises(ValueError, match="has 3 actions"):
        vc.evaluate(model, "study1")


@pytest.mark.slow
def test_the_recipe_for_100_000_steps_beats_the_best_single_threshold():
    results = suite.run(partial(training.train, "ppo"), 100_000, range(3), ["study1"])
    assert np.median(results.gaps["study1"]) < 0.41
    assert 100_000 <= results.runs[0].steps_used <= 105_000


def test_what_cannot_be_exported_or_scored_is_refused(tmp_path):
    unusual = PPO("MlpPolicy", gym.make(IDS[0]), policy_kwargs={"activation_fn": torch.nn.ELU})
    with pytest.raises(ValueError, match="Tanh or ReLU"):
        training.export(unusual, "study1", tmp_path / "agent.npz")
    with pytest.raises(ValueError, match=r"Discrete\(2\)"):
        vc.evaluate(PPO("MlpPolicy", gym.make(IDS[3], allocate=True)), "surge")
    with pytest.raises(ValueError, match="reads 4 columns"):
        vc.evaluate(unusual, "three_tasks")


def test_what_is_no_sb3_model_is_not_exported(tmp_path):
    model = vc.models.Model.from_scenario(small())
    for policy in (baselines.solve(model).policy, baselines.admit_all(small()), lambda row: 1):
        with pytest.raises(ValueError, match=r"whole model of Stable-Baselines3.*no weights"):
            training.export(policy, model, tmp_path / "agent.npz")


def test_an_agent_for_a_model_is_refused_without_its_vec_normalize():
    model = vc.models.Model.from_scenario(small())
    envs = training.make_vec_env(model, 2)
    agent = A2C("MlpPolicy", VecNormalize(envs), seed=0).learn(20)
    for env, message in ((envs, "without env="), (VecNormalize(envs), "lacks the statistics")):
        agent.set_env(env)
        with pytest.raises(ValueError, match=message):
            vc.evaluate(agent, model)
