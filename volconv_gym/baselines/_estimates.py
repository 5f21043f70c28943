"""Estimate rates from counts, and a new site's numbers from its observation.

Saved networks read ``site_features``, so neither they nor the default estimates may change without a new version of
the weight file.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array, InputError
from volconv_gym.engine import NEW_SITE_ROW, ObservationLayout
from volconv_gym.scenario import LARGEST_SITE_BATCH, SITE_NUMBERS

NEW_SITE_LAYOUT = ObservationLayout(2, totals=True)
BATCH_SIZES = np.arange(1, LARGEST_SITE_BATCH + 1)
# Each rate at a typical site, and as how many events that guess counts: about 1 ÷ the variance of its logarithm.
_ARRIVING, _SERVING, _GIVING_UP = ((16, 2.8), (1.3, 1)), ((9, 2.4), (4.6, 3.7)), ((1.4, 0.7), 2.8)
_BATCHES, _LEAVING = (1.5, 1.6), (0.25, 6.2)
_SHARES, _SHARES_WEIGHT = np.array([0.48, 0.26, 0.16, 0.1]), 10


def estimate_rates(
    events: ArrayLike, hours: ArrayLike, guess: ArrayLike = 1.0, weight: ArrayLike = 0.1
) -> Array:
    """Events per hour at risk, drawn towards a ``guess`` that counts as ``weight`` events. Arrays broadcast.

    This is the posterior mean under a gamma prior. It is positive and finite even when nothing has been seen.
    """
    return np.asarray(np.add(events, weight) / np.add(hours, np.divide(weight, guess)))


def named_columns(observations: ArrayLike) -> Any:
    rows = np.ascontiguousarray(observations, np.float32)
    if rows.shape[-1:] != (NEW_SITE_LAYOUT.width,):
        raise InputError(
            f"a new site's observation has {NEW_SITE_LAYOUT.width} columns; got the shape {rows.shape}"
        )
    return rows.view(NEW_SITE_ROW)[..., 0]


def estimate_sites(observations: ArrayLike, prior_weight: float = 1.0) -> Any:
    """What a new site's observation, or each of a batch, says about its numbers.

    Returns a NumPy record with ``arrival_rate``, ``service_rate``, ``patience``, ``holding_cost`` and ``lost_cost``
    by task, and ``batch_rate``, ``batch_weights`` (shares), ``stay`` and ``rejection_cost``. The costs are the true
    ones. Each rate is drawn towards a typical site's; ``prior_weight`` scales how strongly.
    """

    def rates(events: Array, hours: Array, prior: tuple[Any, Any]) -> Array:
        return estimate_rates(events, hours, prior[0], np.multiply(prior[1], prior_weight))

    seen = named_columns(observations)
    tasks, batches, site = seen["tasks"], seen["batches"].sum(axis=-1), np.empty(seen.shape, SITE_NUMBERS)
    site["arrival_rate"] = rates(tasks["arrived"], seen["hours"][..., None], _ARRIVING)
    site["service_rate"] = rates(tasks["served"], tasks["service_hours"], _SERVING)
    site["patience"] = 1 / rates(tasks["gave_up"], tasks["waiting_hours"], _GIVING_UP)
    site["batch_rate"] = rates(batches, seen["hours"], _BATCHES)
    site["batch_weights"] = rates(seen["batches"], batches[..., None], (_SHARES, _SHARES * _SHARES_WEIGHT))
    site["stay"] = 1 / rates(seen["left"], seen["volunteer_hours"], _LEAVING)
    for cost in ("holding_cost", "lost_cost", "rejection_cost"):
        site[cost] = seen[cost]
    return site


def site_features(observations: ArrayLike) -> Array:
    """The inputs of a ``site_network``, for a batch of a new site's observations. Each is of the order of 1.

    They set the head counts beside the estimated load, and give the logarithms of the estimates, of the costs, and of
    how much has been seen.
    """
    seen, site = named_columns(observations), estimate_sites(observations)
    tasks, queues, on_site, batch = seen["tasks"], seen["queue"], seen["volunteers"], seen["batch"]
    loads = site["arrival_rate"] / site["service_rate"]
    load, present = loads.sum(axis=1), queues.sum(axis=1)
    spread, mean_batch = np.sqrt(load + 1), (site["batch_weights"] * BATCH_SIZES).sum(axis=1)
    surpluses = np.column_stack(
        [on_site - load, on_site + batch - load, on_site - present, on_site - queues[:, 0]]
    )
    backlog = ((queues - loads) / site["service_rate"]).sum(axis=1)
    cost_of_waiting = site["holding_cost"] + site["lost_cost"] / site["patience"]
    ratios = [
        load / 3,
        loads / (2, 1),
        site["service_rate"] / (9, 2.4),
        site["patience"] / (0.7, 1.4),
        site["batch_rate"] / 1.5,
        site["stay"] / 4,
        (mean_batch / 1.9) ** 3,
        site["batch_rate"] * mean_batch * site["stay"] / (2.2 * (load + spread)),
        site["holding_cost"] / 1.4,
        site["lost_cost"] / 2.8,
        cost_of_waiting / (6, 4),
        (queues + 1) / (loads + 1),
    ]
    evidence = [seen["batches"].sum(axis=1), seen["left"], tasks["served"] / (10, 2), tasks["gave_up"]]
    return np.column_stack(
        [
            np.arcsinh(surpluses / spread[:, None]),
            np.arcsinh(backlog / spread),
            on_site / 4 - 1.5,
            batch - 2,
            batch == 1,
            3 * site["rejection_cost"] - 1.5,
            4 * site["rejection_cost"] / site["stay"] - 0.5,
            1.5 * np.log(np.column_stack(ratios).clip(0.02, 50)),  # a given site may have a cost of 0
            np.log1p(np.column_stack(evidence)) / 1.5 - 2,
        ]
    ).astype(np.float32)


FEATURES = site_features(np.zeros((1, NEW_SITE_LAYOUT.width))).shape[1]
