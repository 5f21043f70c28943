"""The linear systems of one policy: its values, and the share of time that it spends in each state.

With the generator Q, a discount rate α ≥ 0 and an anchor state, let A = αI − Q. The values solve
``A v + pace·v[anchor] = cost``. The added term makes the system regular at α = 0 and keeps it well
conditioned for a small α. The time shares solve the transposed system.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from volconv_gym._support import Array, ConvergenceError
from volconv_gym.exact._coarse import SHORTEST_QUEUE, multilevel
from volconv_gym.exact._krylov import Operator, bicgstab
from volconv_gym.exact._stencil import Stencil

_ROUNDS_PER_TRY = 150
_TRIES_PER_PRECONDITIONER = 6
# Beyond this, a factorization of the whole matrix could run for minutes without hearing Ctrl-C.
_MOST_STATES_TO_FACTORIZE = 50_000


def _rounding_floor(matrix: Stencil, vector: Array) -> float:
    """The residual that rounding ``vector`` to double precision can cause by itself."""
    return float(8 * np.finfo(float).eps * np.max(matrix.diagonal * np.abs(vector)))


class LinearSolver:
    """Solves one chain's systems, and remembers how strong a preconditioner they have needed."""

    def __init__(self, shape: tuple[int, ...], anchor: int, pace: float) -> None:
        self._shape = shape
        self._anchor = anchor
        self._pace = pace
        self._strength = 0

    def values(self, matrix: Stencil, cost: Array, tolerance: float) -> Array:
        def apply(vector: Array) -> Array:
            return matrix.times(vector, add=self._pace * vector[self._anchor])

        return self._solve(apply, matrix, matrix, cost, tolerance)

    def time_shares(self, matrix: Stencil) -> Array:
        """Stationary at α = 0; otherwise discounted, from the anchor."""
        transposed = matrix.transposed()

        def apply(vector: Array) -> Array:
            product = transposed.times(vector)
            product[self._anchor] += self._pace * vector.sum()
            return product

        source = np.zeros_like(matrix.diagonal)
        source[self._anchor] = self._pace
        shares = self._solve(apply, transposed, matrix, source, 1e-12 * self._pace)
        shares = np.maximum(shares, 0.0)
        return np.asarray(shares / shares.sum())

    def _solve(
        self, apply: Operator, matrix: Stencil, by_rows: Stencil, target: Array, tolerance: float
    ) -> Array:
        best, residual = np.zeros_like(target), target
        error = np.abs(residual).max()
        for precondition in self._preconditioners(matrix, by_rows):
            for _ in range(_TRIES_PER_PRECONDITIONER):
                if error <= tolerance:
                    return best
                # One run gains about ten digits at most; after that it needs the true residual.
                goal = max(tolerance / 2, 1e-11 * error)
                with np.errstate(all="ignore"):  # a run that diverges is dropped below
                    trial = best + bicgstab(apply, precondition, residual, goal, _ROUNDS_PER_TRY)
                    trial_residual = target - apply(trial)
                trial_error = np.abs(trial_residual).max()
                if not trial_error < error / 2:
                    break
                best, residual, error = trial, trial_residual, trial_error
            if error <= max(tolerance, _rounding_floor(matrix, best)):
                return best
        raise ConvergenceError(
            f"the linear solver stalled at a residual of {error:.2g}, above its tolerance of {tolerance:.2g}. "
            "The scenario's rates may be too far apart: lower the caps, or use simulate."
        )

    def _preconditioners(self, matrix: Stencil, by_rows: Stencil) -> Iterator[Operator]:
        """Ever stronger and dearer approximate inverses."""
        size = len(matrix.diagonal)
        if self._strength == 0:
            shift = 1e-3 * self._pace
            # For values only: merging states would leak time shares into states that are never visited.
            if matrix is by_rows and max(self._shape[1:]) >= SHORTEST_QUEUE:
                yield multilevel(matrix._replace(diagonal=matrix.diagonal + shift), self._shape)
            pivots = by_rows.inverse_pivots(shift)
            yield lambda vector: matrix.sweep(pivots, vector)
            self._strength = 1
        shifted = matrix._replace(diagonal=matrix.diagonal * (1 + 1e-14) + 1e-6 * self._pace).to_sparse()
        if self._strength == 1:
            yield _block_gauss_seidel(shifted, size // self._shape[0])
        if size <= _MOST_STATES_TO_FACTORIZE:
            self._strength = 2
            yield _block_gauss_seidel(shifted, size)


def _block_gauss_seidel(matrix: sparse.csr_array, block_size: int) -> Operator:
    """One pass over blocks that are solved exactly. With a block per level of y, fast queues do no harm."""
    from scipy.sparse.linalg import splu  # slow to import, and most scenarios never come here

    blocks = [slice(start, start + block_size) for start in range(0, matrix.shape[0], block_size)]
    rows = [matrix[block] for block in blocks]
    factors = [
        splu(row[:, block].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        for row, block in zip(rows, blocks, strict=True)
    ]

    def precondition(vector: Array) -> Array:
        result = np.zeros_like(vector)
        for block, row, factor in zip(blocks, rows, factors, strict=True):
            result[block] = factor.solve(vector[block] - row @ result)
        return result

    return precondition
