"""The generator of new sites, and their env."""

import hashlib
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from helpers import NEW_SITE_ID, assert_same, assert_within_error, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.scenario import draw_sites, site_scenario
from volconv_gym.wrappers import RecordRegret

SITE = site_scenario(draw_sites(["test 0"])[0][0])


def episode(seed=0, site=None, steps=100, **arguments):
    env = gym.make(NEW_SITE_ID, **arguments)
    rows, rewards = [env.reset(seed=seed, options={"scenario": site})[0]], []
    for _ in range(steps):
        observation, reward, *_ = env.step(int(rows[-1][2] < 4))
        rows.append(observation)
        rewards.append(reward)
    return np.array(rows), np.array(rewards), env.unwrapped


def test_the_draws_are_independent_and_follow_their_laws():
    sites = draw_sites([str(label) for label in range(5_000)])[0]
    loads, weights = sites["arrival_rate"] / sites["service_rate"], sites["batch_weights"]
    load, mean_batch = loads.sum(axis=1), weights @ [1, 2, 3, 4] / weights.sum(axis=1)
    supply = sites["batch_rate"] * mean_batch * sites["stay"] / (load + np.sqrt(load))
    ranges = {
        "service_rate": [(4, 20), (1, 6)],
        "patience": [(0.25, 2), (0.5, 4)],
        "holding_cost": [(0.5, 4)] * 2,
        "lost_cost": [(1, 8)] * 2,
    }
    log_uniform = [(load, (1, 10)), (sites["stay"], (2, 8)), (supply, (1.25, 4))]
    log_uniform += [pair for name, ends in ranges.items() for pair in zip(sites[name].T, ends, strict=True)]
    shares = [stats.loguniform(*ends).cdf(values) for values, ends in log_uniform]
    shares += [(loads[:, 0] / load - 0.3) / 0.6, (weights[:, 1] - 0.2) / 0.8, sites["rejection_cost"]]
    assert min(stats.kstest(share, "uniform").pvalue for share in shares) > 1e-3
    assert np.abs(np.corrcoef(shares) - np.eye(14)).max() < 4 / math.sqrt(5_000)
    assert weights == pytest.approx(weights[:, [1]] ** np.arange(4), abs=1e-4)


def test_version_1_needs_no_numpy_and_never_changes():
    digest = hashlib.shake_128(b"volconv new site 1: test 0").digest(128)
    draws = [(int.from_bytes(digest[at : at + 8], "little") >> 11) / 2**53 for at in range(16, 128, 8)]
    assert SITE.volunteers.stay.mean == round(2 * 4 ** draws[1], 5)
    assert SITE.volunteers.rejection_cost == round(draws[13], 5)
    assert (
        hashlib.sha256(draw_sites([f"test {index}" for index in range(500)])[0]).hexdigest()[:16]
        == "86be2c8ac877b326"
    )
    rows, rewards, _ = episode()
    assert (rows[-1, 9], rewards.sum()) == pytest.approx((59.584801, -943.18894), rel=1e-6)


def test_each_reset_opens_a_new_site_and_none_is_a_test_site():
    envs, stays = gym.make_vec(NEW_SITE_ID, 500), []
    for seed in (0, None, None):
        stays += map(tuple, envs.reset(seed=seed)[0][:, 4:9].tolist())
    tested = draw_sites([f"test {index}" for index in range(500)])[0]
    costs = np.column_stack([tested["holding_cost"], tested["lost_cost"], tested["rejection_cost"]])
    assert len({*stays, *map(tuple, costs.astype(np.float32).tolist())}) == 2_000


