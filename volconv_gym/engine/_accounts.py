"""Split each step of an env into the parts that other objectives pay: costs, volunteer-hours and late customers."""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine._sites import Sites
from volconv_gym.engine._steps import HOLD, RESTART


class StepParts(NamedTuple):
    """For each site, what its latest step brought. ``arrived`` and ``late`` have a column for each task."""

    volunteer_cost: Array
    volunteer_hours: Array
    arrived: Array
    late: Array


class Accounts:
    """Takes differences of the sites' running totals, so the kernels that step them need not know of objectives."""

    def __init__(self, sites: Sites, low_variance: bool) -> None:
        self._sites, self._low_variance = sites, low_variance
        self._settled = np.zeros_like(self._totals())

    def settle(self, commands: Array) -> StepParts:
        """Call it after each step of the sites. All parts are 0 for a site that only restarted or was held."""
        constants, totals, tasks = self._sites.world.constants, self._totals(), self._sites.layout.tasks
        has_stepped, has_restarted = (commands != RESTART) & (commands != HOLD), commands == RESTART
        change = (totals - self._settled) * has_stepped[:, None]
        self._settled = np.where(has_stepped[:, None], totals, self._settled)
        # A day's first step also pays for the wait before it. In the long run that wait counts for nothing.
        self._settled[has_restarted] = totals[has_restarted] if constants["horizon"][0] == math.inf else 0
        volunteer_hours, idle_hours, rejected = change[:, :3].T
        if self._low_variance:
            volunteer_hours, idle_hours = np.where(has_stepped, self._expected_hours(), 0.0)
        cost = (
            constants["volunteer_cost"] * volunteer_hours
            + constants["idle_cost"] * idle_hours
            + constants["rejection_cost"] * rejected
        )
        counts = change[:, 3:].astype(np.int64)
        return StepParts(cost, volunteer_hours, counts[:, :tasks], counts[:, tasks:])

    def _totals(self) -> Array:
        """By site: volunteer-hours, idle hours and rejections, and then each task's arrivals and late customers."""
        state, constants, tasks = self._sites.state, self._sites.world.constants, self._sites.layout.tasks
        arrived, is_open = state["arrived"][:, :tasks], state["now"] < constants["horizon"]
        # A customer is judged on leaving, or at closing.
        judged = np.where(is_open[:, None], arrived - state["queue"][:, :tasks], arrived)
        has_target = constants["target_wait"][:, :tasks] >= 0
        late = np.where(has_target, judged - state["on_time"][:, :tasks], 0)
        return np.column_stack(
            [state["volunteer_hours"], state["idle_hours"], state["rejected"], arrived, late]
        )

    def _expected_hours(self) -> Array:
        """Volunteer-hours and idle hours with the right mean: the numbers at the next batch ÷ the batch rate."""
        world, state = self._sites.world, self._sites.state
        idle = self._sites.who_serves().idle
        return np.asarray(np.stack([state["volunteers"], idle]) / world.periods["batch_rate"])
