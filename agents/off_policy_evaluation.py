"""Estimate ten policies' returns from one logged dataset, and set the estimates beside the exact values.

The log comes from a limit of 9 volunteers on study1 that explores. The policies are the limits 3 to 12, each following
its limit nine times in ten. Results: docs/background/results.md.
"""

import argparse
import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse, stats

import volconv_gym as vc
from volconv_gym import baselines

SCENARIO, GAMMA, LIMITS = "study1", 0.9, range(3, 13)
# By the quick queue, the slow queue, the number on site, the batch and the action.
TABLE_SHAPE = (7, 3, 16, 3, 2)
# The exact values have no time limit. After so many steps, what is left of a return is 0.003% of it.
EPISODE_STEPS = 100
# Each size of data is tried on this many separate parts of the log, which gives the standard errors.
PARTS, FITTING_ROUNDS = 10, 150


def chance_of_admitting(limit: int, observations: Any) -> Any:
    return np.where(observations[..., 2] < limit, 0.9, 0.1)


def importance_sampling(log: Any) -> list[float]:
    """Per-decision and self-normalized: each step's reward is weighted by the likelihood ratio of the steps so far."""
    estimates = []
    for limit in LIMITS:
        admitting = chance_of_admitting(limit, log.observations)
        ratios = np.where(log.actions == 1, admitting, 1 - admitting) / log.probabilities
        weights = ratios.cumprod(axis=1)
        mean_rewards = (weights * log.rewards).sum(axis=0) / weights.sum(axis=0)
        estimates.append(mean_rewards @ GAMMA ** np.arange(EPISODE_STEPS))
    return estimates


def cell_of(observations: Any, actions: Any) -> Any:
    """A sparse row for each observation, with a 1 in its cell of the Q table. Like queues share a cell."""
    quick, slow, on_site, batch = observations.reshape(-1, 4).T.astype(int)
    index = (quick // 3, np.minimum(slow // 2, 2), on_site, batch - 1, np.ravel(actions))
    cells, rows = np.ravel_multi_index(index, TABLE_SHAPE), np.arange(len(quick))
    return sparse.csr_array((np.ones(len(rows)), (rows, cells)), (len(rows), math.prod(TABLE_SHAPE)))


def expected_cell(limit: int, observations: Any) -> Any:
    """The two actions' cells, weighted by the policy's probabilities."""
    admitting = chance_of_admitting(limit, observations).reshape(-1, 1)
    return cell_of(observations, 1) * admitting + cell_of(observations, 0) * (1 - admitting)


def fitted_q_evaluation(log: Any) -> list[float]:
    """Set each cell to the mean of its steps' reward plus γ × the policy's next value, again and again.

    Means cannot diverge, as a linear regression does on so little data. A cell with no data gets the mean of all steps.
    """
    taken, estimates = cell_of(log.observations, log.actions), []
    visits, reward_sums = taken.sum(axis=0), taken.T @ log.rewards.ravel()
    for limit in LIMITS:
        moves, q = taken.T @ expected_cell(limit, log.next_observations), np.zeros(len(visits))
        for _ in range(FITTING_ROUNDS):
            sums = reward_sums + GAMMA * (moves @ q)
            q = np.where(visits > 0, sums / np.maximum(visits, 1), sums.sum() / visits.sum())
        estimates.append((expected_cell(limit, log.observations[:, 0]) @ q).mean())
    return estimates


def parts_of(data: Any, episodes: int) -> list[Any]:
    """Separate logs of so many episodes."""
    names = ("observations", "actions", "probabilities", "rewards", "next_observations")
    return [
        SimpleNamespace(**{name: getattr(data, name)[start : start + episodes] for name in names})
        for start in range(0, PARTS * episodes, episodes)
    ]


def with_error(samples: Any) -> str:
    return f"{np.mean(samples):8.2f} ± {stats.sem(samples):4.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, nargs="+", default=[10, 100, 1_000], help="the sizes of data")
    sizes = sorted(parser.parse_args().episodes)
    logging_policy = baselines.Threshold(SCENARIO, 9)
    data = vc.collect(
        logging_policy, SCENARIO, PARTS * sizes[-1], explore=0.4, max_episode_steps=EPISODE_STEPS
    )
    policies = [partial(chance_of_admitting, limit) for limit in LIMITS]
    exact = np.array([vc.values(policy, SCENARIO, GAMMA, deterministic=False).start for policy in policies])
    methods: dict[str, Callable[[Any], list[float]]] = {
        "sampling": importance_sampling,
        "fitted Q": fitted_q_evaluation,
    }

    print(f"Mean absolute error over the ten policies\n{'episodes':>8}", *(f"{name:>15}" for name in methods))
    for episodes in sizes:
        # For each method, an array by part and policy.
        estimates = [
            np.array([method(log) for log in parts_of(data, episodes)]) for method in methods.values()
        ]
        print(f"{episodes:8,}", *(with_error(np.abs(found - exact).mean(axis=1)) for found in estimates))

    print(
        f"\nReturns, estimated from {sizes[-1]:,} episodes\n{'limit':>8} {'exact':>8}",
        *(f"{name:>15}" for name in methods),
    )
    for index, limit in enumerate(LIMITS):
        print(f"{limit:8} {exact[index]:8.2f}", *(with_error(found[:, index]) for found in estimates))


if __name__ == "__main__":
    main()
