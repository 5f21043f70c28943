"""What a policy does, summarized for figures."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking import Adapter
from volconv_gym.exact import ScenarioProcess
from volconv_gym.scenario import Scenario, batch_probabilities, crews, offered_volunteers

_PROFILE_STEPS = 48


class AdmissionMap(NamedTuple):
    """The share of batches admitted and the share of time, by volunteers on site (rows) and customers (columns)."""

    admitted: Array
    visits: Array


@dataclass(frozen=True, eq=False)
class Profile:
    """The course of a day under one policy.

    Attributes:
        hours: From 0 to the horizon, with every whole hour of a day of up to 48.
        volunteers: The expected number on site at each hour.
        customers: The expected number waiting or in service, with a row per hour and a column per task.
        stderr: If it was simulated, the standard errors of both, as a ``Profile``.
    """

    hours: Array
    volunteers: Array
    customers: Array
    stderr: "Profile | None" = None


def profile_hours(scenario: Scenario) -> Array:
    horizon = scenario.horizon or 0.0
    if not 1 <= horizon <= _PROFILE_STEPS:
        return np.linspace(0.0, horizon, _PROFILE_STEPS + 1)
    per_hour = round(_PROFILE_STEPS / horizon)
    return np.append(np.arange(math.ceil(horizon * per_hour - 1e-9)) / per_hour, horizon)


def admission_map(process: ScenarioProcess, shares: Array) -> AdmissionMap:
    chain, customers = process.chain, process.chain.queues.sum(axis=0)
    admitted = (chain.batch_law[: process.control.shape[1], None] * process.control).sum(axis=(0, 1))
    cells = chain.volunteers * (customers.max() + 1) + customers
    # The floor gives a cell that is never visited the plain mean of its states.
    weights = process.in_chain(shares) + 1e-30
    visits = np.bincount(cells, weights).reshape(-1, customers.max() + 1)
    return AdmissionMap(np.bincount(cells, weights * admitted).reshape(visits.shape) / visits, visits)


def admission_limits(adapter: Adapter, scenario: Scenario, profile: Profile) -> Array:
    """At each hour, the number on site below which the commonest batch is admitted, with the queues at their means.

    It is infinite where the batch is admitted whenever it fits. It is NaN for a policy that reads more than the
    counts.
    """
    layout, size = adapter.layout, 1 + int(np.argmax(batch_probabilities(scenario)))
    if layout.outlook or layout.briefing or layout.stock:
        return np.full(len(profile.hours), np.nan)
    most = crews(scenario)[0].cap or min(math.ceil(2 * offered_volunteers(scenario)) + 10 * size, 10_000)
    levels = max(most - size + 1, 1)
    rows = np.zeros((len(profile.hours), levels, layout.counts + 1), np.float32)
    rows[..., : layout.tasks] = profile.customers[:, None].round()
    rows[..., layout.volunteers], rows[..., layout.batch] = np.arange(levels), size
    rows[..., -1] = profile.hours[:, None]
    admits = adapter.probabilities(rows.reshape(-1, layout.counts + 1)[:, : layout.width]).reshape(-1, levels)
    if adapter.memory is not None:
        return np.full(len(profile.hours), np.nan)
    return np.where((admits == 1).all(axis=1), np.inf, admits.sum(axis=1))
