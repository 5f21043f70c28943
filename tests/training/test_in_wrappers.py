"""Models that were trained on something other than our raw observation."""

import json
import shutil
from contextlib import closing
from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from helpers import (
    ASSIGN_ID,
    IDS,
    AppendStep,
    assert_reports_agree,
    small,
    small_assigned,
    small_day,
)
from reference_values import STUDY1_LIMIT_9
from sb3_contrib import QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_models import saved, young
from scipy import stats
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, training
from volconv_gym.cli._app import app
from volconv_gym.evaluation import layout_read_by

SHORT = {"hours": 300, "replications": 6}
TINY = ["--set", "tasks.0.max_queue=4", "--set", "tasks.1.max_queue=2", "--set", "volunteers.max_on_site=4"]
RESCALE = partial(wrappers.RescaleObservation, min_obs=np.float32(-1), max_obs=np.float32(1))
pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("ignore:The policy (gets trapped|takes ages)", "ignore:The simulation"),
]


def limit_9(env, column, edge):
    """A saved model that admits while ``column`` of what it is shown is below ``edge``."""
    model = PPO("MlpPolicy", env, n_steps=64, policy_kwargs={"net_arch": []})
    with torch.no_grad():
        model.policy.action_net.weight.zero_()[1, column] = -1
        model.policy.action_net.bias[:] = torch.tensor([0, edge])
    return saved(model)


def command(*arguments, code=0):
    result = CliRunner().invoke(
        app, ["compare", "study1", "--no-shipped", *arguments], catch_exceptions=False
    )
    assert result.exit_code == code, result.stderr
    return result


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_model_saved_from_under_vec_normalize(algorithm):
    envs = VecNormalize(training.make_vec_env("study1", 8))
    model = young(envs, algorithm)
    expected, loaded = vc.evaluate(model, "study1").cost, saved(model)
    envs.save("stats.pkl")
    for use in (vc.evaluate, vc.simulate, partial(training.export, path="a.npz")):
        with pytest.raises(ValueError, match=r"normalized.*in_wrappers.*--vecnormalize"):
            use(loaded, "study1")
    policy = training.in_wrappers(loaded, "study1", vec_wrapper=partial(VecNormalize.load, "stats.pkl"))
    assert vc.evaluate(policy, "study1").cost == expected
    assert vc.evaluate(policy, "study1", deterministic=False) == vc.evaluate(
        model, "study1", deterministic=False
    )
    with pytest.raises(ValueError, match="lacks the statistics"):
        training.in_wrappers(loaded, "study1", vec_wrapper=VecNormalize)
    with pytest.raises(ValueError, match="lacks the statistics"):
        vc.evaluate(saved(model, env=VecNormalize(training.make_vec_env("study1", 1))), "study1")
    with_env = saved(model, env=gym.make(IDS[0]))
    for forgetful in (with_env, saved(with_env)):
        for use in (vc.evaluate, vc.simulate, vc.collect, partial(training.export, path="a.npz")):
            with pytest.raises(ValueError, match=r"normalized.*without env="):
                use(forgetful, "study1")
        with pytest.raises(ValueError, match="trained under a VecNormalize"):
            training.in_wrappers(forgetful, "study1", wrapper=gym.Wrapper)
    with_statistics = VecNormalize.load("stats.pkl", training.make_vec_env("study1", 1))
    assert vc.evaluate(algorithm.load("model.zip", with_statistics), "study1").cost == expected
    assert "--vecnormalize" in command("--policy", "model.zip", code=2).stderr
    printed = command("--policy", "model.zip", "--vecnormalize", "stats.pkl", "--json").stdout
    assert json.loads(printed)["rows"][1]["cost"] == expected


def test_wrong_statistics_are_refused():
    envs = VecNormalize(training.make_vec_env("study1", 2))
    envs.save("stats.pkl")
    saved(young(gym.make(IDS[0])))
    shutil.copy("model.zip", "model.pkl")
    for files, message in (
        (["stats.pkl"], "another model"),
        (["model.pkl"], "damaged"),
        (["none"] * 2, "once"),
    ):
        flags = [part for file in files for part in ("--vecnormalize", file)]
        assert message in command("--policy", "model.zip", *flags, code=2).stderr


