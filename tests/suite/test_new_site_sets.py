"""Other sites than the test's: the user's own, the shifted sets and the fresh check; and the env without its totals."""

import json
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from few_sites import FEW
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import NEW_SITE_ID, assert_same, solved
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite, training
from volconv_gym._display import to_its_error
from volconv_gym.cli._app import app
from volconv_gym.engine._layout import pack
from volconv_gym.scenario import SHIFTS, draw_sites, site_scenario

SITES = [site_scenario(numbers) for numbers in draw_sites([f"test {index}" for index in range(FEW)])[0]]
LIMIT_5 = baselines.Threshold("study1", 5)
SITE_FILE = """
priority = ["desk", "casework"]
[[tasks]]
name = "desk"
arrival_rate = {rate}
service_rate = 6
patience = 1
holding_cost = 2
lost_cost = 3
max_queue = 25
[[tasks]]
name = "casework"
arrival_rate = 2
service_rate = 2
holding_cost = 1
max_queue = 25
[volunteers]
arrival_rate = 2
batch_weights = [2, 1]
stay = {{ distribution = "exponential", mean = 3 }}
holding_cost = 1
max_on_site = 24
"""


def draw(generator):
    return vc.load_scenario(SITES[0], {"volunteers.stay.mean": generator.uniform(0.5, 1)})


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.booleans())
def test_without_the_totals_the_steps_add_up_to_them_and_all_else_is_the_same(seed, low_variance):
    twin, env = (gym.make(NEW_SITE_ID, totals=totals, low_variance=low_variance) for totals in (True, False))
    for episode_seed in (seed, None):
        row, totals = twin.reset(seed=episode_seed)[0], env.reset(seed=episode_seed)[0][9:].astype(float)
        for _ in range(100):
            action = int(row[2] < 5)
            (row, *expected), (step, *found) = twin.step(action), env.step(action)
            totals += step[9:]
            assert (step[:9].tolist(), found) == (row[:9].tolist(), expected)
            assert step in env.observation_space
        assert totals == pytest.approx(row[9:], rel=1e-6)


@pytest.mark.parametrize(
    "arguments", [{"totals": False}, {"sites": SITES[:3]}, {"sites": draw}], ids=range(3)
)
def test_the_new_arguments_keep_the_contract_of_the_envs(arguments):
    check_env(gym.make(NEW_SITE_ID, **arguments).unwrapped, skip_render_check=True)
    kinds = [gym.make_vec(NEW_SITE_ID, 3, mode, max_episode_steps=4, **arguments) for mode in (None, "sync")]
    assert_same(*(envs.reset(seed=1) for envs in kinds))
    for step in range(11):
        if step == 2:
            assert_same(
                *(envs.reset(options={"reset_mask": np.array([False, True, False])}) for envs in kinds)
            )
            kinds[0] = pickle.loads(pickle.dumps(kinds[0]))
        assert_same(*(envs.step(np.ones(3, int)) for envs in kinds))


def test_sites_hold_across_resets_and_an_option_lasts_one_episode():
    envs, met = gym.make_vec(NEW_SITE_ID, 300, sites=SITES[:3], max_episode_steps=1), []
    envs.reset(seed=0, options={"scenario": SITES[4]})
    assert set(envs.scenarios) == {SITES[4]}
    for _ in range(2):
        envs.step(np.ones(300, int))
        envs.step(np.ones(300, int))
        met.append([SITES.index(site) for site in envs.scenarios])
    assert met[0] != met[1]
    assert np.bincount(np.ravel(met)) == pytest.approx([200] * 3, abs=4 * np.sqrt(600 * 2 / 9))


def test_a_function_draws_each_episodes_site_for_sb3_too():
    envs, stays = training.make_vec_env("new_sites", 2, sites=draw, max_episode_steps=1), []
    envs.reset()
    for _ in range(3):
        envs.step(np.ones(2, int))
        stays += [site.volunteers.stay.mean for site in envs.get_attr("scenarios")[0]]
    assert len(set(stays)) == 6
    assert max(stays) < 1


def test_a_spec_with_sites_is_json():
    env = gym.make(NEW_SITE_ID, sites=iter(SITES), totals=False)
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert_same(env.reset(seed=0), again.reset(seed=0))


def test_each_site_is_packed_as_its_scenario_would_be():
    envs = gym.make_vec(NEW_SITE_ID, 3)
    envs.reset(seed=0)
    world = envs.unwrapped._sites.world
    for index, site in enumerate(envs.scenarios):
        alone = pack(site, totals=True)
        for found, expected in (
            (world.constants[index], alone.constants[0]),
            (world.periods[index], alone.periods[0]),
        ):
            for name in found.dtype.names:
                values = (np.array(record[name].tolist(), float) for record in (found, expected))
                np.testing.assert_allclose(*values, rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        ([], "sites is empty"),
        (SITES[0], "a list of scenarios"),
        ("nowhere", "no folder 'nowhere'"),
        ([SITES[0], "study1"], r"sites\[1\]: .*max_queue = 25"),
        (lambda generator: "surge", "from your function: .*steady"),
        (lambda generator: None, "from your function: .*got NoneType"),
    ],
)
def test_wrong_sites_are_named(sites, message):
    with pytest.raises(ValueError, match=message):
        gym.make(NEW_SITE_ID, sites=sites).reset()
    with pytest.raises(ValueError, match=message):
        suite.score_new_sites(LIMIT_5, sites)


