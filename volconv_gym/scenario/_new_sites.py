"""Version 1 of the generator of new sites, whose costs are known at opening and whose rates are not.

A site follows from its label alone, through SHAKE-128, so no library's random numbers enter. Nothing here may change
without a new env id.
"""

import math
from collections.abc import Iterator, Sequence
from hashlib import shake_128
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.scenario._derived import batch_probabilities, service_order, service_rates
from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._keys import BASIC_KEYS
from volconv_gym.scenario._model import Scenario
from volconv_gym.scenario._requirements import require, require_keys

NEW_SITES = "new_sites"
GENERATOR_VERSION = 1
SITE_BATCHES, LARGEST_SITE_BATCH = 100, 4
_TASKS, _QUEUE_CAP, _ON_SITE_CAP = ("quick", "slow"), 25, 24
_BY_TASK = ("arrival_rate", "service_rate", "patience", "holding_cost", "lost_cost")
# All that differs between sites.
SITE_NUMBERS = np.dtype(
    [(name, np.float64, len(_TASKS)) for name in _BY_TASK]
    + [(name, np.float64) for name in ("batch_rate", "stay", "rejection_cost")]
    + [("batch_weights", np.float64, LARGEST_SITE_BATCH)]
)
_DRAWS, _STREAM_WORDS = 14, 2
# The factors on a site's numbers that make each shifted set. Stored scores name these, so they never change.
SHIFTS: dict[str, dict[str, float]] = {
    # As many volunteer-hours are offered as before.
    "short_stays": {"stay": 1 / 5, "batch_rate": 5},
    "impatient_customers": {"patience": 1 / 10},
    "many_volunteers": {"batch_rate": 4},
}


def draw_sites(labels: Sequence[str], shift: str | None = None) -> tuple[Array, Array]:
    """For each label, a site's numbers, and the two words that seed its volunteers and its customers."""
    texts = (f"volconv new site {GENERATOR_VERSION}: {label}".encode() for label in labels)
    digests = b"".join(shake_128(text).digest(8 * (_STREAM_WORDS + _DRAWS)) for text in texts)
    words = np.frombuffer(digests, "<u8").reshape(len(labels), -1)
    draws = iter((words[:, _STREAM_WORDS:] >> np.uint64(11)).T / 2**53)

    def uniform(low: float, high: float) -> Array:
        return np.asarray(low + (high - low) * next(draws))

    def log_uniform(*ranges: tuple[float, float]) -> Array:
        return np.exp([uniform(math.log(low), math.log(high)) for low, high in ranges]).T

    load, stay, supply = log_uniform((1, 10), (2, 8), (1.25, 4)).T
    quick_share, service_rate = uniform(0.3, 0.9), log_uniform((4, 20), (1, 6))
    weights = uniform(0.2, 1)[:, None] ** np.arange(LARGEST_SITE_BATCH)
    mean_batch = weights @ np.arange(1, LARGEST_SITE_BATCH + 1) / weights.sum(axis=1)
    drawn = {
        "arrival_rate": np.column_stack([quick_share, 1 - quick_share]) * load[:, None] * service_rate,
        "service_rate": service_rate,
        "patience": log_uniform((0.25, 2), (0.5, 4)),
        "holding_cost": log_uniform((0.5, 4), (0.5, 4)),
        "lost_cost": log_uniform((1, 8), (1, 8)),
        "batch_rate": (load + np.sqrt(load)) * supply / (mean_batch * stay),
        "stay": stay,
        "rejection_cost": uniform(0, 1),
        "batch_weights": weights,
    }
    numbers = np.empty(len(labels), SITE_NUMBERS)
    for name, values in drawn.items():
        numbers[name] = values.round(5)  # the last bits of exp differ between machines
    if shift is not None:
        for name, factor in SHIFTS[shift].items():
            numbers[name] *= factor
    return numbers, words[:, :_STREAM_WORDS]


def site_scenario(numbers: Any) -> Scenario:
    """The scenario of one record of ``SITE_NUMBERS``."""
    tasks: list[dict[str, Any]] = [
        {"name": name, "max_queue": _QUEUE_CAP} | {key: float(numbers[key][index]) for key in _BY_TASK}
        for index, name in enumerate(_TASKS)
    ]
    for task in tasks:
        task["patience"] = task["patience"] if task["patience"] < math.inf else None
    volunteers = {
        "arrival_rate": float(numbers["batch_rate"]),
        "batch_weights": numbers["batch_weights"].tolist(),
        "stay": {"distribution": "exponential", "mean": float(numbers["stay"])},
        "holding_cost": 1,
        "rejection_cost": float(numbers["rejection_cost"]),
        "max_on_site": _ON_SITE_CAP,
    }
    return Scenario(name="new site", priority=_TASKS, tasks=tasks, volunteers=volunteers)


def site_numbers(scenario: Scenario) -> Array:
    """A given site's record. What no observation shows must be as at every drawn site, or it is refused."""
    require(scenario, "shared", "steady", "exact", "volunteers", by="a new site", otherwise="give another")
    require_keys(scenario, BASIC_KEYS | {"tasks.patience"}, by="a new site", otherwise="give another")
    if fixes := list(_misfits(scenario)):
        raise ScenarioError(
            f"{scenario.name!r} differs from the drawn sites in what a policy cannot see; {', '.join(fixes)}."
        )
    numbers = np.zeros((), SITE_NUMBERS)
    volunteers, shares = scenario.volunteers, batch_probabilities(scenario)
    for key in _BY_TASK:
        values = [getattr(task, key) for task in scenario.tasks]
        numbers[key] = [math.inf if value is None else value for value in values]
    numbers["service_rate"] = service_rates(scenario)
    numbers["batch_rate"], numbers["rejection_cost"] = volunteers.arrival_rate, volunteers.rejection_cost
    numbers["stay"], numbers["batch_weights"][: len(shares)] = volunteers.stay.mean, shares
    return numbers


def _misfits(scenario: Scenario) -> Iterator[str]:
    if len(scenario.tasks) != len(_TASKS):
        yield f"give it {len(_TASKS)} tasks"
    elif service_order(scenario) != [0, 1]:
        yield f"set priority = {[task.name for task in scenario.tasks]}"
    if len(batch_probabilities(scenario)) > LARGEST_SITE_BATCH:
        yield f"give volunteers.batch_weights at most {LARGEST_SITE_BATCH} sizes"
    yield from (f"remove {key}" for key in ("collaborative", "staff") if getattr(scenario, key))
    fixed: list[tuple[str, Any, dict[str, int]]] = [
        (f"tasks.{task.name}", task, {"max_queue": _QUEUE_CAP, "waiting_cost": 0}) for task in scenario.tasks
    ]
    fixed.append(
        ("volunteers", scenario.volunteers, {"max_on_site": _ON_SITE_CAP, "holding_cost": 1, "idle_cost": 0})
    )
    for place, table, values in fixed:
        yield from (
            f"set {place}.{key} = {value}" for key, value in values.items() if getattr(table, key) != value
        )


# Any site stands for the shape that all share.
SITE_SHAPE = site_scenario(draw_sites(["shape"])[0][0])
