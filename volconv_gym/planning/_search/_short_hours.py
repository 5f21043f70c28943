"""The hours of a day that stay below the target even if everyone is admitted, and what would mend them."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.planning._search._items import AMPLE_ITEMS, with_more_items
from volconv_gym.planning._search._outcome import TOO_CLOSE_TO_CALL, Outcome, outcome_of
from volconv_gym.planning._search._simulator import Simulator
from volconv_gym.planning._search._staff import with_ample_staff
from volconv_gym.scenario import Scenario


class ShortHours(NamedTuple):
    """Each field has one entry for each hour of the day.

    Attributes:
        is_short: Whether some task is clearly below the target.
        items_would_do: Whether the hour is short, and would reach the target with ample items.
        staff_would_do: The same, with ample staff.
        both_would_do: The same, with ample items and ample staff.
    """

    is_short: Array
    items_would_do: Array
    staff_would_do: Array
    both_would_do: Array


def short_hours(simulator: Simulator, everyone: Outcome) -> ShortHours | None:
    """Takes the outcome of admitting everyone. It is ``None`` without a target, or without shares by the hour."""
    target = simulator.target
    if target is None or not np.isfinite(everyone.report.on_time_by_hour).any():
        return None
    is_short = _hours_below(target, everyone, by_errors=TOO_CLOSE_TO_CALL)
    if not (is_short.any() and everyone.report.out_of_stock):
        # Only staff can be lacking, so there is nothing to simulate.
        return ShortHours(is_short, np.zeros_like(is_short), staff_would_do=is_short, both_would_do=is_short)

    def mended_in(scenario: Scenario) -> Array:
        outcome = outcome_of(simulator.on(scenario), everyone.rule, simulator.rough_share)
        return np.asarray(is_short & ~_hours_below(target, outcome))

    staffed = with_ample_staff(simulator)
    return ShortHours(
        is_short,
        items_would_do=mended_in(with_more_items(simulator.scenario, AMPLE_ITEMS)),
        staff_would_do=mended_in(staffed),
        both_would_do=mended_in(with_more_items(staffed, AMPLE_ITEMS)),
    )


def _hours_below(target: float, outcome: Outcome, by_errors: float = 0.0) -> Array:
    """For each hour of the day, whether some task is below the target, by so many standard errors."""
    shares, errors = np.array(outcome.report.on_time_by_hour), np.array(outcome.report.stderr.on_time_by_hour)
    return np.asarray((shares + by_errors * errors < target).any(axis=0))
