import importlib

import estimate_then_solve as entry
import numpy as np
import pytest

import volconv_gym as vc
from volconv_gym import baselines, suite


def numbers(data):
    """Each rate, stay and cost of a scenario's dict, by its dotted name. Of a day's rates, those of hour 5."""
    found = {}
    for place, table in [
        *((f"tasks.{at}", task) for at, task in enumerate(data["tasks"])),
        ("volunteers", data["volunteers"]),
    ]:
        for key, value in table.items():
            if isinstance(value, dict) and "rate" in value:
                found[f"{place}.{key}"] = value["rate"][np.searchsorted(value["from_hour"], 5, "right") - 1]
            elif isinstance(value, dict):
                found[f"{place}.{key}.mean"] = value["mean"]
            elif isinstance(value, float) and value:
                found[f"{place}.{key}"] = value
    return found


@pytest.mark.parametrize("preset", ["rejection", "collaborative", "surge", "warehouse"])
@pytest.mark.slow
def test_the_structured_entry_finds_the_numbers_and_reads_none(preset):
    task = suite.Task(preset, seed=100, steps=10_000)
    log, true = entry.explore(task), numbers(task.scenario.to_dict())
    site = entry.estimate(task.scenario, log)
    assert task.steps_used == 10_000
    assert {key: numbers(site.to_dict())[key] for key in true} == pytest.approx(true, rel=0.15)
    assert entry.estimate(vc.load_scenario(task.scenario, dict.fromkeys(true, 1.5)), log) == site


@pytest.mark.slow
def test_the_structured_entry_in_short():
    results = suite.run(entry.learn, 1_000, [100], ["light", "study2"], division="structured")
    assert results.scores.min() > 0.95
    assert [run.notes for run in results.runs] == [(), ()]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "arguments"),
    [("ppo", {"steps": 500_000}), ("dqn", {"steps": 300_000}), ("regret", {"sites": 40, "rounds": 40})],
)
def test_each_learner_in_short_beats_the_best_fixed_limit(script, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    agent = importlib.import_module(f"new_site_{script}").train(100, **arguments)
    limit = suite.score_new_sites(baselines.Threshold("study1", 9), 30)
    assert suite.score_new_sites(agent, 30).difference(limit).high < 0


def test_the_search_for_rules_finds_the_best_limit():
    from new_site_rules import fixed_limit

    gaps = [suite.score_new_sites(baselines.Threshold("study1", limit), 4, 1).gap for limit in range(16)]
    assert fixed_limit(sites=4).limit == np.argmin(gaps)
