"""The manual and the README give the figures of the published results."""

from itertools import product

import pytest
from helpers import ROOT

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
    assert (ROOT / "docs/results.md").read_text(encoding="utf-8") == report.page()
    assert report.headline() in (ROOT / "README.md").read_text(encoding="utf-8")
