"""BiCGSTAB (van der Vorst, 1992).

SciPy's version sums with threaded BLAS, so its last digits would depend on the number of cores.
"""

import math
from collections.abc import Callable

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import kernel

Operator = Callable[[Array], Array]


def bicgstab(apply: Operator, precondition: Operator, target: Array, tolerance: float, rounds: int) -> Array:
    """Work towards ``apply(x) = target`` until no residual exceeds ``tolerance``.

    Stops early on a breakdown, so the caller must check the result.
    """
    solution, residual, direction = np.zeros_like(target), target.copy(), target.copy()
    # A dense shadow: with the usual choice, a target with one entry breaks down at once.
    shadow = np.random.default_rng(0).random(len(target))
    overlap = _dot(shadow, residual)
    for _ in range(rounds):
        step = precondition(direction)
        image = apply(step)
        length = _ratio(overlap, _dot(shadow, image))
        if not length or not _move(solution, residual, length, step, image, tolerance):
            break
        step = precondition(residual)
        second_image = apply(step)
        smoothing = _ratio(_dot(second_image, residual), _dot(second_image, second_image))
        if not smoothing or not _move(solution, residual, smoothing, step, second_image, tolerance):
            break
        previous, overlap = overlap, _dot(shadow, residual)
        _turn(direction, residual, image, _ratio(overlap * length, previous * smoothing), smoothing)
    return solution


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom and math.isfinite(top / bottom) else 0.0


@kernel
def _dot(left: Array, right: Array) -> float:
    # Four running sums, so that additions overlap while their order stays fixed.
    a = b = c = d = 0.0
    for block in range(len(left) // 4):
        a += left[4 * block] * right[4 * block]
        b += left[4 * block + 1] * right[4 * block + 1]
        c += left[4 * block + 2] * right[4 * block + 2]
        d += left[4 * block + 3] * right[4 * block + 3]
    for index in range(len(left) // 4 * 4, len(left)):
        a += left[index] * right[index]
    return a + b + c + d


@kernel
def _move(
    solution: Array, residual: Array, length: float, step: Array, image: Array, tolerance: float
) -> int:
    """Take a step, and count the residuals that are still too large."""
    too_large = 0
    for index in range(len(solution)):
        solution[index] += length * step[index]
        residual[index] -= length * image[index]
        too_large += abs(residual[index]) > tolerance
    return too_large


@kernel
def _turn(direction: Array, residual: Array, image: Array, memory: float, smoothing: float) -> None:
    for index in range(len(direction)):
        direction[index] = residual[index] + memory * (direction[index] - smoothing * image[index])
