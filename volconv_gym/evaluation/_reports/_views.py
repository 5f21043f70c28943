"""What a policy does, summarized for figures."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking import Adapter
from volconv_gym.exact import Process
from volconv_gym.models import columns_of
from volconv_gym.scenario import Scenario, batch_probabilities, crews, offered_volunteers

_PROFILE_STEPS = 48


class Choices(NamedTuple):
    """What a policy does where. Each array's last axis has an entry for each state, or for each simulated step.

    Attributes:
        counts: The value of each count, by its name.
        time: The share of the time.
        chances: For the decisions that have the same options, by the names of those, the chance of each option.
    """

    counts: dict[str, Array]
    time: Array
    chances: dict[tuple[str, ...], Array]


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


def choices_of(process: Process, shares: Array) -> Choices:
    """Where several decisions have the same options, as batches of different sizes do, each counts by its rate."""
    chain, chances = process.chain, dict[tuple[str, ...], Array]()
    for decision, options in enumerate(columns_of(chain.table).options):
        by_option = [chain.chance(process.control, option, decision) for option in range(len(options))]
        weighted = np.float32(chain.decision_rates[decision]) * np.array(by_option, np.float32)
        chances[options] = chances.get(options, 0) + weighted
    counts = chain.counts_in(np.arange(chain.size)).T.astype(np.int32)
    return Choices(dict(zip(chain.table.counts, counts, strict=True)), process.in_chain(shares), chances)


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
