"""Scoring at new sites, for models that were trained behind wrappers."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from few_sites import FEW, assert_same_gaps, batched, score
from gymnasium import wrappers
from helpers import NEW_SITE_ID, AppendStep
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from volconv_gym import baselines, training
from volconv_gym.wrappers import RecordRegret


def limit_5(rows):
    return rows[..., 2] < 5


@pytest.mark.parametrize(
    "stack",
    [
        {"wrapper": gym.Wrapper},
        {"wrapper": Monitor, "vec_wrapper": lambda envs: envs},
        {"vec_wrapper": VecMonitor},
    ],
    ids=["gymnasium", "both", "sb3"],
)
@pytest.mark.parametrize(
    ("policy", "deterministic"),
    [
        (limit_5, True),
        (baselines.Threshold("study1", 5), True),
        (baselines.pretrained("ppo", "new_sites"), False),
        (lambda row: 0.7, False),
        (batched(lambda rows: 0.1 + 0.8 * limit_5(rows)), False),
    ],
    ids=["function", "rule", "network", "coin", "batched probabilities"],
)
def test_wrappers_that_change_nothing_change_no_gap(policy, deterministic, stack):
    assert_same_gaps(
        score(policy, deterministic=deterministic, **stack), score(policy, deterministic=deterministic)
    )


def test_rewards_info_and_time_are_real():
    seen = []
    policy = batched(lambda rows: seen.append(rows) or limit_5(rows))
    score(policy, totals=False, wrapper=lambda env: wrappers.TimeAwareObservation(AppendStep(env)))
    rows = np.array(seen[1:100])
    reward, cost, hours, time = np.moveaxis(rows[..., 26:], -1, 0)
    assert (time == np.arange(1, 100)[:, None]).all()
    assert hours == pytest.approx(rows[..., 9])
    assert (reward == -cost).all()
    # All that a step costs is in its observation, apart from the rejection before it and customers who find no room.
    waiting = (rows[..., [18, 23]] + rows[..., [20, 25]]) * rows[..., 4:6] + rows[..., [19, 24]] * rows[
        ..., 6:8
    ]
    before = np.array(seen[:99])
    rejections = ~limit_5(before) * before[..., 3] * before[..., 8]
    explained = np.isclose(cost, waiting.sum(axis=-1) + rows[..., 15] + rejections, rtol=1e-4)
    assert explained.mean() > 0.9


def test_low_variance_reaches_the_wrappers():
    seen = []
    score(batched(lambda rows: seen.append(rows) or limit_5(rows)), wrapper=AppendStep, low_variance=True)
    assert (seen[1][:, 26] != -seen[1][:, 27]).all()


def test_in_wrappers_at_new_sites_runs_the_real_env_too():
    def after_a_long_wait(rows):
        return rows[:, 2] < 3 + 4 * (rows[:, 28] > 0.5)

    def from_the_steps(rows, state=None):
        return rows[:, 2] < 3 + 4 * (rows[:, 9] > 0.5) * (state is not None), True

    policy = training.in_wrappers(batched(after_a_long_wait), "new_sites", wrapper=AppendStep)
    assert_same_gaps(score(policy), score(batched(from_the_steps), totals=False))


class Repeat(gym.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[3] else self.env.step(action)


def as_dict(env):
    space = gym.spaces.Dict(counts=gym.spaces.Box(0, 25, (4,)), rest=gym.spaces.Box(0, np.inf, (22,)))
    return wrappers.TransformObservation(env, lambda row: {"counts": row[:4], "rest": row[4:]}, space)


def test_wrappers_may_change_the_actions_and_the_kind_of_observation():
    expected, box = score(limit_5), gym.spaces.Box(-1, 1, (1,))
    continuous = partial(wrappers.TransformAction, func=lambda action: int(action[0] > 0), action_space=box)
    assert_same_gaps(score(batched(lambda rows: np.sign(4.5 - rows[:, 2:3])), wrapper=continuous), expected)
    for policy in (lambda row: limit_5(row["counts"]), batched(lambda rows: limit_5(rows["counts"]))):
        assert_same_gaps(score(policy, wrapper=as_dict), expected)

    def every_other_batch(rows, state=None):
        is_new = rows[:, 10:14].sum(axis=1) % 2 == 1
        actions = np.where(is_new, limit_5(rows), state if state is not None else 0)
        return actions, actions

    assert_same_gaps(score(limit_5, wrapper=Repeat), score(batched(every_other_batch)))


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        ({"wrapper": RecordRegret}, "regret are hidden"),
        (
            {"wrapper": lambda env: wrappers.TransformReward(env, lambda _: env.unwrapped.scenario)},
            "are hidden",
        ),
        ({"wrapper": partial(wrappers.TimeLimit, max_episode_steps=30)}, "ended an episode after 30"),
        ({"wrapper": lambda env: gym.make(NEW_SITE_ID)}, "wrap its own argument"),
        ({"vec_wrapper": lambda envs: training.make_vec_env("new_sites", FEW)}, "wrap its own argument"),
        ({"wrapper": wrappers.NormalizeObservation}, "lacks the statistics"),
        ({"vec_wrapper": VecNormalize}, "lacks the statistics"),
    ],
)
def test_wrappers_that_cannot_give_a_true_score_are_refused(stack, message):
    with pytest.raises(ValueError, match=message):
        score(limit_5, **stack)


def test_running_statistics_stay_frozen():
    trained = wrappers.NormalizeObservation(gym.make(NEW_SITE_ID))
    for seed in range(5):
        trained.reset(seed=seed)
    statistics, mean = trained.obs_rms, trained.obs_rms.mean.copy()

    def normalized(env):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms = statistics
        return env

    edge = (4.5 - mean[2]) / np.sqrt(statistics.var[2] + 1e-8)
    assert_same_gaps(score(lambda row: row[2] < edge, wrapper=normalized), score(limit_5))
    assert (statistics.mean == mean).all()
    with pytest.raises(ValueError, match="normalizes rewards was newly made"):
        score(limit_5, wrapper=lambda env: AppendStep(wrappers.NormalizeReward(env)))


@pytest.mark.slow
def test_an_sb3_model_needs_just_its_own_wrappers(tmp_path):
    scaler = VecNormalize(training.make_vec_env("new_sites", 2))
    model = PPO("MlpPolicy", scaler, n_steps=101, batch_size=202, n_epochs=1, seed=0).learn(1)
    model.save(tmp_path / "model.zip")
    scaler.save(tmp_path / "stats.pkl")
    loaded, with_statistics = (
        PPO.load(tmp_path / "model.zip"),
        partial(VecNormalize.load, tmp_path / "stats.pkl"),
    )
    drawn = partial(score, deterministic=False)
    expected = drawn(model)
    for found in (
        drawn(loaded, vec_wrapper=with_statistics),
        drawn(model, vec_wrapper=with_statistics),
        drawn(model, wrapper=Monitor),
    ):
        assert_same_gaps(found, expected)
    with pytest.raises(ValueError, match="trained under a VecNormalize"):
        score(loaded, wrapper=Monitor)
    with pytest.raises(ValueError, match="trained with other wrappers"):
        score(loaded, vec_wrapper=lambda envs: VecFrameStack(with_statistics(envs), 2))


@pytest.mark.slow
def test_a_forgotten_vec_normalize_is_refused_behind_other_wrappers_too(tmp_path):
    envs = VecNormalize(DummyVecEnv([lambda: AppendStep(gym.make(NEW_SITE_ID))]))
    PPO("MlpPolicy", envs, n_steps=8, batch_size=8, n_epochs=1).learn(8).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="trained under a VecNormalize"):
        score(PPO.load(tmp_path / "model.zip"), wrapper=AppendStep)


@pytest.mark.slow
def test_a_users_masks_reach_the_model():
    def masked(env):
        return ActionMasker(
            env, lambda env: np.array([True, env.unwrapped.counts["volunteers"]["present"] < 5])
        )

    model = MaskablePPO("MlpPolicy", masked(gym.make(NEW_SITE_ID)), n_steps=64, seed=0).learn(64)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
        model.policy.action_net.bias[:] = torch.tensor([0, 60])
    assert_same_gaps(score(model, wrapper=masked), score(limit_5))
    with pytest.raises(ValueError, match="masks that the env does not give"):
        score(model, wrapper=gym.Wrapper)


def test_the_training_wrappers_give_the_features_and_the_same_rewards_without_the_totals():
    def make(totals):
        envs = training.make_vec_env("new_sites", 3, totals=totals, max_episode_steps=7)
        envs.seed(0)
        return envs

    raw, relative = make(True), training.RelativeRewards(make(False), 0.3)
    both = training.SiteFeatures(training.RelativeRewards(make(True), 0.3))
    for envs in (raw, relative, both):
        envs.reset()
    for _ in range(15):
        (rows, plain, _, infos), (_, rewards, *_), (features, twin_rewards, _, twin_infos) = (
            envs.step(np.ones(3, int)) for envs in (raw, relative, both)
        )
        assert (features == baselines.site_features(rows)).all()
        assert rewards == pytest.approx(twin_rewards, abs=1e-5)
        assert ((rewards < 0.3) == (plain < 0)).all()
        if "terminal_observation" in infos[0]:
            expected = baselines.site_features([infos[0]["terminal_observation"]])[0]
            assert twin_infos[0]["terminal_observation"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="leave out totals=False"):
        training.SiteFeatures(make(False))


@pytest.mark.slow
@pytest.mark.parametrize("totals", [True, False])
def test_a_model_with_the_bound_of_earlier_releases_scores_and_resumes(totals, tmp_path):
    model = PPO("MlpPolicy", gym.make(NEW_SITE_ID, totals=totals), seed=0)
    expected, space = score(model, totals=totals), model.observation_space
    model.observation_space = gym.spaces.Box(space.low, space.high.clip(max=np.finfo(np.float32).max))
    for stack in ({}, {"wrapper": Monitor}):
        assert_same_gaps(score(model, totals=totals, **stack), expected)
    with pytest.raises(ValueError, match=f"trained with totals={totals}"):
        score(model, totals=not totals)
    model.save(tmp_path / "model.zip")
    assert training.load(tmp_path / "model.zip", "new_sites").observation_space == space
