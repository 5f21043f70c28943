"""Check that a model was trained on a layout's raw columns.

The number of columns proves nothing: a stack of two observations is as wide as one observation with the outlook. So
the checks read the bounds of the model's space, and the last observation that Stable-Baselines3 stored with it.
"""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import observation_space, upgraded_space
from volconv_gym.evaluation._asking._stored import are_counts, attached_scaler, is_from_sb3
from volconv_gym.scenario import Scenario

_UNBOUNDED = 1e30


def first_fault(model: Any, layout: ObservationLayout, scenario: Scenario) -> str | None:
    """A clause that says why a model of the layout's width does not read that layout, or ``None``."""
    found = _Evidence(model, layout, scenario)
    return (
        _inputs_were_counts(found)
        or _bounds_are_those_of_counts(found)
        or _is_one_frame(found)
        or _head_counts_fit(found)
        or _hour_fits(found)
        or _outlook_and_briefing_fit(found)
        or _stock_fits(found)
    )


class _Evidence:
    """What a model shows of its training, beside the layout that it is tried against.

    Attributes:
        low, high: The bounds of the model's space.
        ours: The upper bounds that the layout has on this scenario.
        has_one_bound: Whether all columns share their upper bound, which then tells nothing about any of them.
        inputs: The last rows that the model was shown; there may be none.
        observations: The last rows that its env gave, before any ``VecNormalize``; there may be none.
    """

    def __init__(self, model: Any, layout: ObservationLayout, scenario: Scenario) -> None:
        self.model, self.layout, self.scaler = model, layout, attached_scaler(model)
        space = observation_space(scenario, layout)
        self.low = getattr(model.observation_space, "low", space.low)
        self.high = getattr(upgraded_space(model.observation_space), "high", space.high)
        self.ours = space.high
        self.has_one_bound = (self.high == self.high[0]).all()
        self.is_unbounded = (self.low < -_UNBOUNDED).all()
        self.inputs = self.observations = self._stored("_last_obs")
        if self.scaler or not len(self.inputs):
            self.observations = self._stored("_last_original_obs")

    def _stored(self, name: str) -> Array:
        rows = getattr(self.model, name, None)
        if isinstance(rows, np.ndarray) and rows.shape[1:] == (self.layout.width,):
            return rows
        return np.zeros((0, self.layout.width))

    def has_our_bound(self, column: int) -> bool:
        return bool(self.high[column] == self.ours[column])

    def fault_unless(self, fits: Any) -> str | None:
        """For the checks that find columns of another meaning."""
        if fits:
            return None
        bounds = ", ".join(f"{bound:g}" if bound < _UNBOUNDED else "none" for bound in self.high)
        return f"its columns, with the caps [{bounds}], are another env's and not {self.layout}"


def _inputs_were_counts(found: _Evidence) -> str | None:
    # The last of these columns may be another env's hour, which a later check names.
    if found.scaler or are_counts(found.inputs[:, : found.layout.counts - 1]):
        return None
    return "the last observation that it saw does not hold whole counts, so its inputs were normalized or rescaled"


def _bounds_are_those_of_counts(found: _Evidence) -> str | None:
    low, high, layout = found.low, found.high, found.layout
    if found.is_unbounded:
        if is_from_sb3(found.model) and not (len(found.inputs) or found.scaler):
            return "its space has no bounds, as after normalizing"
        return None
    has_odd_common_bound = found.has_one_bound and high[0] < _UNBOUNDED and (high != found.ours).any()
    may_be_rescaled = has_odd_common_bound and not len(found.inputs)
    if may_be_rescaled or low[: layout.tasks + 1].any() or not are_counts(high[: layout.counts - 1]):
        return f"its space, from {low.min():g} to {high.max():g}, is not one of raw counts"
    return None


def _is_one_frame(found: _Evidence) -> str | None:
    high = found.high
    if found.is_unbounded or found.has_one_bound or np.array_equal(high, found.ours):
        return None
    for frames in range(2, len(high) // 3 + 1):
        by_column, by_frame = np.repeat(high[::frames], frames), np.tile(high[: len(high) // frames], frames)
        if np.array_equal(high, by_column) or np.array_equal(high, by_frame):
            return f"its space is a stack of {frames} frames"
    return None


def _head_counts_fit(found: _Evidence) -> str | None:
    """They are whole and within their bounds, a batch is smaller than the site, and the crews add up."""
    layout, rows, high = found.layout, found.observations, found.high
    fits: Any = are_counts(rows[:, : layout.counts]) and (rows <= high).all()
    if layout.crews:
        fits &= np.array_equal(rows[:, layout.volunteers], rows[:, layout.crew_columns].sum(axis=1))
    if not found.has_one_bound:
        fits &= found.has_our_bound(layout.batch) or high[layout.batch] < high[layout.volunteers]
        if layout.crews:
            fits &= high[layout.volunteers] <= high[layout.crew_columns].sum()
    return found.fault_unless(fits)


def _hour_fits(found: _Evidence) -> str | None:
    """An hour is a whole number only at the horizon."""
    layout = found.layout
    if not layout.hour:
        return None
    hours = found.observations[:, layout.counts]
    if len(hours):
        return found.fault_unless(not are_counts(hours) or (hours == found.high[layout.counts]).all())
    return found.fault_unless(
        found.has_one_bound or found.has_our_bound(layout.counts) or found.has_our_bound(layout.batch)
    )


def _outlook_and_briefing_fit(found: _Evidence) -> str | None:
    """These columns count volunteers, so they have the bound of y."""
    layout = found.layout
    if not (layout.outlook or layout.briefing):
        return None
    bounds = found.high[layout.counts + layout.hour : layout.width - layout.stock]
    return found.fault_unless((bounds == found.high[layout.volunteers]).all())


def _stock_fits(found: _Evidence) -> str | None:
    """Items are whole. If their bound is another, the column must be no hour, briefing or batch either."""
    layout, items = found.layout, found.observations[:, -1]
    if not layout.stock:
        return None
    if found.has_one_bound or found.has_our_bound(-1):
        return found.fault_unless(are_counts(items))
    is_no_hour = len(items) > 0 and are_counts(items)
    is_no_briefing = found.high[-1] != found.high[layout.volunteers]
    return found.fault_unless(is_no_hour and is_no_briefing and found.has_our_bound(layout.batch))
