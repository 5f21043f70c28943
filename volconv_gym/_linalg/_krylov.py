"""BiCGSTAB (van der Vorst, 1992).

SciPy's version sums with threaded BLAS, so its last digits would depend on the number of cores. Here sums run
over fixed chunks, which any number of threads can share.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from volconv_gym._linalg._stencil import threads_for
from volconv_gym._support import Array
from volconv_gym._support.jit import inlined, kernel, reordering_kernel
from volconv_gym._support.threads import run_split, stop_if_abandoned

# Takes a vector and a place for the result, and returns the result.
Operator = Callable[[Array, Array], Array]
_CHUNK = 16_384


def workspace(size: int) -> Array:
    """The vectors that ``bicgstab`` needs. One solve after another may use them."""
    vectors = np.empty((7, size))
    # A dense shadow: with the usual choice, a target with one entry breaks down at once.
    np.random.default_rng(0).random(out=vectors[0])
    return vectors


def bicgstab(
    apply: Operator, precondition: Operator, target: Array, tolerance: float, rounds: int, vectors: Array
) -> Array:
    """Work towards ``apply(x) = target`` until no residual exceeds ``tolerance``. The result is one of ``vectors``.

    Stops early on a breakdown, so the caller must check the result.
    """
    chunks = math.ceil(len(target) / _CHUNK)
    in_parts, sums = partial(run_split, count=chunks, threads=threads_for(len(target))), np.empty((chunks, 2))

    def dots(first: Array, second: Array, common: Array) -> list[float]:
        in_parts(partial(_dots, first, second, common, sums))
        return (sums.sum(axis=0) if chunks > 1 else sums[0]).tolist()  # type: ignore[no-any-return]

    def is_short_after(length: float, image: Array) -> bool:
        move = partial(_move, solution, residual, step, image, length, tolerance)
        return length != 0 and any(in_parts(move))

    shadow, residual, direction, solution, step, image, second_image = vectors
    residual[:] = direction[:] = target
    solution[:] = step[:] = 0.0
    overlap = dots(shadow, shadow, residual)[0]
    for _ in range(rounds):
        stop_if_abandoned()
        apply(precondition(direction, step), image)
        length = _ratio(overlap, dots(shadow, shadow, image)[0])
        if not is_short_after(length, image):
            break
        apply(precondition(residual, step), second_image)
        smoothing = _ratio(*dots(residual, second_image, second_image))
        if not is_short_after(smoothing, second_image):
            break
        previous, overlap = overlap, dots(shadow, shadow, residual)[0]
        memory = _ratio(overlap * length, previous * smoothing)
        in_parts(partial(_turn, direction, residual, image, memory, smoothing))
    return np.asarray(solution)


def _ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom and math.isfinite(top / bottom) else 0.0


@inlined
def _span(first_chunk: int, end_chunk: int, size: int) -> range:
    return range(np.uint64(first_chunk * _CHUNK), np.uint64(min(end_chunk * _CHUNK, size)))


@reordering_kernel
def _dots(first: Array, second: Array, common: Array, sums: Array, first_chunk: int, end_chunk: int) -> None:
    for chunk in range(first_chunk, end_chunk):
        one = other = 0.0
        for index in _span(chunk, chunk + 1, len(common)):
            one += first[index] * common[index]
            other += second[index] * common[index]
        sums[chunk, 0], sums[chunk, 1] = one, other


@kernel
def _move(
    solution: Array,
    residual: Array,
    step: Array,
    image: Array,
    length: float,
    goal: float,
    first: int,
    end: int,
) -> int:
    """Take a step, and count the residuals that are still above ``goal``."""
    too_large = 0
    for index in _span(first, end, len(solution)):
        solution[index] += length * step[index]
        residual[index] -= length * image[index]
        too_large += abs(residual[index]) > goal
    return too_large


@kernel
def _turn(
    direction: Array, residual: Array, image: Array, memory: float, smoothing: float, first: int, end: int
) -> None:
    for index in _span(first, end, len(direction)):
        direction[index] = residual[index] + memory * (direction[index] - smoothing * image[index])
