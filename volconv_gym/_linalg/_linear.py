"""Solve ``A v + pace·v[anchor] = target`` for values, and the transposed system for time shares.

A is a stencil whose rows all sum to the same leak, which may be 0. The added term makes the system regular with no
leak, and keeps it well conditioned with a small one.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from volconv_gym._linalg._banded import Band, Elimination
from volconv_gym._linalg._coarse import SHORTEST_AXIS, multilevel
from volconv_gym._linalg._incomplete import factorize
from volconv_gym._linalg._krylov import Operator, bicgstab, workspace
from volconv_gym._linalg._lattice import Lattice
from volconv_gym._linalg._stencil import ROUNDING, Stencil
from volconv_gym._linalg._sweeps import Sweeps
from volconv_gym._linalg._tiles import Tiled
from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.resources import usable_memory

_SWEEPS, _LEVELS, _ELIMINATION = range(3)
_ROUNDS_PER_TRY = 150
_TRIES_PER_PRECONDITIONER = 6
# State elimination comes first up to this many products for each state, and last up to this many in all.
_CHEAP_ELIMINATION, _DEAREST_ELIMINATION = 4_000, 1e11
_MEMORY_FOR_ELIMINATION = 0.4
_MOST_IMBALANCE = 1e-9
# Each refinement of the time shares gains this factor, so that together they span all floating-point numbers.
_GAIN_PER_REFINEMENT, _MOST_REFINEMENTS = 1e-8, 40


def _largest(vector: Array) -> float:
    return float(np.maximum(vector.max(), -vector.min()))


def _rounding_floor(matrix: Stencil, vector: Array) -> float:
    """The residual that rounding ``vector`` to double precision can cause by itself."""
    return float(8 * np.finfo(float).eps * np.max(matrix.diagonal * np.abs(vector)))


class LinearSolver:
    """Solves systems on one grid, and remembers how strong a preconditioner they have needed.

    Attributes:
        anchor: Without a leak, it must lie in the one closed class that the matrix has.
    """

    def __init__(self, lattice: Lattice, anchor: int, pace: float) -> None:
        self._lattice = lattice
        self.band = Band.narrowest(lattice.shape, lattice.changes)
        self.anchor = anchor
        self._pace = pace
        self._strength = _SWEEPS

    @cached_property
    def can_eliminate(self) -> bool:
        products = math.prod(self.band.shape) * self.band.products_per_state
        is_small = self.band.bytes_needed < 10**7  # not worth asking the system
        fits = is_small or self.band.bytes_needed <= _MEMORY_FOR_ELIMINATION * usable_memory()
        return fits and products <= _DEAREST_ELIMINATION

    @cached_property
    def _vectors(self) -> Array:
        return workspace(math.prod(self.band.shape))

    @property
    def prefers_elimination(self) -> bool:
        return self.band.products_per_state <= _CHEAP_ELIMINATION and self.can_eliminate

    def values(self, matrix: Stencil, target: Array, tolerance: float, leak: float = 0.0) -> Array:
        """``leak`` is what every row of ``matrix`` sums to, if that is above 0."""

        def apply(vector: Array, out: Array) -> Array:
            return tiled.times(vector, self._pace * vector[self.anchor], out)

        if not (leak and self.prefers_elimination):
            try:
                tiled = Tiled(matrix, self._lattice.levels)
                return self._solve(apply, tiled, matrix, target, tolerance)
            except ConvergenceError:
                if not (leak and self.can_eliminate):
                    raise
                self._strength = _ELIMINATION
        factors = Elimination(matrix, self.band, leak)
        # Without its mean the target has a solution near 0 at the anchor, and no huge constant to cancel.
        values = factors.solve(target - leak * factors.solve(target)[self.anchor])
        return np.asarray(values - values[self.anchor])

    def time_shares(self, matrix: Stencil, is_visited: Array, leak: float) -> Iterator[Array]:
        """Ever closer estimates: of the stationary law, where any ``leak`` leads back to the anchor.

        A state whose flows balance but for rounding is left alone, so the later estimates resolve ever rarer states.
        """
        transposed, anchor = Tiled(matrix.transposed(), self._lattice.levels), self.anchor

        def apply(vector: Array, out: Array) -> Array:
            transposed.times(vector, 0.0, out)[anchor] += self._pace * vector.sum()
            return out

        imbalance, shares = np.zeros_like(matrix.diagonal), np.zeros_like(matrix.diagonal)
        imbalance[anchor], tolerance = self._pace, 1e-12 * self._pace
        for _ in range(_MOST_REFINEMENTS):
            shares = (shares + self._solve(apply, transposed, matrix, imbalance, tolerance)) * is_visited
            estimate = np.maximum(shares, 0.0)
            yield estimate / estimate.sum()
            if not leak:
                anchor = int(shares.argmax())  # it takes up all the rounding, which would swamp a rare state
            imbalance = -transposed.times(shares, 0.0, imbalance)
            imbalance[anchor] = 0.0
            imbalance[np.abs(imbalance) <= ROUNDING * matrix.diagonal * np.abs(shares)] = 0.0
            if not imbalance.any():
                return
            tolerance = _GAIN_PER_REFINEMENT * _largest(imbalance)

    def eliminated_shares(self, matrix: Stencil, is_visited: Array, leak: float) -> Array:
        """What ``time_shares`` estimates, by a direct solve whose residual is checked."""
        source = np.zeros(len(is_visited))
        source[self.anchor] = leak
        if leak:
            shares = Elimination(matrix, self.band, leak).solve_transposed(source)
        else:
            shares = Elimination(matrix, self.band, ~is_visited).stationary_law(is_visited)
        if not matrix.imbalance(shares, source) <= _MOST_IMBALANCE:
            raise ConvergenceError(
                "the flows into and out of the states do not balance in floating-point numbers"
            )
        return shares

    def _solve(
        self, apply: Operator, tiled: Tiled, by_rows: Stencil, target: Array, tolerance: float
    ) -> Array:
        best, residual, error = np.zeros(len(target)), target, _largest(target)
        for precondition in self._preconditioners(tiled, by_rows):
            for _ in range(_TRIES_PER_PRECONDITIONER):
                if error <= tolerance:
                    return best
                # One run gains about ten digits at most; after that it needs the true residual.
                goal = max(tolerance / 2, 1e-11 * error)
                with np.errstate(all="ignore"):  # a run that diverges is dropped below
                    change = bicgstab(apply, precondition, residual, goal, _ROUNDS_PER_TRY, self._vectors)
                    candidate = best + change
                    candidate_residual = apply(candidate, np.empty_like(candidate))
                    np.subtract(target, candidate_residual, out=candidate_residual)
                candidate_error = _largest(candidate_residual)
                if not candidate_error < error / 2:
                    break
                best, residual, error = candidate, candidate_residual, candidate_error
            if error <= tolerance or error <= _rounding_floor(by_rows, best):
                return best
        raise ConvergenceError(
            f"the linear solver stalled at a residual of {error:.2g}, above its tolerance of {tolerance:.2g}."
        )

    def _preconditioners(self, tiled: Tiled, by_rows: Stencil) -> Iterator[Operator]:
        """Ever stronger and costlier approximate inverses of ``tiled``, which is ``by_rows`` or its transpose."""
        matrix, shape = tiled.matrix, self._lattice.shape_by_level
        if self._strength == _SWEEPS:
            shift = 1e-3 * self._pace
            if max(shape[1:], default=0) >= SHORTEST_AXIS:
                regular = by_rows._replace(diagonal=matrix.diagonal + shift)
                yield multilevel(regular, tiled, shape, transposed=matrix is not by_rows)
            yield Sweeps(tiled, factorize(by_rows, shift).inverse_pivots)
            self._strength = _LEVELS
        if self._strength == _LEVELS:
            shifted = matrix._replace(diagonal=matrix.diagonal * (1 + 1e-14) + 1e-6 * self._pace)
            yield _block_gauss_seidel(shifted.to_sparse(), self._lattice.block_size)


def _block_gauss_seidel(matrix: sparse.csr_array, block_size: int) -> Operator:
    """One pass over blocks that are solved exactly. With a block per level, fast moves in it do no harm."""
    from scipy.sparse.linalg import splu  # slow to import, and most scenarios never come here

    blocks = [slice(start, start + block_size) for start in range(0, matrix.shape[0], block_size)]
    rows = [matrix[block] for block in blocks]
    factors = [
        splu(row[:, block].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        for row, block in zip(rows, blocks, strict=True)
    ]

    def precondition(vector: Array, result: Array) -> Array:
        result[:] = 0.0
        for block, row, factor in zip(blocks, rows, factors, strict=True):
            result[block] = factor.solve(vector[block] - row @ result)
        return result

    return precondition
