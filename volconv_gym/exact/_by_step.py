"""Discounting by the step, as RL does it, where a step runs from one batch to the next.

With a factor γ for each step, it is as if each batch ended the episode with the chance 1 − γ. So the cost from just
after a decision solves the ordinary discounted equation, with the batch rate γν and the discount rate (1 − γ)ν.
"""

from numbers import Real

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.exact._optimize import Problem
from volconv_gym.exact._stationary import Process, discounted_values, occupancy
from volconv_gym.exact._totals import cost_parts
from volconv_gym.exact._trade_off import TradeOff


def checked_gamma(gamma: float) -> float:
    """The discount factor as a float, or an ``InputError``."""
    if not (isinstance(gamma, Real) and 0 < gamma < 1):
        raise InputError(
            f"gamma must lie above 0 and below 1; got {gamma!r}. Without a discount the return is infinite, "
            "so use the cost per hour from evaluate or frontier"
        )
    return float(gamma)


class ByStep:
    """A steady chain, discounted by ``gamma`` for each step."""

    def __init__(self, chain: Chain, gamma: float) -> None:
        self._gamma, self._batch_rate = gamma, chain.periods[0].batch_rate
        self._chain = chain.with_batch_rate(gamma * self._batch_rate)
        self._discount_rate = (1 - gamma) * self._batch_rate

    def optimal_control(self) -> Control:
        return Problem(self._chain, self._discount_rate).policy_iteration().control

    def costs_after_decision(self, control: Control) -> Array:
        """The expected discounted cost from each state, once the batch at the door has been dealt with."""
        return discounted_values(Process(self._chain, control), self._discount_rate)

    def first_states(self) -> Array:
        """The chance that an episode's first batch finds each state."""
        return occupancy(self._before_first_batch(), self._batch_rate).shares

    def pareto_front(self, tolerance: float) -> list[Array]:
        """An episode's expected return, as minus (customers' cost, volunteers' cost), at each corner."""
        corners = np.array(TradeOff(self._chain, self._discount_rate).frontier(tolerance))[:, ::-1]
        # From the empty site the cost is that of the wait for the first batch, which an episode does not pay, and γ ×
        # the episode's.
        waiting = self._before_first_batch().totals(self.first_states())
        free_wait = np.array(cost_parts(self._chain.scenario, waiting)) / self._batch_rate
        return list((free_wait - corners / self._discount_rate) / self._gamma)

    def _before_first_batch(self) -> Process:
        """Discounted at the batch rate, its time shares are the state at the first batch."""
        chain = self._chain.with_batch_rate(0.0)
        return Process(chain, Control(np.zeros(chain.fits.shape), chain.working))
