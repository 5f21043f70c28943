"""The scripts that reproduce the paper's tables."""

import re

import figure2
import numpy as np
import pytest
import sensitivity
import study1
import study2
from helpers import ROOT
from study import printed_table

from volconv_gym import baselines


def test_all_80_cells_of_table_2():
    rows = printed_table(2)
    assert len(rows) == 80
    assert [study1.gap_as_computed(row) for row in rows] == pytest.approx(
        [row["percent_above_optimal"] for row in rows], abs=0.001
    )


@pytest.mark.slow
def test_the_saved_table_2_is_current():
    assert (ROOT / "baselines/results/study1.md").read_text().startswith(study1.write_up(1.0))


@pytest.mark.slow
@pytest.mark.parametrize("row", printed_table(3), ids=lambda row: f"{row['limit']:g}-{row['high_limit']}")
def test_table_3_on_a_fifth_of_the_runs(row):
    report, cells = study2.recompute(row, scale=0.2)
    assert not report.unstable
    assert max(cell.distance for cell in cells) < 4


@pytest.mark.slow
def test_sensitivity_in_short():
    exact = sensitivity.exact_study({"tasks.quick.arrival_rate": [12]})
    lines = [line for line in exact.splitlines() if line.startswith(("| base", "| tasks"))]
    assert len(lines) == 2
    for line in lines:
        single, two, stability = map(float, line.strip("| ").split(" | ")[1:])
        assert 0 < two <= single < stability
    base = sensitivity.simulated_study({}, scale=0.05).splitlines()[6].strip("| ").split(" | ")
    saving, error = map(float, base[-1].split(" ± "))
    assert saving > 4 * error > 0  # ceilings pay


def test_an_optimal_policy_like_figure_2_is_monotone_in_neither_direction():
    best = baselines.solve(figure2.SCENARIO)
    assert best.cost == pytest.approx(150, rel=1e-7)
    drawn = figure2.draw(best).axes[0].images[0].get_array()
    assert np.array_equal(drawn.T, best.policy.admit[:, :50, 0])
    for lines in (drawn, drawn.T):
        assert any("01" in (text := "".join(map(str, line))) and "10" in text for line in lines.tolist())
    # The decisions follow from the values by a clear margin, and are not ties.
    gain = -np.diff(best.values, axis=1)
    assert np.array_equal(gain > 0, drawn.T)
    assert np.median(gain[gain > 0]) > 1e-2


@pytest.mark.slow
def test_the_papers_policies_on_study1(run_script):
    printed = run_script(ROOT / "baselines/paper_policies.py")
    assert re.search(r"MPI policy +11.78134 +0.000%", printed)
    assert re.search(r"best single threshold +11.82999", printed)
    assert "cμ (quick, then slow) costs 11.78134" in printed
    assert "the other order (slow, then quick) costs 11.88353" in printed