def test_the_test_sites_as_a_list_score_alike_but_pair_only_with_themselves(tmp_path):
    drawn, own = suite.score_new_sites(LIMIT_5, FEW), suite.score_new_sites(LIMIT_5, SITES)
    assert own.spans == pytest.approx(drawn.spans)
    assert suite.score_new_sites(LIMIT_5, SITES, wrapper=gym.Wrapper).difference(own).mean == 0
    assert suite.score_new_sites(LIMIT_5, SITES, seed=3).gap != own.gap
    assert "6 sites of your own" in str(own)
    own.save(tmp_path)
    assert suite.load_new_sites(tmp_path)[0].difference(own).mean == 0
    assert json.loads((tmp_path / "results.json").read_text())["version"] == 2
    for other in (drawn, suite.score_new_sites(LIMIT_5, SITES[::-1])):
        with pytest.raises(ValueError, match="the same sites and seed"):
            own.difference(other)


@pytest.mark.slow
def test_a_function_of_few_sites_is_scored_on_500_draws():
    score = suite.score_new_sites(solved(SITES[0]).policy, lambda generator: SITES[0])
    assert score.gaps.tolist() == [0] * 500


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sites": SITES[:1]}, "repeat it"),
        ({"sites": SITES, "shift": "short_stays"}, "leave it out"),
        ({"shift": "short"}, "one of 'short_stays'"),
        ({"sites": 2, "seed": 1, "check_fresh": True}, "leave it out"),
        ({"sites": 2.5}, "whole number"),
    ],
)
def test_wrong_sets_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        suite.score_new_sites(LIMIT_5, **arguments)


def test_a_site_whose_optimum_is_free_has_no_gap():
    costs = [f"tasks.{task}.{cost}" for task in (0, 1) for cost in ("holding_cost", "lost_cost")]
    free = vc.load_scenario(SITES[0], dict.fromkeys([*costs, "volunteers.rejection_cost"], 0))
    with pytest.raises(ValueError, match="costs nothing"):
        suite.score_new_sites(LIMIT_5, [free, free])


def test_the_command_scores_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ours").mkdir()
    command = ["new-sites", "fixed-limit", "--sites", "ours", "--no-totals", "--out", "out"]
    assert "holds no .toml file" in CliRunner().invoke(app, command).stderr
    for name, rate in (("north.toml", 9), ("South.TOML", 14), ("._north.toml", "?"), ("notes.txt", "?")):
        (tmp_path / "ours" / name).write_text(SITE_FILE.format(rate=rate))
    assert CliRunner().invoke(app, command).exit_code == 0
    files = ["ours/South.TOML", "ours/north.toml"]
    (saved,), expected = (
        suite.load_new_sites("out"),
        suite.score_new_sites(baselines.Threshold("study1", 10), files),
    )
    assert (saved.difference(expected).mean, saved.totals) == (0, False)


@pytest.mark.parametrize("shift", SHIFTS)
def test_a_shifted_set_changes_one_thing_and_every_published_policy_is_scored_on_it(shift):
    published = {score.name: score for score in suite.load_new_sites(shift=shift)}
    assert set(published) == {score.name for score in suite.load_new_sites() if ", seed " not in score.name}
    score = suite.score_new_sites(baselines.pretrained("regret", "new_sites"), 3, shift=shift)
    assert score.spans == pytest.approx(published["trained on regret"].spans[:3], abs=1e-4)
    labels = [f"test {index}" for index in range(500)]
    plain, shifted = draw_sites(labels)[0], draw_sites(labels, shift)[0]
    assert {name for name in plain.dtype.names if (plain[name] != shifted[name]).any()} == set(SHIFTS[shift])


def test_every_published_policy_has_a_fresh_gap_like_its_own():
    for score in suite.load_new_sites():
        if ", seed " not in score.name:
            assert abs(score.fresh.mean - score.gap) < 3 * np.hypot(score.fresh.stderr, score.stderr), (
                score.name
            )


def test_a_table_of_the_test_sites_gets_a_note(tmp_path):
    table = {np.float32(site.volunteers.rejection_cost): solved(site).policy for site in SITES}
    with pytest.warns(vc.ResultWarning, match="seems to know the test sites"):
        score = suite.score_new_sites(
            lambda row: table.get(row[8], LIMIT_5).predict(row)[0] * (row[8] in table), FEW
        )
    assert score.gap == 0
    assert score.fresh.mean == suite.score_new_sites(lambda row: 0, FEW, seed=0).gap
    score.save(tmp_path)
    assert " ± ".join(to_its_error(*score.fresh[:2])) in str(suite.load_new_sites(tmp_path)[0])
    with pytest.warns(vc.ResultWarning, match="fails on fresh sites"):
        suite.score_new_sites(lambda row: table[row[8]].predict(row)[0], FEW)
    assert suite.score_new_sites(LIMIT_5, FEW).fresh is None


@pytest.mark.parametrize(("jobs", "uses_other_threads"), [(1, False), (2, True)])
def test_jobs_also_limits_the_solves_of_estimate_then_solve(jobs, uses_other_threads, monkeypatch):
    threads, best = set(), solved(SITES[0])
    monkeypatch.setattr(
        "volconv_gym.baselines._site_rules.solve", lambda *_, **__: threads.add(threading.get_ident()) or best
    )
    suite.score_new_sites(baselines.EstimateThenSolve(), 2, jobs=jobs)
    assert bool(threads - {threading.get_ident()}) == uses_other_threads