def test_a_rescaled_rule():
    model = limit_9(RESCALE(gym.make(IDS[0])), 2, 8.5 / 7.5 - 1)
    with pytest.raises(ValueError, match="not one of raw counts"):
        vc.evaluate(model, "study1")
    policy = training.in_wrappers(model, "study1", wrapper=RESCALE)
    assert vc.evaluate(policy, "study1").cost == pytest.approx(STUDY1_LIMIT_9)
    assert vc.simulate(policy, "study2", **SHORT) == vc.simulate(
        baselines.Threshold("study2", 9), "study2", **SHORT
    )
    with pytest.raises(ValueError, match="not the wrappers"):
        training.in_wrappers(model, "study1", vec_wrapper=partial(VecFrameStack, n_stack=2))


@pytest.mark.parametrize(
    "stack",
    [
        {"vec_wrapper": partial(VecFrameStack, n_stack=2)},
        {"wrapper": lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2))},
    ],
    ids=["sb3", "gymnasium"],
)
def test_a_stacked_rule(stack):
    envs = DummyVecEnv([lambda: stack.get("wrapper", gym.Wrapper)(gym.make(IDS[0]))])
    envs = stack.get("vec_wrapper", lambda same: same)(envs)
    model = limit_9(envs, 6, 8.5)
    for scenario in ("study1", "study2"):
        with pytest.raises(ValueError, match="stack of 2 frames"):
            vc.simulate(model, scenario)
    policy = training.in_wrappers(model, "study1", **stack)
    assert vc.simulate(policy, "study1", **SHORT) == vc.simulate(
        baselines.Threshold("study1", 9), "study1", **SHORT
    )
    with pytest.raises(ValueError, match="memory"):
        vc.evaluate(policy, "study1")
    late = training.in_wrappers(limit_9(envs, 2, 8.5), "study1", **stack)
    first, state = late.predict([[0, 0, 3, 1], [0, 0, 12, 1]])
    assert late.predict([[0, 0, 12, 1], [0, 0, 3, 1]], state)[0].tolist() == [1, 0]
    assert first[0] == 1


def reordered(env):
    space, order = env.observation_space, [2, 3, 0, 1]
    return wrappers.TransformObservation(
        env, lambda row: row[order], gym.spaces.Box(space.low, space.high[order])
    )


@pytest.mark.parametrize(
    ("wrapper", "scenario"),
    [
        (wrappers.NormalizeObservation, "study1"),
        (partial(RESCALE, min_obs=np.float32(0)), "study1"),
        (
            lambda env: wrappers.TransformObservation(env, lambda row: row / 23, env.observation_space),
            "study1",
        ),
        (partial(wrappers.FrameStackObservation, stack_size=1), "study1"),
        (reordered, "study1"),
        (wrappers.TimeAwareObservation, "surge"),
        (wrappers.TimeAwareObservation, "three_tasks"),
    ],
)
def test_other_wrappers_are_found_out(wrapper, scenario):
    with pytest.raises(ValueError, match="not trained on this scenario's raw observations"):
        vc.evaluate(saved(young(wrapper(gym.make(IDS[0])))), scenario)


@pytest.mark.parametrize("make", [lambda env: PPO("MlpPolicy", env), young], ids=["new", "trained"])
@pytest.mark.parametrize(("home", "away"), [("surge", "three_tasks"), ("three_tasks", "surge")])
def test_five_columns_are_not_five_columns(make, home, away):
    model = saved(make(training.make_vec_env(home, 1)))
    for use in (vc.evaluate, partial(training.export, path="a.npz")):
        with pytest.raises(ValueError, match="not trained on this scenario's raw observations"):
            use(model, away)


