"""Comparisons of one learner's seeds, and on a model; their rounding and their figure."""

import csv
import json

import numpy as np
import pytest
from helpers import small, small_assigned, small_day
from matplotlib.colors import to_rgb
from scipy import stats
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._display import to_its_error
from volconv_gym.cli._app import app
from volconv_gym.comparison._choices import choices_in
from volconv_gym.models import Model, Option

LIMITS = (2, 3, 5)


def queue():
    """The weather changes by itself, and matters to nothing."""
    model = Model(counts={"weather": 2, "line": 8, "crew": 3}, name="queue")
    model.event("warmer", rate=1, change={"weather": 1})
    model.event("colder", rate=1, change={"weather": -1})
    model.event("arrive", rate=3, change={"line": 1})
    model.event("serve", rate=2 * np.minimum(model["line"], model["crew"]), change={"line": -1})
    model.event("leave", rate=model["crew"] / 2, change={"crew": -1})
    model.cost("everyone", model["line"] + model["crew"])
    model.decision("door", rate=3, options=[Option("refuse"), Option("admit", {"crew": 1})])
    return model


def crew_below(limit):
    return lambda observation: observation[2] < limit


def thresholds(scenario):
    return [baselines.Threshold(scenario, limit) for limit in LIMITS]


def test_seeds_get_students_interval_in_the_table_the_files_and_the_figure(tmp_path):
    table = vc.compare(small(), {"learner": thresholds(small())}, baselines=["optimal"])
    gaps = [vc.evaluate(rule, small()).gap(baselines.solve(small())) for rule in thresholds(small())]
    low, high = stats.ttest_1samp(gaps, 0).confidence_interval(0.95)
    assert low < 0
    interval = 0.0, high  # no mean is below the optimum
    row = table["learner"]
    assert [seed.gap for seed in row.seeds] == pytest.approx(gaps)
    assert row.gap == pytest.approx(np.mean(gaps))
    assert row.interval() == pytest.approx(interval)
    assert row.interval(0.5) == pytest.approx(tuple(stats.ttest_1samp(gaps, 0).confidence_interval(0.5)))

    shown = "{}..{}%".format(*(to_its_error(end, stats.sem(gaps))[0] for end in interval))
    assert shown in str(table)
    assert shown in table.plot().axes[1].get_title()
    table.save(tmp_path)
    saved = json.loads((tmp_path / "results.json").read_text())["rows"][1]
    assert [seed["gap"] for seed in saved["seeds"]] == pytest.approx(gaps)
    record = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))[1]
    assert [float(record[key]) for key in ("gap_low", "gap_high", "seeds")] == pytest.approx([*interval, 3])


def test_seeds_that_agree_keep_the_error_of_the_simulation():
    rule, other = thresholds(small())[:2]
    policies = {"other": other, "one": rule, "same": [rule] * 3}
    table = vc.compare(small(), policies, baselines=[], simulate=True, hours=300, replications=8)
    low, high = table["one"].interval()
    assert low < high
    assert table["same"].interval() == pytest.approx((low, high))


@pytest.mark.parametrize("simulate", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("scenario", [small(), small_day(), small_assigned()], ids=["steady", "day", "crews"])
def test_every_kind_of_figure_names_the_interval(scenario, simulate):
    seeds = (
        [baselines.CrewTargets(scenario, (k, 1)) for k in (1, 2)]
        if scenario.assigned
        else thresholds(scenario)
    )
    policies = {"first": seeds[0], "learner": seeds}
    table = vc.compare(
        scenario, policies, baselines=[], simulate=simulate, replications=8 if simulate else None
    )
    figure = table.plot()
    texts = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    assert any(
        "learner" in text and ".." in text for text in [*texts, *(ax.get_title() for ax in figure.axes)]
    )
    assert table.plot(x="a", y="b").axes[0].get_xlabel() == "a"


def test_an_empty_list_is_refused():
    with pytest.raises(ValueError, match="PPO: the list has no policy"):
        vc.compare(small(), {"PPO": []})


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1176.9697, 3.2299, ("1177.0", "3.2")),
        (0.791634, 0.00284, ("0.7916", "0.0028")),
        (51234.5, 996.0, ("51200", "1000")),
        (-0.00001, 0.0996, ("0.00", "0.10")),
    ],
)
def test_a_simulated_figure_is_rounded_to_its_error(value, error, shown):
    assert to_its_error(value, error) == shown


