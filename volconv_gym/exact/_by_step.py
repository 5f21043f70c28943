"""Discounting by the step, as RL does it, where a step runs from one decision to the next.

With a factor γ for each step, it is as if each decision ended the episode with the chance 1 − γ. So if decisions come
at the rate ν, the cost from just after one solves the ordinary discounted equation, with γν in place of ν and the
discount rate (1 − γ)ν.
"""

from numbers import Real

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.exact._chain import Chain
from volconv_gym.exact._optimize import Problem
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._scenario_totals import totals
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
        self._step_rate = float(chain.decision_rates.sum())
        self._chain = chain.with_decisions(rates=gamma * chain.decision_rates)
        self.discount_rate = (1 - gamma) * self._step_rate

    def optimal_control(self) -> Array:
        return Problem(self._chain, self.discount_rate).policy_iteration().control

    def costs_after_decision(self, control: Array) -> Array:
        """The expected discounted cost from each state, once its decision has been carried out."""
        return discounted_values(Process(self._chain, control), self.discount_rate)

    def first_states(self, cost: Array | None = None) -> Array:
        """The chance that an episode's first decision finds each state, closely enough for the mean of ``cost``.

        Those are the time shares of a chain without decisions, discounted at their rate.
        """
        chain = self._chain.with_decisions(rates=0 * self._chain.decision_rates)
        return occupancy(Process(chain, chain.fits, cost), self._step_rate).shares

    def episode_cost(self, control: Array, costs_after_decision: Array) -> float:
        """The expected discounted cost of an episode."""
        chain, states = self._chain, np.arange(self._chain.size)
        before_decision = np.zeros(chain.size)
        for decision, share in enumerate(chain.decision_rates / chain.decision_rates.sum()):
            following, fees = chain.outcomes(states, np.array([decision]))
            for option, costs in enumerate((fees + costs_after_decision[following]).T):
                before_decision += share * chain.chance(control, option, decision) * costs
        return float(self.first_states(before_decision) @ before_decision)


def pareto_front(chain: ScenarioChain, gamma: float, tolerance: float) -> list[Array]:
    """An episode's expected return, as minus (customers' cost, volunteers' cost), at each corner."""
    by_step, period = ByStep(chain, gamma), chain.period
    # From the empty site the cost is that of the wait for the first batch, which an episode does not pay, and γ ×
    # the episode's. All of these are α × the discounted cost.
    waiting = totals(chain.in_period(period._replace(batch_rate=0.0)), chain.fits, by_step.first_states())
    free_wait = (1 - gamma) * np.array(cost_parts(chain.scenario, waiting))
    trade_off = TradeOff(
        chain.in_period(period._replace(batch_rate=gamma * period.batch_rate)), by_step.discount_rate
    )
    corners = np.array(trade_off.frontier(tolerance, unpaid=free_wait[0]))[:, ::-1]
    return list((free_wait - corners) / (gamma * by_step.discount_rate))