@pytest.mark.parametrize(
    "field",
    [
        *(f"tasks.{task}.{key}" for task in (0, 1) for key in ("arrival_rate", "service_rate", "patience")),
        *(f"tasks.{task}.{key}" for task in (0, 1) for key in ("holding_cost", "lost_cost")),
        *(f"volunteers.{key}" for key in ("arrival_rate", "stay.mean", "batch_weights", "rejection_cost")),
    ],
)
@pytest.mark.parametrize("low_variance", [False, True])
def test_each_drawn_number_changes_the_dynamics_or_the_cost(field, low_variance):
    changed = vc.load_scenario(SITE, {field: [1, 0, 0, 1] if "weights" in field else 1.234})
    (rows, rewards, _), (other_rows, other_rewards, _) = (
        episode(site=site, low_variance=low_variance) for site in (SITE, changed)
    )
    assert rewards.sum() != other_rewards.sum()
    assert np.array_equal(rows[:, 9:], other_rows[:, 9:]) == field.endswith("cost")
    assert np.array_equal(rows[:, 4:9], other_rows[:, 4:9]) != field.endswith("cost")


@given(st.integers(0, 2**32))
def test_an_observation_is_the_costs_and_what_a_clerk_could_count(seed):
    rows, rewards, env = episode(seed)
    last, (volunteers, customers), site = rows[-1], env.counts.values(), env.scenario
    costs = [getattr(task, key) for key in ("holding_cost", "lost_cost") for task in site.tasks]
    assert (rows[:, 4:9] == np.float32([*costs, site.volunteers.rejection_cost])).all()
    assert last[10:14].tolist() == np.bincount(rows[:, 3].astype(int), minlength=5)[1:].tolist()
    assert last[14] == volunteers["left"]
    by_task = last[16:].reshape(2, 5).T
    assert by_task[[0, 1, 3]].tolist() == [customers[fate] for fate in ("arrived", "served", "gave_up")]
    # The hours and the losses since the first batch explain the whole cost.
    first = rows[0, 16:].reshape(2, 5).T
    lost_at_first = first[0] - first[3] - rows[0, :2]
    losses = by_task[3] - first[3] + customers["lost"] - lost_at_first
    cost = (by_task - first)[[2, 4]].sum(axis=0) @ last[4:6] + losses @ last[6:8] + last[15]
    assert cost + last[8] * volunteers["rejected"] == pytest.approx(-rewards.sum(), rel=1e-5)
    assert np.array_equal(episode(seed, site)[0], rows)


def test_the_totals_estimate_each_envs_own_site():
    envs = gym.make_vec(NEW_SITE_ID, 6, max_episode_steps=-1)
    rows = envs.reset(seed=0)[0]
    for _ in range(20_000):
        rows = envs.step(rows[:, 2] < rows[:, 0] + 1)[0]
    for estimate, site in zip(baselines.estimate_sites(rows), envs.scenarios, strict=True):
        for key in ("arrival_rate", "service_rate", "patience", "lost_cost"):
            assert estimate[key] == pytest.approx([getattr(task, key) for task in site.tasks], rel=0.06)
        crew = site.volunteers
        assert [estimate["batch_rate"], estimate["stay"]] == pytest.approx(
            [crew.arrival_rate, crew.stay.mean], rel=0.04
        )
        assert estimate["batch_weights"] == pytest.approx(
            np.divide(crew.batch_weights, sum(crew.batch_weights)), abs=0.015
        )


@settings(max_examples=3)
@given(st.integers(0, 10**6), st.booleans())
def test_on_a_given_site_the_mean_cost_agrees_with_evaluate(label, low_variance):
    site = site_scenario(draw_sites([str(label)])[0][0])
    site = vc.load_scenario(site, {"tasks.slow.patience": None}) if label % 2 else site
    envs = gym.make_vec(NEW_SITE_ID, 100, low_variance=low_variance, max_episode_steps=-1)
    rows, total = envs.reset(seed=0, options={"scenario": site})[0], 0
    for step in range(700):
        rows, rewards, *_ = envs.step(rows[:, 2] < 8)
        total -= rewards * (step >= 200)
    assert_within_error(
        total / 500 * site.volunteers.arrival_rate, vc.evaluate(baselines.Threshold(site, 8), site).cost
    )


