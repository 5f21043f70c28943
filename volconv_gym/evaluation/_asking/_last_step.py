"""The cost and the hours of each step of a simulation, for a policy whose wrappers read the reward or ``info``."""

import numpy as np

from volconv_gym._support import Array

# The keys of a step's `info`. Its reward is minus its cost.
LAST_STEP = np.dtype([("cost", np.float64), ("hours", np.float64)])


class StepMeter:
    """Follows the running totals of simulated sites from one decision to the next."""

    def __init__(self, runs: int, is_day: bool) -> None:
        self._is_day, self._has_started = is_day, False
        self._totals = np.zeros(runs, LAST_STEP)
        self._last_step = np.zeros(runs, LAST_STEP)

    def read(self, state: Array) -> Array:
        """The cost and the hours of each site's last step. A run that has finished repeats its final step."""
        totals = np.empty_like(self._totals)
        totals["cost"], totals["hours"] = state["cost"], state["now"]
        if self._has_started:
            has_moved = totals["hours"] > self._totals["hours"]
            for key in ("cost", "hours"):
                np.subtract(totals[key], self._totals[key], out=self._last_step[key], where=has_moved)
        # As in the env, a day's first step also pays for the wait before the first batch.
        if self._has_started or not self._is_day:
            self._totals = totals
        self._has_started = True
        return self._last_step.copy()