@pytest.mark.parametrize("algorithm", [PPO, DQN])
@pytest.mark.parametrize(
    "wrap", [lambda envs: envs, partial(VecNormalize, norm_obs=False)], ids=["plain", "rewards"]
)
def test_sound_models_pass_without_a_murmur(algorithm, wrap):
    model = young(wrap(training.make_vec_env("study1", 8)), algorithm)
    for variant in (model, saved(model)):
        for scenario in ("study1", "light", "study2", "surge"):
            lengths = {} if scenario == "surge" else {"hours": 5}
            notes = vc.simulate(variant, scenario, replications=2, **lengths).notes
            assert not [note for note in notes if "settled" not in note]
    expected = vc.evaluate(model, "study1").cost
    with pytest.raises(ValueError, match="whole model"):
        vc.evaluate(model.policy, "study1")
    with_env = saved(model, env=gym.make(IDS[0]))
    if algorithm is PPO and model.get_vec_normalize_env() is None:  # only then does the zip clear it
        assert vc.evaluate(with_env, "study1").cost == expected
    else:
        with pytest.raises(ValueError, match="without env="):
            vc.evaluate(with_env, "study1")
    for variant in (
        training.load("model.zip", "study1"),
        training.in_wrappers(with_env, "study1"),
        training.in_wrappers(model.policy, "study1"),
    ):
        assert vc.evaluate(variant, "study1").cost == expected


def test_a_wrapper_that_keeps_the_space_is_found_in_the_models_env():
    env = gym.make(IDS[0])
    scaled = wrappers.TransformObservation(env, lambda row: row / 23, env.observation_space)
    with pytest.raises(ValueError, match="normalized or rescaled"):
        vc.evaluate(saved(young(scaled), env=scaled), "study1")
    with pytest.raises(ValueError, match="would now get raw ones"):
        training.load("model.zip", env)
    with closing(SubprocVecEnv([lambda: scaled])) as in_a_process:
        for envs in (scaled, in_a_process):
            assert training.load("model.zip", envs).num_timesteps == 128


def test_our_own_agent_needs_no_note_and_is_never_scaled_twice():
    model = training.train("ppo", "light", steps=1)
    model.save("model.zip")
    vc.evaluate(PPO.load("model.zip", env=training.make_vec_env("light", 1)), "light")
    envs = VecNormalize(training.make_vec_env("light", 1))
    envs.reset()
    envs.save("stats.pkl")
    with pytest.raises(ValueError, match="a second time"):
        vc.evaluate(PPO.load("model.zip", env=envs), "light")
    with pytest.raises(ValueError, match="a second time"):
        training.in_wrappers(model, "light", vec_wrapper=partial(VecNormalize.load, "stats.pkl"))


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_vec_normalize_that_the_wrappers_leave_out_is_used_or_asked_for(algorithm):
    model = young(VecNormalize(DummyVecEnv([lambda: gym.make(IDS[0])])), algorithm)
    attached = training.in_wrappers(model, "study1", wrapper=gym.Wrapper)
    assert vc.evaluate(attached, "study1", deterministic=False) == vc.evaluate(
        model, "study1", deterministic=False
    )
    with pytest.raises(ValueError, match="trained under a VecNormalize"):
        training.in_wrappers(saved(model), "study1", wrapper=gym.Wrapper)
    training.in_wrappers(saved(young(RESCALE(gym.make(IDS[0])), algorithm)), "study1", wrapper=RESCALE)


def with_stock(max_items=7, **overrides):
    return small(tasks__a__makes=1, tasks__b__uses=1, stock={"max_items": max_items}, **overrides)


def trained_on(scenario):
    return A2C("MlpPolicy", training.make_vec_env(scenario, 2, outlook=False), seed=0).learn(10)


def test_the_stock_is_shown_to_the_models_that_were_trained_with_one():
    day, briefing = {"horizon": 4}, {"volunteers__briefing": 0.5}
    for home, away, columns in (
        (small(), with_stock(), "[x_1, x_2, y, B]"),
        (with_stock(), with_stock(9), "[x_1, x_2, y, B, items]"),
        (small(**day), with_stock(**day), "[x_1, x_2, y, B, hour]"),
        (small(**day, **briefing), with_stock(**day, **briefing), "[x_1, x_2, y, B, hour, in briefing]"),
        (with_stock(**day), with_stock(**day, **briefing), "[x_1, x_2, y, B, hour, items]"),
        (with_stock(**day), with_stock(**day), "[x_1, x_2, y, B, hour, items]"),
        (with_stock(), with_stock(**day), "[x_1, x_2, y, B, items]"),
    ):
        assert str(layout_read_by(trained_on(home), away)) == columns


