"""The optimal stationary policy, by policy iteration or modified policy iteration.

Both stop on the guarantee of ``_bounds``, with the residual ``r = min over actions of (cost + Q v − α v)``. The optimal
cost lies between those bounds, and so does the cost of the policy that attains the minimum. Because the test is on the
bounds, tied actions cannot cause a cycle.

For a run from the start, min r need only cover the states that some policy can reach, and max r only those that this
policy reaches. That is how a model is solved whose long-run cost differs from state to state.
"""

import math
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import LinearSolver, States, Stencil, Tiled, Values
from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._bounds import RELATIVE_GAP, Bounds, residual_and_bounds
from volconv_gym.exact._chain import Chain

_MOST_POLICY_ITERATIONS = 200
# As shares of the slowest and of the fastest rate.
_DAMPING, _LEAST_DAMPING = 1e-5, 1e-14
# Two options are tied if the better one saves less per hour than so many times the gap that settles the cost.
_TIE = 100
_MPI_SWEEPS = 200
_MOST_MPI_ITERATIONS = 20_000
# A smaller chain gains too little from single precision to pay for compiling the solver twice.
_LARGE_CHAIN = 20_000
_AFTER_A_STALL = "The queues may be too long, or the rates too far apart: lower the caps, or use simulate."
_TWO_REGIMES = "A run seems to stay in one of two regimes for too long to weigh them. Give a discount_rate."
_ALL = slice(None)


class Iterate(NamedTuple):
    """A policy, and the bounds on the cost per hour (α × the discounted cost) that some values give.

    Attributes:
        residual: r minus its median: what the values must still explain.
        bounded: The states from which the bounds hold.
    """

    chain: Chain
    control: Array
    matrix: Stencil
    values: Values
    residual: Array
    bounds: Bounds
    bounded: States


