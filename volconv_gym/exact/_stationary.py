"""Where one policy keeps the chain, and what that costs, with a guarantee.

A small residual proves nothing about time shares when two regimes seldom meet. So shares from an iterative
solve count only if they give a cost within the bounds that the policy's values prove, as in ``_optimize``.
Otherwise the states are eliminated one by one, which needs no such proof.
"""

import math
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import LinearSolver, Stencil, Values
from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._bounds import Bounds, gap_that_settles, residual_and_bounds
from volconv_gym.exact._chain import Chain

# Each refinement of the values gains this factor at most, so that together they span all floating-point numbers.
_GAIN_PER_REFINEMENT, _MOST_REFINEMENTS = 1e-10, 60
# As shares of a cost to beat. Most policies are shown to miss it by rough values.
_ROUGH_TOLERANCES = (2e-3, 1e-4)
_ERLANG_STAGES = 100


class NoSingleLongRunError(ConvergenceError):
    """Chance decides in which of several closed sets of states a policy ends up."""


class Occupancy(NamedTuple):
    """The share of time in each state: in the long run or, with a discount rate, from the start.

    ``start_effect`` bounds how far the start moves the total cost; it is infinite where unknown.
    """

    shares: Array
    start_effect: float


class Process:
    """A chain without a horizon, under one policy.

    Attributes:
        cost: The cost per hour in each state: the chain's own, unless another is given.
    """

    def __init__(self, chain: Chain, control: Array, cost: Array | None = None) -> None:
        self.chain, self.control = chain, control
        self.cost = chain.cost_rate(control) if cost is None else cost
        self.start, self.recurrent, self.lattice = chain.start, chain.recurrent, chain.lattice

    def matrix(self, discount_rate: float) -> Stencil:
        """αI − Q."""
        return self.chain.matrix(self.control, discount_rate)

    def in_chain(self, shares: Array) -> Array:
        """The process's time shares, as those of the chain's states."""
        return shares

    def system(self, discount_rate: float) -> tuple[Stencil, LinearSolver]:
        """αI − Q, and a solver for it. All the time is spent in the states that the solver's anchor leads to."""
        matrix = self.matrix(discount_rate)
        anchor = self.start if discount_rate else self._recurring_state(matrix)
        return matrix, LinearSolver(self.lattice, anchor, self.chain.slowest_rate + discount_rate)

    def _recurring_state(self, matrix: Stencil) -> int:
        if self.recurrent is not None:
            return self.recurrent
        first, *others = islice(matrix.closed_classes(matrix.reachable_from(self.start)), 2)
        if others:
            raise NoSingleLongRunError(
                "this policy has no single long run: by chance, it ends up in one of several sets "
                f"of states that it never leaves, such as those around {self.chain.describe(first)} and "
                f"{self.chain.describe(others[0])}. Give a discount_rate, or use simulate."
            )
        return first


def occupancy(process: Process, discount_rate: float = 0.0, advance: Advance = unwatched) -> Occupancy:
    """Time shares whose cost is right to ``RELATIVE_GAP``. Raises ``ConvergenceError`` if there are none."""
    matrix, solver = process.system(discount_rate)
    is_visited = matrix.reachable_from(solver.anchor)
    reason = "its linear systems are too ill-conditioned"
    if not solver.prefers_elimination:
        cost = process.cost
        if np.ptp(cost[is_visited]) == 0:  # any shares would give this cost, so prove the head count instead
            cost = np.asarray(sum(np.indices(process.lattice.shape, np.float64, sparse=True))).ravel()
        with suppress(ConvergenceError):
            closed = matrix.within(is_visited)
            values, bounds = _values(process, solver, closed, cost, is_visited, discount_rate)
            advance(1 / 2)
            reason = f"its cost is only known to lie between {bounds.describe(discount_rate)}"
            for shares in solver.time_shares(closed, is_visited, discount_rate) if bounds.are_tight else ():
                if bounds.certify(float((shares * cost).sum())):
                    if not is_visited[process.start]:
                        return Occupancy(shares, math.inf)
                    return Occupancy(shares, abs((shares * values.above(process.start)).sum()))
    if not solver.can_eliminate:
        raise ConvergenceError(
            f"this policy has no exact result here: {reason}. It may keep the site in one of two regimes "
            "for a very long time. Lower the caps, or use simulate."
        )
    try:
        shares = solver.eliminated_shares(matrix, is_visited, discount_rate)
    except ConvergenceError as failure:
        raise ConvergenceError(f"under this policy {failure}. Lower the caps, or use simulate.") from None
    mean_cost = float(shares @ process.cost)
    # This raises if costs and gains cancel, which is the one way in which elimination can lose digits.
    gap_that_settles(mean_cost, mean_cost, process.cost[is_visited], lambda: True)
    return Occupancy(shares, math.inf)


