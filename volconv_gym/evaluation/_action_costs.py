"""From the values of states to the cost of each action at the door."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.envs import layout_of
from volconv_gym.scenario import Scenario, crews


class ActionCosts:
    """The cost of each action at the door: v(x, y) + K·B for rejecting, and v(x, y + B) for admitting.

    ``values`` is v, with the axes of ``Solution.values``.
    """

    def __init__(self, scenario: Scenario, values: Array) -> None:
        layout, self._fee = layout_of(scenario), scenario.volunteers.rejection_cost
        self._values, self._on_site, self._batch = values.flatten(), layout.volunteers, layout.batch
        self._crews = layout.crew_columns if layout.crews else slice(layout.volunteers, layout.volunteers + 1)
        strides = np.cumprod([1, *values.shape[:0:-1]])[::-1]
        self._crew_strides = strides[layout.tasks :]
        self._strides = np.zeros(layout.counts, np.int64)
        self._strides[: layout.tasks] = strides[: layout.tasks]
        self._strides[self._crews] = self._crew_strides
        self._crew_caps = np.array([crew.cap for crew in crews(scenario)])
        self._max_on_site = scenario.volunteers.max_on_site or self._crew_caps.sum()
        self.actions = layout.actions

    def __call__(self, rows: Array) -> Array:
        """A column of costs for each action. Each of ``rows`` holds the head counts of an observation, as integers."""
        states, sizes = rows @ self._strides, rows[:, self._batch, None]
        fits_in_crew = rows[:, self._crews] + sizes <= self._crew_caps
        fits_on_site = rows[:, self._on_site, None] + sizes <= self._max_on_site
        # A batch that does not fit is rejected, whatever the action.
        moves = np.zeros((len(rows), self.actions), np.int64)
        moves[:, 1:] = np.where(fits_in_crew & fits_on_site, sizes * self._crew_strides, 0)
        fees = np.where(moves == 0, self._fee * sizes, 0.0)
        return np.asarray(self._values[states[:, None] + moves] + fees)
