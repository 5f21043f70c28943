"""``RecordRegret``, against exact gaps."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from gymnasium.wrappers import Autoreset
from helpers import ASSIGN_ID, IDS, assert_same, assert_within_error, small, small_assigned

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.wrappers import RecordRegret

CASES = [(IDS[0], vc.load_scenario("rejection")), (ASSIGN_ID, small_assigned())]


def mean_regrets(env_id, scenario, act):
    envs = RecordRegret(gym.make_vec(env_id, 200, scenario=scenario))
    observations, total = envs.reset(seed=0)[0], 0
    for step in range(900):
        observations, _, _, _, infos = envs.step(act(observations))
        total += (step >= 100) * infos["regret"]
    return total / 800


@pytest.mark.parametrize(("env_id", "scenario"), CASES, ids=["pooled", "assigned"])
def test_the_batch_rate_times_the_mean_regret_is_the_gap(env_id, scenario):
    best, rate, rng = baselines.solve(scenario), scenario.volunteers.arrival_rate, np.random.default_rng(0)
    rule = baselines.LargestDemand(scenario, 3) if scenario.assigned else baselines.Threshold(scenario, 9)
    actions = 3 if scenario.assigned else 2
    uniform = vc.evaluate(lambda _: np.full(actions, 1 / actions), scenario, deterministic=False)
    for act, report in (
        (lambda rows: rule.predict(rows)[0], vc.evaluate(rule, scenario)),
        (lambda rows: rng.integers(actions, size=len(rows)), uniform),
    ):
        assert_within_error(rate * mean_regrets(env_id, scenario, act), report.cost - best.cost)
    assert mean_regrets(env_id, scenario, lambda rows: best.policy.predict(rows)[0]).max() < 1e-12


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("env_id", "scenario"), CASES, ids=["pooled", "assigned"])
def test_single_and_vector_envs_record_alike(env_id, scenario, mode):
    arguments, sync = {"scenario": scenario, "max_episode_steps": 7}, ("sync", {"autoreset_mode": mode})
    kinds = [
        gym.make_vec(env_id, 3, *sync, [RecordRegret], **arguments),
        RecordRegret(gym.make_vec(env_id, 3, autoreset_mode=mode, **arguments)),
        RecordRegret(gym.make_vec(env_id, 3, *sync, **arguments)),
    ]
    first, *others = (envs.reset(seed=0) for envs in kinds)
    for step, actions in enumerate(np.random.default_rng(0).integers(2, size=(40, 3))):
        for other in others:
            assert_same(other, first)
        first, *others = (envs.step(actions) for envs in kinds)
        mask = (first[3] & (mode is AutoresetMode.DISABLED)) | (np.arange(3) == 0) * (step == 10)
        if mask.any():
            first, *others = (envs.reset(options={"reset_mask": mask.copy()}) for envs in kinds)


def test_it_reads_the_true_state_through_wrappers_and_survives_a_copy_and_a_spec():
    plain, scaled = (
        RecordRegret(gym.make(IDS[0])),
        RecordRegret(gym.wrappers.NormalizeObservation(gym.make(IDS[0]))),
    )
    remade = gym.make(EnvSpec.from_json(plain.spec.to_json()))
    for env in (plain, scaled, remade):
        env.reset(seed=0)
    regrets = [
        [env.step(1)[4]["regret"] for _ in range(40)] for env in (copy.deepcopy(plain), plain, scaled, remade)
    ]
    assert regrets[0] == regrets[1] == regrets[2] == regrets[3]
    assert max(regrets[0]) > 0


@pytest.mark.parametrize("reset_info", [False, True])
@pytest.mark.parametrize("env_id", [IDS[0], IDS[3]])
def test_a_step_that_only_resets_has_no_regret(env_id, reset_info):
    def make():
        return gym.make(env_id, scenario=small(), max_episode_steps=3, reset_info=reset_info)

    def hiding_ends(env):
        env.step = lambda action, step=env.step: (*(result := step(action))[:2], False, False, result[4])
        return env

    by_hand, expected = RecordRegret(make()), []
    by_hand.reset(seed=0)
    for _ in range(100):
        expected += [by_hand.step(0)[4]["regret"] for _ in range(3)] + [0]
        by_hand.reset()
    assert max(expected) > 0
    for env in (
        RecordRegret(Autoreset(make())),
        Autoreset(RecordRegret(make())),
        RecordRegret(hiding_ends(Autoreset(make()))),
        RecordRegret(SyncVectorEnv([lambda: Autoreset(make())])),
        RecordRegret(SyncVectorEnv([lambda: hiding_ends(Autoreset(make()))])),
    ):
        env.reset(seed=0)
        action = np.zeros(env.action_space.shape, int)
        assert [np.sum(env.step(action)[4].get("regret", 0)) for _ in expected] == expected


def test_a_wrapper_that_repeats_actions_is_refused():
    env = RecordRegret(gym.wrappers.MaxAndSkipObservation(gym.make(IDS[0], scenario=small())))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="inside the wrapper that repeats"):
        env.step(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make(IDS[1]), "needs an exact scenario"),
        (lambda: gym.make(IDS[2]), "has a horizon"),
        (lambda: gym.make(ASSIGN_ID, scenario="county"), "states"),
        (lambda: gym.make(IDS[3], scenario=small(), allocate=True), "allocate"),
        (
            lambda: gym.wrappers.TransformAction(gym.make(IDS[0]), lambda a: 1 - a, None),
            "inside the action wrapper",
        ),
        (
            lambda: SyncVectorEnv([lambda: gym.wrappers.StickyAction(gym.make(IDS[0]), 0.5)]),
            "inside the action wrapper",
        ),
        (lambda: gym.wrappers.vector.DictInfoToList(gym.make_vec(IDS[0], 2)), "inside DictInfoToList"),
        (lambda: gym.make("CartPole-v1"), "an env of this package"),
    ],
)
def test_where_there_is_no_regret(make, message):
    with pytest.raises(ValueError, match=message):
        RecordRegret(make())
