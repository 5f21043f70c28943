"""Stepping in slices lets Ctrl-C through, and changes no trajectory."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import IDS
from plain_model import small_model

import volconv_gym as vc
from volconv_gym.engine import _sites, _slices, _walks
from volconv_gym.models import MODEL_ID, Model, Option


def trajectory(env_id, threads, **arguments):
    envs = gym.make_vec(env_id, 7, threads=threads, **arguments)
    rows = [envs.reset(seed=0)[0]]
    for _ in range(60):
        observations, rewards, *_ = envs.step(np.ones(7, int))
        rows += [observations, rewards]
    return np.concatenate(rows, axis=None)


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(("env_id", "arguments"), [(IDS[1], {}), (MODEL_ID, {"model": small_model()})])
def test_slices_change_no_trajectory(env_id, arguments, threads, monkeypatch):
    whole = trajectory(env_id, 1, **arguments)
    monkeypatch.setattr(_slices, "EVENTS_PER_CALL", 1)
    assert np.array_equal(trajectory(env_id, threads, **arguments), whole)


def busy_model():
    model = Model({"n": 1})
    model.event("up", 8e6, {"n": 1})
    model.event("down", 8e6, {"n": -1})
    model.decision("ask", 1, [Option("wait"), Option("wait too")])
    return model


BUSY = {"tasks.quick.arrival_rate": 3e7}


@pytest.mark.parametrize(
    ("module", "kernel", "work"),
    [
        (_walks, "_step_walks", lambda: gym.make_vec(MODEL_ID, 1_000, model=busy_model(), threads=1).reset()),
        (
            _sites,
            "step_many",
            lambda: gym.make_vec(IDS[0], 1_000, scenario=vc.load_scenario("study1", BUSY), threads=1).reset(),
        ),
        (
            _sites,
            "run_side_by_side",
            lambda: vc.simulate(lambda row: 1, vc.load_scenario("study1", BUSY), hours=100),
        ),
    ],
    ids=["models", "sites", "simulate"],
)
def test_one_compiled_call_takes_few_of_many_busy_runs(module, kernel, work, monkeypatch):
    def interrupted(*arguments):
        start, stop = arguments[-2:]
        raise KeyboardInterrupt(stop - start)

    monkeypatch.setattr(module, kernel, interrupted)
    with pytest.raises(KeyboardInterrupt) as caught:
        work()
    assert caught.value.args[0] <= 2


def test_a_long_run_without_volunteers_returns_to_python(monkeypatch):
    task = {"name": "a", "arrival_rate": 100, "service_rate": 200, "holding_cost": 1}
    crew = {"arrival_rate": 0, "stay": {"distribution": "exponential", "mean": 1}}
    scenario, hours_seen = vc.load_scenario({"staff": 1, "tasks": [task], "volunteers": crew}), []
    make_room = _sites.Sites.make_room

    def watched(sites):
        hours_seen.append(sites.state["now"][0])
        return make_room(sites)

    monkeypatch.setattr(_sites.Sites, "make_room", watched)
    report = vc.simulate(vc.baselines.reject_all(scenario), scenario, hours=4e5, replications=1)
    assert np.diff([0, *hours_seen, 4e5]).max() * 100 <= 5e6
    assert report.cost == pytest.approx(1, rel=0.01)
