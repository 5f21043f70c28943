"""Scoring at new sites, for policies that remember or that draw random numbers."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from few_sites import assert_same_gaps, batched, score
from helpers import NEW_SITE_ID, StandardizesWithState
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import (
    VecEnvWrapper,
)

import volconv_gym as vc
from volconv_gym import baselines


class AddUp(gym.ObservationWrapper):
    def reset(self, **arguments):
        self.totals = np.zeros(17)
        return super().reset(**arguments)

    def observation(self, row):
        self.totals += row[9:]
        return np.concatenate([row[:9], self.totals], dtype=np.float32)


def test_a_policy_that_adds_up_the_steps_has_the_gap_of_its_twin_on_the_totals():
    network = baselines.pretrained("regret", "new_sites")

    def adding_up(rows, state=None):
        totals = rows[:, 9:] + (np.zeros(17) if state is None else state)
        return network.predict(np.hstack([rows[:, :9], totals]))[0], totals

    twin = score(network)
    assert_same_gaps(score(batched(adding_up), totals=False), twin)
    assert_same_gaps(score(network, totals=False, wrapper=AddUp), twin)
    assert score(batched(lambda rows: network.predict(rows)[0]), totals=False).gap > 2 * twin.gap


class RunningMean:
    """Admits up to the mean number of customers that it has ever seen."""

    def __init__(self):
        self.total = self.count = 0

    def __call__(self, row):
        self.total, self.count = self.total + row[0] + row[1], self.count + 1
        return row[2] < self.total / self.count


@pytest.mark.parametrize("stack", [{}, {"wrapper": gym.Wrapper}])
def test_a_memory_that_passes_from_site_to_site_is_refused_with_advice_that_works(stack):
    with pytest.raises(ValueError, match=r"passes to the next.*returns \(actions, state\)"):
        score(RunningMean(), **stack)

    def own_memory(rows, state=None):
        state = state or [RunningMean() for _ in rows]
        return [rule(row) for rule, row in zip(state, rows, strict=True)], state

    rule = RunningMean()

    def starts_afresh(row):
        if row[10:14].sum() == 1:
            rule.__init__()
        return rule(row)

    assert_same_gaps(score(starts_afresh, **stack), score(batched(own_memory), **stack))


def test_a_predict_in_wrappers_that_does_not_repeat_itself_must_say_that_it_draws():
    coin = np.random.default_rng(0)
    policy = batched(lambda rows: coin.random(len(rows)) < 0.5)
    with pytest.raises(ValueError, match=r"all sites share.*deterministic=False"):
        score(policy, wrapper=gym.Wrapper)
    assert score(policy, wrapper=gym.Wrapper, deterministic=False).notes == ()


class StandardizesRows(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        rows, *rest = self.venv.step_wait()
        return rows - rows.mean(axis=0), *rest


@pytest.mark.parametrize("sites", [5, 40])
@pytest.mark.parametrize(
    ("policy", "stack"),
    [
        (StandardizesWithState(), {}),
        (StandardizesWithState(), {"wrapper": gym.Wrapper}),
        (batched(lambda rows: rows[:, 2] <= 0), {"vec_wrapper": StandardizesRows}),
    ],
)
def test_rows_that_depend_on_each_other_are_refused_with_a_state_too(policy, stack, sites):
    with pytest.raises(ValueError, match="depends on the other rows"):
        score(policy, sites=sites, **stack)


def test_simulate_refuses_them_too():
    with pytest.raises(ValueError, match="depends on the other rows"):
        vc.simulate(StandardizesWithState(), "study1", hours=50, replications=6)


@pytest.mark.parametrize("stack", [{}, {"wrapper": gym.Wrapper}])
def test_a_seeded_generator_in_the_state_is_no_dependence(stack):
    def sampling(rows, state=None):
        coin = state or np.random.default_rng(0)
        return coin.random(len(rows)) < 0.5, coin

    assert score(batched(sampling), **stack).notes == ()


@pytest.mark.parametrize("draw", [random.random, np.random.random, lambda: torch.rand(1).item()])
@pytest.mark.filterwarnings("ignore:The simulation has not settled")
def test_draws_from_the_global_generators_repeat_and_leave_no_trace(draw):
    def seed_all():
        for seed in (random.seed, np.random.seed, torch.manual_seed):
            seed(7)

    policy = batched(lambda rows: [draw() < 0.7 for _ in rows])
    seed_all()
    first = score(policy, deterministic=False), vc.simulate(policy, "study1", hours=20, replications=2)
    after = draw()
    assert_same_gaps(first[0], score(policy, deterministic=False))
    assert first[1] == vc.simulate(policy, "study1", hours=20, replications=2)
    seed_all()
    assert draw() == after


@pytest.mark.slow
def test_a_recurrent_model_draws_the_same_each_time_and_knows_its_totals():
    model = RecurrentPPO(
        "MlpLstmPolicy", gym.make(NEW_SITE_ID, totals=False), policy_kwargs={"lstm_hidden_size": 8}
    )
    first, again = (score(model, totals=False, deterministic=False) for _ in range(2))
    assert_same_gaps(first, again)
    assert first.to_dict()["scores"][0]["deterministic"] is False
    assert first.gap != score(model, totals=False).gap
    with pytest.raises(ValueError, match="trained with totals=False"):
        score(model)
    with pytest.raises(ValueError, match="trained with totals=True"):
        score(PPO("MlpPolicy", gym.make(NEW_SITE_ID)), totals=False)
