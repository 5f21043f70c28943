"""``compare``: its rows, table, figures and files."""

import csv
import json
import re

import numpy as np
import pytest
from helpers import small, small_day

import volconv_gym as vc
from volconv_gym import baselines


@pytest.fixture(scope="module")
def table():
    return vc.compare("study1", {"<mine>": lambda row: row[2] < 9}, skip=["shipped", "stability rule"])


def test_rows_by_name(table):
    assert list(table)[:2] == ["optimal", "<mine>"]
    assert table["<mine>"].report.cost == pytest.approx(11.82998539)
    assert table["<mine>"].gap == pytest.approx(100 * (11.82998539 / 11.78134028 - 1), rel=1e-5)
    assert round(table["best with ceilings"].gap, 3) == 0.095
    with pytest.raises(KeyError, match="Did you mean 'optimal'"):
        table["optimum"]


def test_it_shows_as_text_html_and_a_picture(table, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert re.search(r"\n<mine> +11\.82999 +0\.413%", str(table))
    assert "\x1b" not in str(table)
    assert ">&lt;mine&gt;</td>" in table._repr_html_()
    figure = table.plot()
    assert figure.axes[1].get_title() == "<mine>\n0.413% above optimal"
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_records_and_files_agree(table, tmp_path):
    table.save(tmp_path / "out")
    lines = list(csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines()))
    cells = [{key: str(value) for key, value in record.items()} for record in table.to_records()]
    assert lines == [
        {key: "" if cell in ("nan", "None") else cell for key, cell in row.items()} for row in cells
    ]
    assert json.loads((tmp_path / "out/results.json").read_text()) == table.to_dict()
    with pytest.raises(FileExistsError):
        table.save(tmp_path / "out")


def test_a_gap_needs_no_baseline_row():
    rule = baselines.Threshold(small(), 2)
    table = vc.compare(small(), {"mine": rule}, baselines=())
    assert list(table) == ["mine"]
    assert table["mine"].gap == pytest.approx(
        vc.evaluate(rule, small()).gap(baselines.solve(small())), rel=1e-5
    )
    assert "The reference is 'optimal'" in str(table)


def test_a_days_profile_is_the_same_exact_and_simulated():
    policies = {"mine": baselines.Schedule(small_day(), [0, 2], [2, 4])}
    exact, simulated = (
        vc.compare(small_day(), policies, baselines="admit_all", simulate=flag) for flag in (False, True)
    )
    true, sampled = exact["mine"].profile, simulated["mine"].profile
    assert {0, 1, 2, 3, 4} < set(true.hours)
    for name in ("volunteers", "customers"):
        distance = np.abs(getattr(true, name) - getattr(sampled, name))
        assert (distance <= 4.5 * getattr(sampled.stderr, name) + 1e-9).all()
    mean = np.sum((true.volunteers[1:] + true.volunteers[:-1]) / 2 * np.diff(true.hours)) / 4
    assert mean == pytest.approx(exact["mine"].report.volunteers, rel=2e-3)
    *_, limits = exact.plot().axes
    mine, admit_all = (line.get_ydata() for line in limits.lines[:2])
    assert (set(mine), np.isnan(admit_all).all()) == ({2, 4}, True)
    assert "no limit: admit all" in limits.get_xlabel()


def test_an_allocation_alone_is_paired_with_the_best_admission():
    table = vc.compare(small(), allocation=lambda queues, y: [min(queues[0], y), 0], baselines=["optimal"])
    assert list(table)[2:] == ["allocation, best admission", "allocation, single threshold"]
    assert (
        0
        <= table["optimal"].gap
        < table["allocation, best admission"].gap
        <= table["allocation, single threshold"].gap
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policies": lambda _: 1}, "a dict by name"),
        ({"policies": {"optimal": lambda _: 1}}, "name of a baseline"),
        ({"policies": {"mine": lambda _: 2}}, "mine: a policy must answer"),
        ({"baselines": ["optimal"], "simulate": True}, "does not apply"),
        ({"hours": 100}, "simulate=True"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        vc.compare(small(), **arguments)


def test_a_note_says_when_the_caps_shape_the_costs():
    table = vc.compare(small(tasks__b__lost_cost=3), baselines="optimal")
    assert "Each costs only its task's lost_cost." in " ".join(str(table).split())


def test_a_days_table_does_not_depend_on_the_threads(monkeypatch):
    day = vc.load_scenario(
        "surge", {"tasks.0.max_queue": 4, "tasks.1.max_queue": 2, "volunteers.max_on_site": 4}
    )
    tables = []
    for count in (1, 2):
        monkeypatch.setattr("volconv_gym._support.threads.spare_threads", lambda count=count: count)
        tables.append(vc.compare(day, baselines=["optimal", "shipped", "admit_all"]).to_dict())
    assert tables[0] == tables[1]
    assert len(tables[0]["rows"]) == 3
