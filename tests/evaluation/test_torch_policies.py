"""Policies that are plain torch networks: sound ones are scored, and the others are told what is wrong."""

from functools import partial
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import (
    IDS,
    small,
)
from reference_values import STUDY1_LIMIT_9
from sb3_models import young
from stable_baselines3 import DQN, PPO

import volconv_gym as vc
from volconv_gym import suite, training

SHORT = {"hours": 300, "replications": 6}


pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("ignore:The policy (gets trapped|takes ages)", "ignore:The simulation"),
]


def test_torch_functions_are_scored_and_a_bare_module_is_explained():
    layer = torch.nn.Linear(4, 1)
    with torch.no_grad():
        layer.weight.zero_()
        layer.bias.zero_()
    found = vc.evaluate(lambda row: torch.sigmoid(layer(torch.as_tensor(row))), small(), deterministic=False)
    assert found == vc.evaluate(lambda _: [0.5, 0.5], small(), deterministic=False)
    with pytest.raises(ValueError, match=r"predict=lambda rows: net\(torch.as_tensor"):
        vc.evaluate(layer, small())


def batched(net):
    return SimpleNamespace(predict=lambda rows: net(torch.as_tensor(rows)).argmax(-1))


@pytest.mark.parametrize("score", [vc.evaluate, partial(vc.simulate, **SHORT)])
def test_rows_that_depend_on_each_other_are_refused_and_no_statistics_change(score):
    net = torch.nn.Sequential(torch.nn.BatchNorm1d(4), torch.nn.Linear(4, 2))
    by_numpy = SimpleNamespace(predict=lambda rows: rows[:, 2] <= rows[:, 2].mean())
    for policy in (batched(net), by_numpy):
        with pytest.raises(ValueError, match=r"\.eval\(\)"):
            score(policy, "study1")
    assert not net[0].running_mean.any()
    assert score(batched(net.eval()), "study1").cost > 0


@pytest.mark.parametrize("deterministic", [True, False])
def test_a_model_that_has_diverged_is_told_so(deterministic):
    net = torch.nn.Linear(4, 2)
    models = [young(gym.make(IDS[0]), algorithm) for algorithm in (PPO, DQN)]
    for module in (net, *(model.policy for model in models)):
        next(module.parameters()).data[0] = np.nan
    for policy in (*models, batched(net), lambda row: net(torch.as_tensor(row)).argmax(), lambda row: np.nan):
        with pytest.raises(ValueError, match="the model has diverged"):
            vc.evaluate(policy, "study1", deterministic=deterministic)
    with pytest.raises(ValueError, match="the model has diverged"):
        training.export(models[1], "study1", "a.npz")


def test_a_slow_function_is_told_so_on_the_suites_first_preset(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(
        "volconv_gym.evaluation._asking._caller.time", SimpleNamespace(perf_counter=lambda: clock.now)
    )

    def slow(row):
        clock.now += 30e-6
        return row[2] < 9

    with pytest.warns(UserWarning, match="30 µs a call.*about 10 minutes.*predict") as told:
        assert suite.score_policy(slow, "study1").cost == pytest.approx(STUDY1_LIMIT_9)
    assert len(told) == 1
