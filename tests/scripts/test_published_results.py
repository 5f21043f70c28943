"""The manual and the README give the figures of the published results."""

import re
from itertools import product

import pytest
from helpers import ROOT
from reference_values import STUDY1_OPTIMUM, WIDE_CAPS_OPTIMUM

from agents.publish import report
from volconv_gym import suite


def test_the_published_results_agree_with_the_references_and_with_the_page():
    published = suite.published()
    entries = {
        (one.name, one.steps) for one in published if (one.presets, one.seeds) == (suite.PRESETS, suite.SEEDS)
    }
    assert entries >= set(product(["PPO", "DQN"], suite.BUDGETS))
    assert next(one.score for one in published if (one.division, one.steps) == ("structured", 10_000)) >= 0.95
    for one in published:
        for run in one.runs:
            best = suite.reference(run.preset)
            assert (run.gap, run.score) == pytest.approx((best.gap(run.cost), best.score(run.cost)))
            assert one.steps <= run.steps_used <= one.steps + max(0.05 * one.steps, 2_048)
    for path, text in report.texts().items():
        assert path.read_text(encoding="utf-8") == text, path.name


def test_the_report_replaces_one_table_and_keeps_the_prose():
    old, new, other = (report.table(["a", name], [[cell, cell]]) for name, cell in ("b1", "b2", "c3"))
    assert report.replace_table(f"Before.\n\n{old}\n\n{other}\n", new) == f"Before.\n\n{new}\n\n{other}\n"
    for text in (other, f"{old}\n\n{old}"):
        with pytest.raises(ValueError, match="expected one table"):
            report.replace_table(text, new)


def test_the_readmes_other_figures_are_those_of_their_sources():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    at_new_sites = {score.name: score for score in suite.load_new_sites()}
    for words, name in (
        ("our PPO is", "PPO"),
        ('"estimate, then solve" is', "estimate, then solve"),
        ("exact solutions is", "trained on regret"),
    ):
        assert f"{words} {at_new_sites[name].gap:.2f} ± {at_new_sites[name].stderr:.2f}%" in readme
    assert f"would cost {WIDE_CAPS_OPTIMUM / STUDY1_OPTIMUM - 1:.2%} more" in readme

    performance = (ROOT / "docs/background/performance.md").read_text(encoding="utf-8")

    def ratios_to(peer):
        cells = re.findall(rf"\| {peer}, [^|]*\| ([\d,.]+)× \|", performance)
        return [float(cell.replace(",", "")) for cell in cells]

    assert min(ratios_to("Ciw")) >= int(re.search(r"at least (\d+) times as fast", readme)[1])
    assert min(ratios_to("one CartPole")) > 1
