"""A model that was trained with action masks is scored with the same masks, or refused."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import (
    ASSIGN_ID,
    IDS,
    small_assigned,
)
from reference_values import STUDY1_LIMIT_9
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from sb3_models import saved

import volconv_gym as vc
from volconv_gym import baselines, training

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("in_an_empty_folder"),
    pytest.mark.filterwarnings("ignore:The policy (gets trapped|takes ages)", "ignore:The simulation"),
]


def eager(env, preferences):
    """A MaskablePPO that takes the last action that it may."""
    model = MaskablePPO("MlpPolicy", env, n_steps=64, seed=0).learn(64)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
        model.policy.action_net.bias[:] = torch.tensor(preferences)
    return model


def masked_from(limit):
    def mask(env):
        has_room = env.unwrapped.counts["volunteers"]["present"] < limit
        return np.array([True, *[has_room] * (env.action_space.n - 1)])

    return partial(ActionMasker, action_mask_fn=mask)


def test_a_users_own_masks_are_never_dropped():
    model = eager(masked_from(9)(gym.make(IDS[0])), [0, 60])
    for variant in (model, saved(model), model.policy):
        with pytest.raises(ValueError, match=r"in_wrappers.*ActionMasker"):
            vc.evaluate(variant, "study1")
    policy = training.in_wrappers(saved(model), "study1", wrapper=masked_from(9))
    assert vc.evaluate(policy, "study1").cost == pytest.approx(STUDY1_LIMIT_9)
    with pytest.raises(ValueError, match="read more than a policy is shown"):
        training.in_wrappers(model, "study1", wrapper=lambda env: ActionMasker(env, lambda env: env.secret))


def test_masks_on_an_env_that_has_its_own():
    scenario = small_assigned()
    with pytest.raises(ValueError, match="masks that the env does not give"):
        vc.evaluate(eager(masked_from(2)(gym.make(ASSIGN_ID, scenario=scenario)), [0, 30, 60]), scenario)
    loaded = saved(eager(gym.make(ASSIGN_ID, scenario=scenario), [0, 30, 60]))
    with pytest.raises(ValueError, match=r"a zip does not record them.*training\.load"):
        vc.evaluate(loaded, scenario)
    expected = vc.evaluate(baselines.CrewTargets(scenario, [100, 200]), scenario).cost
    for policy in (training.load("model.zip", scenario), training.in_wrappers(loaded, scenario)):
        assert vc.evaluate(policy, scenario).cost == expected