def test_the_stock_is_not_taken_for_another_last_column():
    stocked, briefed = with_stock(), small(volunteers__briefing=0.5)
    for other in (small(3), small(horizon=4.5), briefed):
        for home, away in ((other, stocked), (stocked, other)):
            with pytest.raises(ValueError, match="not trained on this scenario's raw observations"):
                layout_read_by(trained_on(home), away)


def test_wrappers_that_cannot_be_replayed_are_refused():
    model = PPO("MlpPolicy", gym.make(IDS[0]))
    with pytest.raises(ValueError, match="change or repeat actions"):
        training.in_wrappers(
            model, "study1", wrapper=lambda env: wrappers.TransformAction(env, lambda a: 1 - a, None)
        )


def test_new_statistics_of_rewards_are_refused_if_the_model_is_shown_rewards():
    def rule(row):
        return row[2] < 9

    with pytest.raises(ValueError, match="normalizes rewards was newly made"):
        training.in_wrappers(rule, "study1", wrapper=lambda env: AppendStep(wrappers.NormalizeReward(env)))
    unseen = training.in_wrappers(rule, "study1", wrapper=wrappers.NormalizeReward)
    assert vc.evaluate(unseen, "study1").cost == pytest.approx(STUDY1_LIMIT_9)


@pytest.mark.parametrize("column", [-3, -2, -1], ids=["reward", "cost", "hours"])
@pytest.mark.parametrize(
    ("env_id", "scenario"), [(IDS[2], small_day()), (ASSIGN_ID, small_assigned(horizon=4))]
)
def test_wrappers_that_read_the_step_cost_what_they_do_in_the_real_env(env_id, scenario, column):
    rule = SimpleNamespace(predict=lambda rows: (abs(rows[..., column]) < (0.3 if column == -1 else 2)) * 1)
    env, costs = AppendStep(gym.make(env_id, scenario=scenario)), np.zeros(800)
    for day in range(len(costs)):
        row, is_over = env.reset(seed=day)[0], False
        while not is_over:
            row, reward, is_over, *_ = env.step(rule.predict(row))
            costs[day] -= reward
    policy = training.in_wrappers(rule, scenario, wrapper=AppendStep)
    report = vc.simulate(policy, scenario, replications=800)
    assert report.cost == pytest.approx(costs.mean(), abs=4 * np.hypot(stats.sem(costs), report.stderr.cost))
    assert 0.1 < report.rejected_share < 0.9
    with pytest.raises(ValueError, match="use simulate"):
        vc.evaluate(policy, scenario)
    rows = env.unwrapped.reset()[0][None]
    with pytest.raises(ValueError, match="predict is given neither"):
        policy.predict(rows, policy.predict(rows)[1])


@pytest.mark.parametrize("scenario", ["study1", "pantry"])
def test_the_rewards_that_wrappers_see_add_up_to_the_simulated_cost(scenario):
    seen = []
    rule = SimpleNamespace(predict=lambda rows: seen.append(rows[0]) or rows[:, 2] < 5)
    lengths = {"hours": 200, "warmup": 0} if scenario == "study1" else {}
    report = vc.simulate(
        training.in_wrappers(rule, scenario, wrapper=AppendStep), scenario, replications=1, **lengths
    )
    rewards, costs, hours = np.array(seen)[:, -3:].T
    assert (rewards == -costs).all()
    if scenario == "study1":
        assert costs.sum() / hours.sum() == pytest.approx(report.cost, rel=0.01)
    else:  # the first step includes the wait for the first batch
        assert np.cumsum(hours)[1:] == pytest.approx(np.array(seen)[1:, 4], rel=1e-5)


