"""What a policy does, summarized for figures."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._policy import PolicyLike
from volconv_gym.evaluation._replicate import Experiment, seed_words
from volconv_gym.evaluation._simulate import replicate
from volconv_gym.evaluation._tabulate import Tabulator
from volconv_gym.exact import Chain, occupancy
from volconv_gym.scenario import Scenario, batch_probabilities

PROFILE_DAYS = 1_000
_PROFILE_POINTS = 49


class AdmissionMap(NamedTuple):
    """By volunteers on site (rows) and customers present (columns): the share admitted, and of time."""

    admitted: Array
    visits: Array


class Profile(NamedTuple):
    """The expected ``[y, x_1, …, x_n]`` at each of ``hours``."""

    hours: Array
    means: Array


def admission_map(policy: PolicyLike, scenario: Scenario, deterministic: bool = True) -> AdmissionMap:
    chain = Chain(scenario)
    control = Tabulator(Adapter(policy, scenario, deterministic), chain).control()
    admitted = (chain.batch_law[: len(control.admit), None] * control.admit).sum(axis=0)
    customers = chain.queues.sum(axis=0)
    cells = chain.volunteers * (customers.max() + 1) + customers
    # The floor gives a cell that is never visited the plain mean of its states.
    weights = occupancy(chain, control).shares + 1e-30
    visits = np.bincount(cells, weights).reshape(chain.shape[0], -1)
    return AdmissionMap(np.bincount(cells, weights * admitted).reshape(visits.shape) / visits, visits)


def simulated_profile(policy: PolicyLike, scenario: Scenario, seed: int, deterministic: bool) -> Profile:
    hours = np.linspace(0.0, scenario.horizon or 0.0, _PROFILE_POINTS)
    experiment, adapter = Experiment(scenario, 0.0, tuple(hours)), Adapter(policy, scenario, deterministic)
    return Profile(
        hours, replicate(experiment, adapter, seed_words(seed, PROFILE_DAYS), 1, False).counts.mean(axis=0)
    )


def admission_boundary(
    policy: PolicyLike, scenario: Scenario, profile: Profile, most_volunteers: int
) -> Array:
    """At each hour, the y below which the commonest batch is admitted, with the queues at their means."""
    adapter, tasks = Adapter(policy, scenario, deterministic=hasattr(policy, "predict")), len(scenario.tasks)
    if adapter.layout.outlook:  # the outlook does not follow from the means
        return np.full(len(profile.hours), np.nan)
    size = 1 + int(np.argmax(batch_probabilities(scenario)))
    levels = max(most_volunteers - size + 1, 1)
    rows = np.zeros((len(profile.hours), levels, tasks + 3), np.float32)
    rows[..., :tasks] = profile.means[:, None, 1:].round()
    rows[..., tasks], rows[..., tasks + 1], rows[..., tasks + 2] = (
        np.arange(levels),
        size,
        profile.hours[:, None],
    )
    admits = adapter.probabilities(rows.reshape(-1, tasks + 3)[:, : adapter.layout.width])[0]
    return np.asarray(admits.reshape(-1, levels).sum(axis=1))
