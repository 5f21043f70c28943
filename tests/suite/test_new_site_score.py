"""The score at new sites, and the rules and networks that ship for it."""

import csv
import json

import gymnasium as gym
import numpy as np
import pytest
from few_sites import FEW, batched
from helpers import NEW_SITE_ID, ROOT, solved
from scipy import stats
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite, training
from volconv_gym._display import to_its_error
from volconv_gym.cli._app import app
from volconv_gym.scenario import SHIFTS, draw_sites, site_scenario
from volconv_gym.suite._solved_sites import cache_folder

SITES = [site_scenario(numbers) for numbers in draw_sites([f"test {index}" for index in range(FEW)])[0]]


def watched(act, sites=FEW, **arguments):
    """A policy's score, and what it saw by batch and site."""
    seen = []
    score = suite.score_new_sites(batched(lambda rows: seen.append(rows) or act(rows)), sites, **arguments)
    return score, np.array(seen[:100])


def below(limit):
    return lambda rows: rows[..., 2] < limit


def test_a_gap_is_the_mean_regret_as_a_share_of_the_optimal_cost_per_batch():
    score, seen = watched(below(5))
    gaps = np.zeros((FEW, 100))
    for (index, batch), _ in np.ndenumerate(gaps):
        site, (quick, slow, on_site, size) = SITES[index], seen[batch, index, :4].astype(int)
        values = solved(site).values[quick, slow]
        worths = values[on_site] + site.volunteers.rejection_cost * size, values[on_site + size]
        regret = worths[int(on_site < 5)] - min(worths)
        gaps[index, batch] = 100 * site.volunteers.arrival_rate * regret / solved(site).cost
    assert score.gaps == pytest.approx(gaps.mean(axis=1), abs=1e-6)
    assert score.spans[:, 1] == pytest.approx(gaps[:, 2:5].mean(axis=1), abs=1e-6)
    assert (score.gap, score.stderr) == pytest.approx((gaps.mean(), stats.sem(gaps.mean(axis=1))))
    early = gaps[:, :25].mean(axis=1)
    assert " ± ".join(to_its_error(early.mean(), early.std(ddof=1) / len(early) ** 0.5)) in str(score)


def test_whoever_knows_each_site_has_no_gap():
    by_cost = {np.float32(site.volunteers.rejection_cost): solved(site).policy for site in SITES}
    assert suite.score_new_sites(lambda row: by_cost[row[8]].predict(row)[0], FEW, check_fresh=False).gap == 0


def test_every_policy_meets_the_same_volunteers_and_differences_are_paired():
    (few, seen), (many, other_seen) = watched(below(4)), watched(below(9))
    assert np.array_equal(seen[..., 3:14], other_seen[..., 3:14])
    test, difference = stats.ttest_rel(few.gaps, many.gaps), few.difference(many)
    assert (difference.low, difference.high) == pytest.approx(test.confidence_interval())
    assert difference.mean / difference.stderr == pytest.approx(test.statistic)
    assert np.array_equal(watched(below(4), 3, jobs=1)[0].gaps, few.gaps[:3])
    fresh, fresh_seen = watched(below(4), 2, seed=0)
    assert not np.isin(fresh_seen[0, :, 4], seen[0, :, 4]).any()
    with pytest.raises(ValueError, match="the same sites and seed"):
        watched(below(4), 2)[0].difference(fresh)


def test_every_form_of_a_policy_scores_alike():
    def with_memory(row, last=[0]):  # noqa: B006
        last[0] = 1 if row[10:14].sum() == 1 else last[0] + 1
        return last[0] <= 50 and row[2] < 5

    forms = (batched(below(5)), below(5), baselines.Threshold("study1", 5))
    assert len({suite.score_new_sites(form, FEW).gap for form in forms}) == 1
    without_memory = batched(lambda rows: (rows[:, 10:14].sum(axis=1) <= 50) & (rows[:, 2] < 5))
    assert suite.score_new_sites(with_memory, FEW).gap == suite.score_new_sites(without_memory, FEW).gap
    surely = suite.score_new_sites(lambda row: float(row[2] < 5), FEW, deterministic=False)
    assert surely.gap == suite.score_new_sites(forms[0], FEW).gap


