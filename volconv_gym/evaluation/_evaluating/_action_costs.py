"""From the values of states to the cost of each action in an observation."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.envs import layout_of
from volconv_gym.exact import Chain, ScenarioChain


class ActionCosts:
    """An action costs its fee, and then the value of the state that it leads to.

    ``values`` has the axes of ``Solution.values``.

    Attributes:
        width: How many columns, from the front of an observation, are read.
        actions: How many actions there are.
    """

    def __init__(self, chain: Chain, values: Array) -> None:
        self._chain, self._values = chain, chain.flat(values)
        self.actions = len(chain.jumps)
        counts = len(chain.shape)
        self._count_columns, self._decision_column = list(range(counts)), counts
        if isinstance(chain, ScenarioChain):
            layout = layout_of(chain.scenario)
            crews = range(layout.counts)[layout.crew_columns] or [layout.volunteers]
            stock = [layout.counts] if layout.stock else []
            self._count_columns, self._decision_column = [*range(layout.tasks), *crews, *stock], layout.batch
        self.width = max(*self._count_columns, self._decision_column) + 1

    def __call__(self, rows: Array) -> Array:
        """A column of costs for each action. ``rows`` are observations, as integers."""
        states = rows[:, self._count_columns] @ self._chain.strides
        following, fees = self._chain.outcomes(states, rows[:, self._decision_column] - 1)
        return np.asarray(self._values[following] + fees)

    def are_possible(self, rows: Array) -> Array:
        """Which rows are observations that the env can show."""
        chain, counts, decisions = self._chain, rows[:, self._count_columns], rows[:, self._decision_column]
        is_possible = ((rows >= 0) & (rows == np.round(rows))).all(axis=1)
        is_possible &= (counts <= list(chain.table.counts.values())).all(axis=1)
        is_possible &= (decisions >= 1) & (decisions <= len(chain.decision_rates))
        if isinstance(chain, ScenarioChain) and chain.scenario.assigned:
            layout = layout_of(chain.scenario)
            on_site = rows[:, layout.volunteers]
            is_possible &= on_site == rows[:, layout.crew_columns].sum(axis=1)
            is_possible &= on_site <= (chain.scenario.volunteers.max_on_site or np.inf)
        return np.asarray(is_possible)