def test_a_model_is_compared_with_its_optimum_exactly_and_by_simulation():
    policies = {"two": crew_below(2), "seeds": [crew_below(1), crew_below(3)]}
    exact = vc.compare(queue(), policies)
    assert list(exact) == ["optimal", "two", "seeds"]
    assert exact["two"].gap == pytest.approx(
        vc.evaluate(crew_below(2), queue()).gap(baselines.solve(queue()))
    )
    simulated = vc.compare(queue(), policies, simulate=True, hours=200, replications=30)
    for name in policies:
        assert (
            abs(simulated[name].gap - exact[name].gap)
            < 400 * simulated[name].report.stderr.cost / exact["optimal"].cost
        )
    assert simulated.plot().axes[0].get_xlabel() in queue().counts
    with pytest.raises(ValueError, match="'single' does not apply"):
        vc.compare(queue(), baselines=["single"])


def test_the_figure_picks_the_counts_that_matter_and_shows_actions_and_time():
    table = vc.compare(queue(), {"two": crew_below(2)})
    optimal, two = table.plot().axes
    assert (optimal.get_xlabel(), optimal.get_ylabel()) == ("line", "crew")
    assert table.plot(y="line").axes[0].get_xlabel() == "crew"
    key = table.plot().legends[0]
    refuse, admit = (to_rgb(patch.get_facecolor()) for patch in key.get_patches()[:2])
    image = np.asarray(two.images[0].get_array())[::10]  # one stripe of each cell
    assert image[:2, :, :3] == pytest.approx(np.broadcast_to(admit, (2, 9, 3)))
    assert image[2:, :, :3] == pytest.approx(np.broadcast_to(refuse, (2, 9, 3)))
    assert image[3, :, 3].max() < image[2, :, 3].min()  # it never has a crew of three
    with pytest.raises(ValueError, match="x: there is no count named 'lin'"):
        table.plot(x="lin")


@pytest.mark.parametrize(
    ("problem", "count"),
    [(queue(), "crew"), (small(), "volunteers"), (small_assigned(), "volunteers")],
    ids=["model", "shared", "crews"],
)
def test_a_simulated_figure_shows_the_action_that_took_effect(problem, count):
    policies = {"always": lambda _: 1}
    table = vc.compare(problem, policies, baselines=[], simulate=True, hours=200, replications=4)
    choices = choices_in(table["always"], table.scenario)
    (chances,) = choices.chances.values()
    is_full = choices.counts[count] == choices.counts[count].max()
    assert chances[0, is_full].all()
    assert chances[1, ~is_full].any()


def test_a_saved_model_is_the_same_model_for_python_and_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    queue().save("mine.json")
    optimum = baselines.solve(queue()).cost
    assert baselines.solve(Model.load("mine.json")).cost == optimum
    with pytest.raises(FileExistsError, match="overwrite"):
        queue().save("mine.json")
    for command in ("solve", "compare"):
        result = CliRunner().invoke(app, [command, "mine.json"])
        assert f"{optimum:.5f}" in result.stdout
    assert json.loads(CliRunner().invoke(app, ["solve", "mine.json", "--json"]).stdout)[
        "cost"
    ] == pytest.approx(optimum)
    refused = CliRunner().invoke(app, ["plan", "mine.json"])
    assert refused.exit_code == 2
    assert "model" in refused.stderr


@pytest.mark.slow
def test_the_command_trains_on_a_saved_model_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    queue().save("mine.json")
    for arguments in (
        "train mine.json --steps 3000 --out agent.zip",
        "train mine.json --steps 3000 --resume agent.zip --out more.zip",
        "compare mine.json --policy more.zip --train dqn --steps 2000",
    ):
        result = CliRunner().invoke(app, arguments.split())
        assert result.exit_code == 0, result.output
    assert "DQN" in result.stdout