@pytest.mark.slow
def test_sb3_models_are_shown_what_they_were_trained_on(tmp_path):
    def trained(envs):
        return PPO("MlpPolicy", envs, n_steps=101, batch_size=202, n_epochs=1, seed=0).learn(1)

    def by_hand(act):
        return suite.score_new_sites(batched(lambda rows: act(rows)[0]), FEW).gap

    raw = trained(training.make_vec_env("new_sites", 2))
    assert suite.score_new_sites(raw, FEW).gap == by_hand(lambda rows: raw.predict(rows, deterministic=True))
    scaler = VecNormalize(training.make_vec_env("new_sites", 2))
    trained(scaler).save(tmp_path / "scaled.zip")
    scaler.save(tmp_path / "stats.pkl")
    scaled = PPO.load(tmp_path / "scaled.zip")
    with pytest.raises(ValueError, match="not trained on this scenario's raw observations"):
        suite.score_new_sites(scaled, FEW)
    wrapped = training.in_wrappers(
        scaled, "new_sites", vec_wrapper=lambda envs: VecNormalize.load(tmp_path / "stats.pkl", envs)
    )
    expected = by_hand(lambda rows: scaled.predict(scaler.normalize_obs(rows), deterministic=True))
    assert suite.score_new_sites(wrapped, FEW).gap == expected


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: suite.score_new_sites(below(5), 1), "sites must be"),
        (lambda: suite.score_new_sites(below(5), seed=-1), "seed must be"),
        (lambda: suite.score_new_sites(lambda row: 2, FEW), "0 .reject. or 1"),
        (lambda: suite.score_new_sites(baselines.pretrained("ppo", "surge"), FEW), "the policy reads"),
        (lambda: vc.evaluate(baselines.SquareRootStaffing(), "study1"), "score_new_sites"),
        (lambda: baselines.EstimateThenSolve(prior_weight=0), "prior_weight must be above 0"),
        (lambda: baselines.SquareRootStaffing(safety=np.nan), "safety must be"),
        (lambda: baselines.estimate_sites(np.zeros(4)), "26 columns"),
        (lambda: baselines.site_network([(np.zeros((2, 26)), np.zeros(2))], "relu", "mine"), "site_features"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_damaged_cache_is_rebuilt_and_a_sound_one_needs_no_solve(tmp_path, monkeypatch):
    def gap():
        return suite.score_new_sites(below(5), 5).gap

    monkeypatch.setenv("VOLCONV_CACHE", str(tmp_path))
    expected, files = gap(), sorted(cache_folder().iterdir())
    sound = files[0].read_bytes()
    flipped = bytearray(files[1].read_bytes())
    flipped[len(flipped) // 2] ^= 1
    for file, content in zip(files[1:], (flipped, b"", sound[:5_000], sound), strict=True):
        file.write_bytes(content)
    damaged = [file.read_bytes() for file in files]
    assert gap() == expected
    assert [file.read_bytes() == content for file, content in zip(files, damaged, strict=True)] == [True] + [
        False
    ] * 4
    with monkeypatch.context() as patch:
        patch.setattr("volconv_gym.suite._solved_sites.solve", None)
        assert gap() == expected
    monkeypatch.setenv("VOLCONV_CACHE", str(files[0]))  # no folder can be made in a file
    assert gap() == expected


def test_the_command_saves_what_python_gives_and_overwrites_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("def admit(row):\n    return row[2] < 5\n")
    command = ["new-sites", "mine.py:admit", "square-root", "--sites", str(FEW), "--out", "out"]
    assert "minus the first row" in CliRunner().invoke(app, command).stdout
    mine, rule = suite.load_new_sites("out")
    assert np.array_equal(mine.spans, suite.score_new_sites(below(5), FEW).spans)
    assert rule.difference(suite.score_new_sites(baselines.SquareRootStaffing(), FEW)).mean == 0
    lines = list(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    assert [float(line["gap"]) for line in lines] == [*mine.gaps, *rule.gaps]
    assert len(mine.plot([rule]).axes[0].lines) == 2
    for flags, message in ((command, "already exists"), (["new-sites", "pp0"], "no file 'pp0'")):
        refusal = CliRunner().invoke(app, flags)
        assert (refusal.exit_code, message in refusal.stderr) == (2, True)
    stored = json.loads((tmp_path / "out/results.json").read_text())
    for changes, message in (({"version": 3}, "upgrade"), ({"sites": 7}, "damaged")):
        (tmp_path / "other.json").write_text(json.dumps(stored | changes))
        with pytest.raises(ValueError, match=message):
            suite.load_new_sites(tmp_path / "other.json")


def test_estimate_then_solve_follows_the_optimum_of_its_latest_estimate():
    rule, env = baselines.EstimateThenSolve(growth=3, prior_weight=1, margin=0), gym.make(NEW_SITE_ID)
    state = None
    for seed in (0, 1):
        row = env.reset(seed=seed)[0]
        for batch in range(1, 27):
            if batch in (1, 3, 9):
                best = solved(site_scenario(baselines.estimate_sites(row))).policy
            action, state = rule.predict(row, state)
            assert np.array_equal(state[0].policy.action, best.action)
            assert action == best.predict(row)[0]
            row = env.step(action)[0]


def test_estimates_are_gamma_posterior_means():
    assert baselines.estimate_rates([0, 7], [0, 2], guess=3, weight=1.5) == pytest.approx(
        [3, stats.gamma(1.5 + 7, scale=1 / (1.5 / 3 + 2)).mean()]
    )


def test_a_network_is_saved_and_reads_the_features(tmp_path):
    rows = watched(below(5))[1].reshape(-1, 26)
    features, coin = baselines.site_features(rows), np.random.default_rng(0)
    first, second = coin.normal(size=(8, features.shape[1])), coin.normal(size=(2, 8))
    baselines.site_network([(first, np.zeros(8)), (second, [0, 1])], "tanh", "mine").save(
        tmp_path / "mine.npz"
    )
    expected = (np.tanh(features @ first.T) @ second.T + [0, 1]).argmax(axis=1)
    assert np.array_equal(baselines.load_agent(tmp_path / "mine.npz").predict(rows)[0], expected)
    assert 0.1 < expected.mean() < 0.9
    rows[:, 4:9] = 0  # as at a given site without costs
    assert np.isfinite(baselines.site_features(rows)).all()


PUBLISHED = {score.name: score for score in suite.load_new_sites()}
OURS = {
    "admit-all": "admit all",
    "fixed-limit": "best fixed limit",
    "square-root": "square-root staffing",
    "ppo": "PPO",
    "regret": "trained on regret",
}


@pytest.mark.slow
def test_what_ships_scores_as_published(tmp_path):
    """This also pins the features that saved networks read."""
    for names, sites in ((OURS, FEW), ({"estimate-then-solve": "estimate, then solve"}, 2)):
        command = ["new-sites", *names, "--sites", str(sites), "--out", str(tmp_path), "--overwrite"]
        assert CliRunner().invoke(app, command).exit_code == 0
        for score in suite.load_new_sites(tmp_path):
            assert score.spans == pytest.approx(PUBLISHED[names[score.name]].spans[:sites], abs=1e-4), (
                score.name
            )


def test_the_page_gives_every_published_gap():
    page = (ROOT / "docs/results/new-sites.md").read_text()
    assert len(PUBLISHED) == 22
    assert [name for name, score in PUBLISHED.items() if f"{score.gap:.2f}" not in page] == []
    shifted = [score for shift in SHIFTS for score in suite.load_new_sites(shift=shift)]
    assert [score.name for score in shifted if f"{score.gap:.2f} ± {score.stderr:.2f}" not in page] == []


@pytest.mark.slow
def test_the_shipped_agents_and_the_simple_rules_at_all_test_sites():
    for algorithm, most in (("ppo", 0.85), ("regret", 0.65)):
        score = suite.score_new_sites(baselines.pretrained(algorithm, "new_sites"))
        assert score.gap == pytest.approx(PUBLISHED[OURS[algorithm]].gap, abs=2e-3)
        assert score.gap <= most
    assert "square-root staffing" in str(score)
    # From a separate implementation of the model, on 200 other sites.
    for policy, gap, error in (
        (below(99), 22.9, 1.6),
        (below(9), 11.1, 1.2),
        (lambda row: row[2] < row[0] + row[1] + 2, 7.4, 0.5),
        (baselines.SquareRootStaffing(1.5, 1, 0.5, 1), 3.5, 0.3),
    ):
        score = suite.score_new_sites(policy)
        assert abs(score.gap - gap) < 3 * np.hypot(error, score.stderr)