def cost_unless_above(process: Process, guess: Values | None, bar: float) -> tuple[float, Values | None]:
    """The long-run cost, or a lower bound on it that is above ``bar``; and values as a ``guess`` for a like policy."""
    matrix, solver = process.system(0.0)
    if not solver.prefers_elimination:
        is_visited = matrix.reachable_from(solver.anchor)
        with suppress(ConvergenceError):
            closed = matrix.within(is_visited)
            values, bounds = _values(process, solver, closed, process.cost, is_visited, 0.0, guess, bar)
            if bounds.lower > bar:
                return bounds.lower, None
            if bounds.are_tight:
                return bounds.middle, values
    return float((occupancy(process).shares * process.cost).sum()), None


def costs_less_than(process: Process, bar: float, discount_rate: float = 0.0) -> bool:
    """Whether a quick solve proves that the mean cost per hour is below ``bar``."""
    try:
        matrix, solver = process.system(discount_rate)
        is_visited = matrix.reachable_from(solver.anchor)
        if solver.prefers_elimination:
            return bool(solver.eliminated_shares(matrix, is_visited, discount_rate) @ process.cost < bar)
        values = Values.of(solver.values(matrix.within(is_visited), process.cost * is_visited, bar / 2))
    except ConvergenceError:
        return False
    return (
        residual_and_bounds(values, matrix, process.cost, discount_rate, process.start, is_visited)[1].upper
        < bar
    )


def discounted_values(process: Process, discount_rate: float, cost: Array | None = None) -> Array:
    """The discounted cost from every state, right to ``RELATIVE_GAP``.

    ``cost`` replaces the process's own cost per hour.
    """
    matrix, solver = process.system(discount_rate)
    cost = process.cost if cost is None else cost
    values, bounds = _values(process, solver, matrix, cost, np.ones(len(cost), bool), discount_rate)
    if not bounds.are_tight:
        raise ConvergenceError(
            f"this policy's discounted cost is only known to lie between {bounds.describe(discount_rate)}. "
            "Lower the caps, or discount more."
        )
    return bounds.discounted_costs(values, discount_rate)


def mean_cost_at_first(process: Process, hours: float, stages: int = _ERLANG_STAGES) -> float:
    """The mean cost per hour of a run from the start that lasts about ``hours``: so many exponential ``stages``."""
    rate, in_stage, total = stages / hours, process.cost, 0.0
    for _ in range(stages):
        # From each state, the mean cost per hour in the next stage is that of this stage from where it ends.
        in_stage = rate * discounted_values(process, rate, in_stage)
        total += in_stage[process.start]
    return float(total / stages)


def _values(
    process: Process,
    solver: LinearSolver,
    matrix: Stencil,
    cost: Array,
    is_visited: Array,
    discount_rate: float,
    guess: Values | None = None,
    bar: float = math.inf,
) -> tuple[Values, Bounds]:
    """Refine a policy's values until their bounds on its cost are tight, lie above ``bar``, or stop closing in."""
    values, previous_gap = guess or Values.of(np.zeros(len(cost))), math.inf
    for refinement in range(_MOST_REFINEMENTS):
        residual, bounds = residual_and_bounds(values, matrix, cost, discount_rate, process.start, is_visited)
        if bounds.gap <= bounds.enough / 2 or bounds.lower > bar or bounds.gap > previous_gap / 2:
            break
        tolerance = max(0.1 * bounds.enough, _GAIN_PER_REFINEMENT * bounds.gap)
        if bar < math.inf and refinement < len(_ROUGH_TOLERANCES):
            tolerance = max(tolerance, min(_ROUGH_TOLERANCES[refinement] * abs(bar), 0.05 * bounds.gap))
        values = values.corrected(solver.values(matrix, residual * is_visited, tolerance), is_visited)
        previous_gap = bounds.gap
    return values, bounds
