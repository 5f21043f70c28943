import pytest
import sensitivity
import study1
import study2
from helpers import ROOT
from study import printed_table


def test_all_80_cells_of_table_2():
    rows = printed_table(2)
    assert len(rows) == 80
    assert [study1.gap_as_computed(row) for row in rows] == pytest.approx(
        [row["percent_above_optimal"] for row in rows], abs=0.001
    )


def test_the_saved_table_2_is_current():
    assert (ROOT / "baselines/results/study1.md").read_text().startswith(study1.write_up(1.0))


@pytest.mark.parametrize("row", printed_table(3), ids=lambda row: f"{row['limit']:g}-{row['high_limit']}")
def test_table_3_on_a_fifth_of_the_runs(row):
    report, cells = study2.recompute(row, scale=0.2)
    assert not report.unstable
    assert max(cell.distance for cell in cells) < 4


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
