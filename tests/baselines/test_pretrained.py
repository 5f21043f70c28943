"""The shipped agents, and weight files."""

import json
import warnings

import numpy as np
import pytest
import reference_values as reference
from helpers import ROOT

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.baselines._shipped import shipped_agents, shipped_path
from volconv_gym.scenario import PRESETS

FOR_PRESETS = [agent for agent in shipped_agents() if agent[1] in PRESETS]


@pytest.mark.parametrize(("algorithm", "most"), [("ppo", 0.1), ("dqn", 0.4)])
def test_the_study1_agents_are_near_optimal(algorithm, most):
    assert (
        vc.evaluate(baselines.pretrained(algorithm, "study1"), "study1").gap(reference.STUDY1_OPTIMUM) < most
    )


@pytest.mark.slow
def test_the_surge_agent_is_near_optimal():
    assert vc.evaluate(baselines.pretrained("ppo", "surge"), "surge").gap(reference.SURGE_OPTIMUM) < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_the_study2_agents_beat_a_tuned_rule(algorithm):
    rule = baselines.Threshold("study2", 13, 19, 2.54, 13, 19)
    agent, tuned = (
        vc.simulate(policy, "study2", hours=2000, replications=100)
        for policy in (baselines.pretrained(algorithm, "study2"), rule)
    )
    assert agent.difference(tuned).high < 0


@pytest.mark.parametrize(
    ("preset", "most"),
    [
        ("warehouse", 0.3),
        pytest.param("shelter", 0.6, marks=pytest.mark.slow),
        pytest.param("county", 4, marks=pytest.mark.slow),
    ],
)
def test_the_agents_for_assigned_volunteers_are_near_their_reference(preset, most):
    assert (
        suite.reference(preset).gap(suite.score_policy(baselines.pretrained("ppo", preset), preset).cost)
        < most
    )


@pytest.mark.parametrize(("algorithm", "preset"), FOR_PRESETS)
def test_a_network_decides_in_the_compiled_loop_as_its_predict_does(algorithm, preset):
    agent = baselines.pretrained(algorithm, preset)
    lengths = {"replications": 3} | ({} if preset == "surge" else {"hours": 150})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.ResultWarning)
        assert vc.simulate(agent, preset, **lengths) == vc.simulate(
            lambda row: agent.predict(row)[0], preset, **lengths
        )


@pytest.mark.parametrize(("algorithm", "preset"), FOR_PRESETS)
def test_weight_files_are_small_and_say_how_they_were_made(algorithm, preset):
    metadata = baselines.pretrained(algorithm, preset).metadata
    if algorithm == "regret":
        assert metadata["command"] == "training.bracket('study2', effort=1, seed=0)"
    else:
        script = metadata["command"].split()[-1].removesuffix(".py").replace(".", "/")
        assert (ROOT / f"{script}.py").is_file()
    assert (metadata["seed"], vc.load_scenario(metadata["scenario"])) == (0, vc.load_scenario(preset))
    assert shipped_path(algorithm, preset).stat().st_size < 40_000


def write_version_1(path, **changes):
    """A file written from the format's description: admit while y < 9."""
    header = {"format": "volconv-agent", "version": 1, "algorithm": "dqn", "activation": "relu", "tasks": 2}
    layers = {"weight_0": [[0, 0, -1, 0]], "bias_0": [9], "weight_1": [[0], [1]], "bias_1": [0, 0]}
    header |= {key: value for key, value in changes.items() if key in header}
    layers |= {key: value for key, value in changes.items() if key in layers}
    np.savez(path, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **layers)
    return path


def test_a_version_1_file_opens(tmp_path):
    agent = baselines.load_agent(write_version_1(tmp_path / "agent.npz"))
    assert vc.evaluate(agent, "study1").cost == pytest.approx(reference.STUDY1_LIMIT_9)
    assert "dqn" in repr(agent)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 6}, "upgrade"),
        ({"format": "other"}, "not a weight file"),
        ({"bias_0": [np.nan]}, "finite"),
        ({"bias_0": [1, 2]}, "fit the one before"),
        ({"bias_0": np.array([{}], object)}, "damaged"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        baselines.load_agent(write_version_1(tmp_path / "agent.npz", **changes))


@pytest.mark.parametrize("length", [0, 10, 3000])
def test_a_cut_file_is_refused(tmp_path, length):
    (tmp_path / "agent.npz").write_bytes(shipped_path("ppo", "study1").read_bytes()[:length])
    with pytest.raises(ValueError, match="damaged"):
        baselines.load_agent(tmp_path / "agent.npz")
