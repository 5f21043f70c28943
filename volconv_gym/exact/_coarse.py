"""Corrections on coarser grids, which keep the iteration count low when queues are long.

One sweep of the incomplete factorization carries news only a few places along a queue. Merging
neighbouring queue lengths into one state gives a small chain of the same form that carries it far.
"""

import math

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import kernel
from volconv_gym.exact._krylov import Operator
from volconv_gym.exact._stencil import Stencil

_MERGED = 8
# A step function is a poor fit to smooth errors, and takes too short a step towards them.
_OVERCORRECTION = 2.0
# Shorter queues converge as fast without corrections.
SHORTEST_QUEUE = 40


def multilevel(matrix: Stencil, shape: tuple[int, ...], transposed: bool) -> Operator:
    """An approximate inverse of a regular ``matrix``, or of its transpose: the sum of a sweep on every grid."""
    pivots, swept = matrix.inverse_pivots(0.0), matrix.transposed() if transposed else matrix
    if max(shape[1:]) <= _MERGED:
        return lambda residual: swept.sweep(pivots, residual)
    # The levels of y stay apart, since the policy differs sharply between them.
    coarse_shape = (shape[0], *(math.ceil(length / _MERGED) for length in shape[1:]))
    levels, *queues = np.indices(shape, sparse=True)
    block = np.ravel_multi_index((levels, *(queue // _MERGED for queue in queues)), coarse_shape).ravel()
    coarse = multilevel(_merged(matrix, block), coarse_shape, transposed)

    blocks, block = math.prod(coarse_shape), block.astype(np.uint32)

    def precondition(residual: Array) -> Array:
        merged = np.zeros(blocks)
        _sum_by_block(block, residual, merged)
        step = swept.sweep(pivots, residual)
        _add_by_block(block, _OVERCORRECTION * coarse(merged), step)
        return step

    return precondition


def _merged(fine: Stencil, block: Array) -> Stencil:
    moves = {}
    for offset, rates in zip(fine.offsets, fine.rates, strict=True):
        jumps = np.where(rates > 0, np.roll(block, -offset) - block, 0)
        if jumps.any():  # all the moves of one kind that leave their block jump equally far
            moves[jumps[np.flatnonzero(jumps)[0]]] = np.bincount(block, rates * (jumps != 0))
    offsets = sorted(moves)
    rates = np.array([moves[offset] for offset in offsets])
    leak = np.bincount(block, np.maximum(fine.diagonal - fine.rates.sum(axis=0, dtype=np.float64), 0.0))
    return Stencil(np.array(offsets), rates, rates.sum(axis=0) + leak)


@kernel
def _sum_by_block(block: Array, fine: Array, coarse: Array) -> None:
    for state in range(len(fine)):
        coarse[block[state]] += fine[state]


@kernel
def _add_by_block(block: Array, coarse: Array, fine: Array) -> None:
    for state in range(len(fine)):
        fine[state] += coarse[block[state]]