class Problem(NamedTuple):
    """What to optimize.

    Attributes:
        reallocate: Gives the chain that is best for some values, if the rates are chosen too.
        advance: Hears how far the bounds have closed in.
    """

    chain: Chain
    discount_rate: float
    reallocate: Callable[[Values], Chain] | None = None
    advance: Advance = unwatched

    def policy_iteration(self, start: Values | None = None) -> Iterate:
        """From the policy that is best for the values ``start``, if they are given."""
        chain, tolerance = self.chain, math.inf
        current = self._first_guess() if start is None else self._improve(start)
        anchor = chain.start if self.discount_rate or chain.recurrent is None else chain.recurrent
        solver = LinearSolver(chain.lattice, anchor, chain.slowest_rate + self.discount_rate)
        # A policy can trap the chain for ages away from where it ends up, which makes its values
        # astronomical. A faint damping of the change bounds it, and moves no solution.
        damping = _DAMPING * chain.slowest_rate
        least_damping = min(damping, _LEAST_DAMPING * current.matrix.diagonal.max())
        # Large solves wait on memory, so they use single-precision rates for as long as the bounds close
        # in. Each round's residual is exact, and corrects what the last one missed.
        is_large = chain.size >= _LARGE_CHAIN and not solver.prefers_elimination
        precision: type = np.float32 if is_large else np.float64
        damped = Stencil.blank(current.matrix.offsets, chain.size, precision)
        for _ in range(_MOST_POLICY_ITERATIONS):
            # An early policy is about to be replaced, so rough values will do.
            tolerance = min(0.1 * tolerance, 1e-2 * current.bounds.gap)
            if tolerance < 100 * current.bounds.enough:
                tolerance = 0.3 * current.bounds.enough
            if damped.rates.dtype != precision:
                damped = Stencil.blank(current.matrix.offsets, chain.size, precision)
            change = self._change(solver, damped, current, tolerance, self.discount_rate + damping)
            previous = current.bounds
            current = self._improve(current.values.corrected(change, current.bounded), current)
            if current.bounds.are_tight:
                return current
            if current.bounds.gap >= previous.gap:
                precision = np.float64
            if current.bounds.gap > previous.gap / 2 and self._may_be_trapped:
                from_start = self._from_start(current)
                if from_start.bounds.are_tight:
                    return from_start
                # A trap's residual never goes, and its values grow without end, however faint the damping.
                current, change = current._replace(residual=from_start.residual), change[from_start.bounded]
            # What the damping held back is left in the residual, and long queues can make it the whole gap.
            if damping * np.ptp(change) > max(0.1 * previous.gap, 0.5 * current.bounds.gap):
                damping = max(damping / 10, least_damping)
        advice = _TWO_REGIMES if damping == least_damping else "Lower the caps, or tune a rule by simulation."
        raise self._failure("policy iteration", current, advice)

    def modified_policy_iteration(self) -> Iterate:
        """After each improvement, a fixed number of value sweeps on the uniformized chain."""
        current, levels = self._first_guess(), self.chain.lattice.levels
        for _ in range(_MOST_MPI_ITERATIONS):
            # Slightly above the fastest rate, so that the uniformized chain is never periodic.
            tick = 1 / (1.01 * current.matrix.diagonal.max() or 1.0)
            tiled, (change, image) = Tiled(current.matrix, levels), np.zeros((2, self.chain.size))
            for _ in range(_MPI_SWEEPS):
                change += tick * (current.residual - tiled.times(change, 0.0, image))
            current = self._improve(current.values.corrected(change, current.bounded), current)
            if current.bounds.are_tight:
                return current
        raise self._failure("modified policy iteration", current, "Use the default method.")

    def relative_values(self, best: Iterate) -> Array:
        """What starting in each state adds to the cost from the start, without a discount; NaN where that is open.

        The equations fix the values only if all optimal policies end up in the same states. The options that win
        clearly are common to all those policies, so it is enough if they lead to one closed class. This spends the
        iterate's matrix.
        """
        chain, values = best.chain, np.full(best.chain.size, np.nan)
        if not self._has_one_cost:
            clear = chain.clear_control(best.values, _TIE * best.bounds.enough)
            is_bounded = np.zeros(chain.size, bool)
            is_bounded[best.bounded] = True
            ends = chain.matrix(clear, spent=best.matrix).closed_classes(is_bounded)
            if len(list(islice(ends, 2))) > 1:
                return values
        values[best.bounded] = best.values.above(chain.start)[best.bounded]
        return values

    @property
    def _has_one_cost(self) -> bool:
        """Whether the bounds are sure to close over the whole grid."""
        return self.discount_rate > 0 or self.chain.recurrent is not None

    @property
    def _may_be_trapped(self) -> bool:
        return not (self._has_one_cost or self.chain.can_always_return)

    def _change(
        self, solver: LinearSolver, damped: Stencil, current: Iterate, tolerance: float, leak: float
    ) -> Array:
        """What makes the values explain their residual, but for the leak. ``damped`` is room for the matrix."""
        damped.fill([[(rates, 1.0)] for rates in current.matrix.rates], leak)
        try:
            if self._has_one_cost:
                return solver.values(damped, current.residual, tolerance, leak)
            is_reachable = self.chain.is_reachable
            change = solver.values(
                damped.within(is_reachable), current.residual * is_reachable, tolerance, leak
            )
        except ConvergenceError as stall:
            if self._may_be_trapped:
                raise self._failure("policy iteration", current, _AFTER_A_STALL) from None
            raise ConvergenceError(f"{stall} {_AFTER_A_STALL}") from None
        return np.asarray(change * is_reachable)

    def _first_guess(self) -> Iterate:
        return self._iterate(self.chain, self.chain.first_guess(), Values.of(np.zeros(self.chain.size)))

    def _improve(self, values: Values, spent: Iterate | None = None) -> Iterate:
        """Allocating memory is slow in a large solve, so this reuses the matrix of the ``spent`` iterate."""
        control = self.chain.best_control(values)
        if self.reallocate:
            return self._iterate(self.reallocate(values), control, values)
        return self._iterate(self.chain, control, values, spent and spent.matrix)

    def _iterate(self, chain: Chain, control: Array, values: Values, spent: Stencil | None = None) -> Iterate:
        matrix, cost = chain.matrix(control, self.discount_rate, spent), chain.cost_rate(control)
        bounded = _ALL if self._has_one_cost or self.chain.is_reachable.all() else self.chain.is_reachable
        r, bounds = residual_and_bounds(values, matrix, cost, self.discount_rate, chain.start, bounded)
        if 0 < bounds.gap < abs(bounds.upper):
            self.advance(math.log(bounds.gap / abs(bounds.upper)) / math.log(RELATIVE_GAP))
        return Iterate(chain, control, matrix, values, r, bounds, bounded)

    def _from_start(self, current: Iterate) -> Iterate:
        """With the upper bound that holds for a run from the start."""
        chain, matrix = current.chain, current.matrix
        is_visited, cost = matrix.reachable_from(chain.start), chain.cost_rate(current.control)
        residual, own = residual_and_bounds(current.values, matrix, cost, 0.0, chain.start, is_visited)
        bounds = own._replace(least=min(own.least, current.bounds.least))
        return current._replace(residual=residual, bounds=bounds, bounded=is_visited)

    def _failure(self, method: str, current: Iterate, advice: str) -> ConvergenceError:
        if self._may_be_trapped:
            from_start = self._from_start(current)
            cheapest = np.where(self.chain.is_reachable, current.residual, math.inf).argmin()
            dearest = np.where(
                current.matrix.reachable_from(self.chain.start), current.residual, -math.inf
            ).argmax()
            return ConvergenceError(
                f"{self.chain.table.name!r} has states that no policy can leave, and its least cost per hour seems to "
                f"depend on where a run ends up: it lies between {from_start.bounds.describe(0.0)}, as from "
                f"{self.chain.describe(int(cheapest))} and from {self.chain.describe(int(dearest))}. "
                "Add an event that leads back, start elsewhere, or give a discount_rate."
            )
        return ConvergenceError(
            f"{method} did not converge: the optimal cost is only known to lie between "
            f"{current.bounds.describe(self.discount_rate)}. {advice}"
        )