def test_a_given_site_lasts_one_episode_and_keeps_its_names():
    mine = vc.load_scenario(SITE, {"name": "ours", "tasks.quick.name": "desk", "priority": ["desk", "slow"]})
    envs = gym.make_vec(NEW_SITE_ID, 2, max_episode_steps=1, render_mode="ansi")
    envs.reset(seed=0, options={"scenario": [mine.to_dict(), SITE]})
    assert envs.scenarios == pickle.loads(pickle.dumps(envs)).scenarios == [mine, SITE]
    assert ["desk" in text for text in envs.render()] == [True, False]
    for _ in range(2):
        envs.step([1, 1])
    assert not {mine, SITE} & set(envs.scenarios)
    with pytest.raises(AttributeError, match="scenarios"):
        _ = envs.scenario
    with pytest.raises(ValueError, match="a list of 2"):
        envs.reset(options={"scenario": [SITE] * 3})


@pytest.mark.parametrize(
    ("site", "fix"),
    [
        ("study1", r"set tasks.quick.max_queue = 25.*set volunteers.holding_cost = 1"),
        ("three_tasks", "give it 2 tasks"),
        ("surge", "needs a steady scenario"),
        ("study2", "needs an exact scenario"),
        ({"priority": ["slow", "quick"]}, r"set priority = \['quick', 'slow'\]"),
        ({"volunteers.batch_weights": [1] * 5}, "at most 4 sizes"),
        ({"staff": 1, "collaborative": True}, "remove collaborative, remove staff"),
        ({"tasks.slow.waiting_cost": 1, "volunteers.idle_cost": 1}, "waiting_cost = 0.*idle_cost = 0"),
    ],
)
def test_a_site_of_another_shape_is_refused_and_changes_nothing(site, fix):
    env = gym.make(NEW_SITE_ID)
    env.reset(seed=0)
    with pytest.raises(vc.ScenarioError, match=fix):
        env.reset(
            seed=1, options={"scenario": vc.load_scenario(SITE, site) if isinstance(site, dict) else site}
        )
    assert np.array_equal(env.step(1)[0], episode(steps=1)[0][1])


def test_mistakes_say_where_a_site_goes():
    with pytest.raises(ValueError, match="reset"):
        gym.make(NEW_SITE_ID, scenario=SITE)
    with pytest.raises(ValueError, match="unknown options"):
        gym.make(NEW_SITE_ID).reset(options={"site": SITE})
    with pytest.raises(AttributeError, match="until reset"):
        _ = gym.make(NEW_SITE_ID).unwrapped.scenario
    with pytest.raises(gym.error.ResetNeeded):
        RecordRegret(gym.make(NEW_SITE_ID)).step(1)


def test_a_spec_is_json():
    env = gym.make(EnvSpec.from_json(gym.make(NEW_SITE_ID, low_variance=True).spec.to_json()))
    env.reset(seed=0)
    assert env.step(1)[1] == episode(steps=1, low_variance=True)[1][0]


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_regret_follows_each_env_from_site_to_site(mode):
    sync = ("sync", {"autoreset_mode": mode})
    kinds = [
        RecordRegret(gym.make_vec(NEW_SITE_ID, 2, autoreset_mode=mode, max_episode_steps=4)),
        RecordRegret(gym.make_vec(NEW_SITE_ID, 2, *sync, max_episode_steps=4)),
        gym.make_vec(NEW_SITE_ID, 2, *sync, [RecordRegret], max_episode_steps=4),
    ]
    (rows, *_), regrets = [envs.reset(seed=0)[0] for envs in kinds], 0
    for _ in range(9):
        site, (*queues, on_site, batch) = kinds[0].unwrapped.scenarios[1], rows[1, :4].astype(int)
        first, *others = (envs.step(np.zeros(2, int)) for envs in kinds)
        for other in others:
            assert_same(first, other)
        rows, infos = first[0], first[4].get("final_info", first[4])
        if "regret" in infos:
            values = solved(site).values[tuple(queues)]
            loss = values[on_site] + site.volunteers.rejection_cost * batch - values[on_site + batch]
            assert infos["regret"][1] == pytest.approx(max(loss, 0))
            regrets += loss > 0
    assert regrets > 6