def test_a_wrapper_that_counts_steps_is_scored_and_told_if_runs_outlast_episodes():
    policy = training.in_wrappers(
        lambda row: row[2] < 9 or row[4] > 2_000, "study1", wrapper=wrappers.TimeAwareObservation
    )
    runs = {"hours": 250, "replications": 2}
    assert vc.simulate(policy, "study1", **runs) == vc.simulate(
        baselines.Threshold("study1", 9), "study1", **runs
    )
    with pytest.warns(vc.ResultWarning, match="lower hours"):
        vc.simulate(policy, "study1", hours=400, replications=2)


def test_a_recurrent_model_is_sampled_but_not_exported():
    model = RecurrentPPO(
        "MlpLstmPolicy", gym.make(IDS[0], scenario=small()), policy_kwargs={"lstm_hidden_size": 8}
    )
    with pytest.raises(ValueError, match="RecurrentPPO"):
        training.export(model, small(), "a.npz")
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
    sampled = vc.simulate(model, small(), hours=200, replications=60, deterministic=False)
    assert_reports_agree(sampled, vc.evaluate(lambda _: 0.5, small(), deterministic=False))
    with pytest.raises(ValueError, match="memory"):
        vc.evaluate(model, small(), deterministic=False)


def test_an_export_that_would_drop_a_layer_is_refused():
    model = young(gym.make(IDS[0]))
    model.policy.mlp_extractor.policy_net.append(torch.nn.LayerNorm(64))
    with pytest.raises(ValueError, match="computes more"):
        training.export(model, "study1", "a.npz")


@pytest.mark.parametrize("algorithm", [QRDQN, TRPO, MaskablePPO])
def test_the_command_loads_sb3_contrib_models(algorithm):
    model = algorithm(
        "MlpPolicy", gym.make(IDS[0]), seed=0, **({"buffer_size": 1} if algorithm is QRDQN else {})
    )
    model.save("model.zip")
    printed = json.loads(command(*TINY, "--policy", "model.zip", "--json").stdout)
    assert printed["rows"][1]["cost"] == vc.evaluate(model, printed["scenario"]).cost


@pytest.mark.parametrize(
    "policy",
    [
        lambda row: row[2] < 0.1,
        SimpleNamespace(predict=lambda x: x[:, 2] < 0.1),
        SimpleNamespace(predict=lambda x, deterministic: (x[:, 2] < 0.1, None)),
    ],
)
def test_functions_and_plainer_predicts_work_in_wrappers(policy):
    wrapped = training.in_wrappers(policy, "study1", wrapper=RESCALE)
    assert vc.evaluate(wrapped, "study1").cost == pytest.approx(STUDY1_LIMIT_9)


class AppendAction(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(0, np.inf, (env.observation_space.shape[0] + 1,))

    def reset(self, **arguments):
        row, info = self.env.reset(**arguments)
        return np.append(row, 0), info

    def step(self, action):
        row, *rest = self.env.step(action)
        return np.append(row, action), *rest


def test_batched_probabilities_pass_through_wrappers():
    def admits(column, edge):
        return SimpleNamespace(predict=lambda rows: np.where(rows[:, column] < edge, 0.9, 0.1))

    rescaled = training.in_wrappers(admits(2, 0.1), "study1", wrapper=RESCALE)
    assert vc.evaluate(rescaled, "study1", deterministic=False).cost == pytest.approx(12.019, abs=5e-4)
    stacked = training.in_wrappers(admits(6, 9), "study1", vec_wrapper=partial(VecFrameStack, n_stack=2))
    found, expected = (
        vc.collect(policy, "study1", 5, max_episode_steps=30, deterministic=False)
        for policy in (stacked, admits(2, 9))
    )
    assert np.array_equal(found.probabilities, expected.probabilities)


def test_a_wrapper_that_shows_the_last_action_is_told_the_one_that_was_drawn():
    # After an admission it admits with a chance of 0.1, and otherwise of 0.6: in the long run, 0.4 of all batches.
    model = SimpleNamespace(predict=lambda rows: 0.6 - 0.5 * rows[:, -1])
    scenario = small(volunteers__max_on_site=None)
    policy = training.in_wrappers(model, scenario, wrapper=AppendAction)
    report = vc.simulate(policy, scenario, hours=100, replications=50, deterministic=False)
    assert report.rejected_share == pytest.approx(0.6, abs=4 * report.stderr.rejected_share)
