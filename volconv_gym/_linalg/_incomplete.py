"""The incomplete factorization A ≈ (D − L) D⁻¹ (D − U), where L and U hold A's own rates."""

from typing import NamedTuple

import numpy as np

from volconv_gym._linalg._stencil import Stencil
from volconv_gym._support import Array
from volconv_gym._support.jit import kernel

# The share of the dropped fill that is made up for on the diagonal.
FILL_COMPENSATION = 0.8


class Incomplete(NamedTuple):
    """1/D, and by how much each row of the product sums to more than A's.

    Single precision is enough for an approximation, and faster to read.
    """

    inverse_pivots: Array
    excess: Array


def factorize(matrix: Stencil, shift: float, compensation: float = FILL_COMPENSATION) -> Incomplete:
    """The factors of ``matrix`` + shift·I."""
    position = {offset: k for k, offset in enumerate(matrix.offsets)}
    opposite = np.array([position.get(-offset, -1) for offset in matrix.offsets if offset < 0], np.int64)
    factors = Incomplete(*np.empty((2, len(matrix.diagonal)), np.float32))
    # A state looks back no further than the longest move down, so a ring holds what later states need.
    ring = np.empty((1 << int(-matrix.offsets.min(initial=0)).bit_length(), 2))
    _factorize(matrix, shift, compensation, opposite, ring, factors)
    return factors


@kernel
def _factorize(
    matrix: Stencil, shift: float, compensation: float, opposite: Array, ring: Array, factors: Incomplete
) -> None:
    offsets, rates, diagonal = matrix
    inverse_pivots, excess = factors
    mask = len(ring) - 1
    for state in range(len(diagonal)):
        returning = fill = upward = 0.0
        for k in range(len(opposite)):
            if rates[k, state] > 0.0:
                earlier = state + offsets[k]
                share = rates[k, state] * ring[earlier & mask, 0]
                back = rates[opposite[k], earlier] if opposite[k] >= 0 else 0.0
                returning += share * back
                fill += share * (ring[earlier & mask, 1] - back)
        for k in range(len(opposite), len(offsets)):
            upward += rates[k, state]
        inverse = 1.0 / (diagonal[state] + shift - returning - compensation * fill)
        ring[state & mask, 0], ring[state & mask, 1] = inverse, upward
        inverse_pivots[state], excess[state] = inverse, (1 - compensation) * fill
