"""The uniformized env and its matrices."""

import re

import gymnasium as gym
import numpy as np
import pytest
import reference_values as reference
from helpers import IDS, ROOT, small
from scipy import sparse, stats
from scipy.optimize import linprog

import volconv_gym as vc
from volconv_gym import baselines

LOSSES = {"tasks__a__patience": 0.2, "tasks__a__lost_cost": 0.1, "tasks__b__lost_cost": 1}


def model_of(scenario, allocate):
    return gym.make(IDS[3], scenario=scenario, allocate=allocate).unwrapped.exact_model()


@pytest.mark.parametrize("collaborative", [False, True])
@pytest.mark.parametrize("allocate", [False, True])
@pytest.mark.parametrize("losses", [{}, LOSSES], ids=["patient", "impatient"])
def test_a_linear_program_on_the_model_finds_our_optimum(allocate, collaborative, losses):
    scenario = small(collaborative=collaborative, priority=["a", "b"], **losses)
    model = model_of(scenario, allocate)
    size = len(model.states)
    balance = sparse.hstack([(matrix - sparse.eye_array(size)).T for matrix in model.transitions])
    constraints = sparse.vstack([balance, np.ones((1, balance.shape[1]))])
    found = linprog(-model.rewards.T.ravel(), A_eq=constraints, b_eq=[0] * size + [1])
    ours = baselines.solve(scenario, allocation="optimal" if allocate else "priority")
    assert model.rate * found.fun == pytest.approx(ours.cost, rel=1e-5)


@pytest.mark.slow
def test_quantecon_on_the_study1_model_finds_the_discounted_reference():
    from quantecon.markov import DiscreteDP  # slow to import, and only this test needs it

    model, discount_rate = model_of("study1", False), 0.1
    states, factor = np.arange(len(model.states)), model.rate / (model.rate + discount_rate)
    problem = DiscreteDP(
        model.rewards.T.ravel(),
        sparse.vstack(model.transitions),
        factor,
        np.tile(states, 2),
        np.repeat([0, 1], len(states)),
    )
    # A tick's cost is paid at its start, and the discounted tick is shorter by the same factor.
    assert -factor * problem.solve("mpi", epsilon=1e-6, k=200).v[0] == pytest.approx(
        reference.DISCOUNTED_OPTIMUM, rel=1e-6
    )


def test_the_manuals_recipe_discounts_rejections_as_solve_does(capsys):
    page, names = (ROOT / "docs/reference/environments.md").read_text(), {"gym": gym, "np": np, "vc": vc}
    exec(re.search(r"```python\n(def discounted_cost.*?)```", page, re.DOTALL)[1], names)
    assert capsys.readouterr().out == "14.607 14.607\n"
    scenario = small(priority=["a", "b"], volunteers__rejection_cost=2, **LOSSES)
    for allocate, allocation in ((False, "priority"), (True, "optimal")):
        env = gym.make(IDS[3], scenario=scenario, allocate=allocate)
        best = baselines.solve(scenario, 0.5, allocation=allocation)
        assert names["discounted_cost"](env, 0.5) == pytest.approx(best.cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tasks", "collaborative", "allocate", "losses"),
    [(1, False, False, {}), (2, True, True, {}), (3, False, True, {}), (2, False, True, LOSSES)],
)
def test_sampled_transitions_match_the_model(tasks, collaborative, allocate, losses):
    caps = {f"tasks__{index}__max_queue": 1 + (index == 0) for index in range(tasks)}
    scenario = small(tasks, collaborative=collaborative, volunteers__max_on_site=3, **caps, **losses)
    env = gym.make(IDS[3], scenario=scenario, allocate=allocate).unwrapped
    model, actions = env.exact_model(), np.random.default_rng(0).integers(env.action_space.n, size=150_000)
    first = env.reset(seed=0)[0]
    observations, rewards = zip(*(env.step(action)[:2] for action in actions.tolist()), strict=True)
    visited = model.index(np.array([first, *observations]))
    np.testing.assert_array_equal(model.states[visited[1:]], np.array(observations))
    np.testing.assert_allclose(rewards, model.rewards[visited[:-1], actions], rtol=1e-12)

    chances = np.stack([matrix.toarray() for matrix in model.transitions])
    np.testing.assert_allclose(chances.sum(axis=-1), 1, rtol=1e-12)
    seen = np.zeros_like(chances)
    np.add.at(seen, (actions, visited[:-1], visited[1:]), 1)
    assert not seen[chances == 0].any()
    expected = chances * seen.sum(axis=-1, keepdims=True)
    rows = np.where(chances > 0, expected, np.inf).min(axis=-1) >= 5
    cells = rows[..., None] & (chances > 0)
    statistic = ((seen - expected)[cells] ** 2 / expected[cells]).sum()
    assert seen[rows].sum() > 0.5 * len(actions)
    assert stats.chi2.sf(statistic, cells.sum() - rows.sum()) > 1e-3
