"""A stencil's exponential times a vector, by uniformization (Jensen, 1953).

The vector takes a Poisson number of discrete ticks. Every term of that series is positive, and the chance of the
ticks that are left out bounds the error.
"""

import math

import numpy as np
from scipy.special import pdtrc

from volconv_gym._linalg._tiles import TILE, Tiled, Tiles, multiply_tile
from volconv_gym._support import Array
from volconv_gym._support.jit import fusing_kernel, scratch
from volconv_gym._support.threads import stop_if_abandoned

_CHANCE_LEFT_OUT = 1e-12
# A kernel returns to Python about this often, so that Ctrl-C is heard.
_PRODUCTS_PER_CALL = 500_000_000
# A vector, and room for the next.
Pair = tuple[Array, Array]


class Exponential:
    """Solves ``dv/dt = −A v``."""

    def __init__(self, tiled: Tiled) -> None:
        self._tiles, self._rate = tiled.tiles, float(tiled.matrix.diagonal.max()) or 1.0

    def carry(self, vector: Array, time: float) -> tuple[Array, Array]:
        """The vector after ``time``, and its integral until then."""
        pieces = math.ceil(time * self._rate * self._tiles.rates.size / _PRODUCTS_PER_CALL) or 1
        mean = time * self._rate / pieces
        beyond = pdtrc(np.arange(math.ceil(mean + 9 * math.sqrt(mean) + 20)), mean)
        beyond = np.append(beyond[beyond > _CHANCE_LEFT_OUT], 0.0)
        chances, integral = -np.diff(beyond, prepend=1.0), np.zeros_like(vector)
        for _ in range(pieces):
            stop_if_abandoned()
            pair, vector = (vector.copy(), np.empty_like(vector)), np.zeros_like(vector)
            _take_ticks(self._tiles, 1 / self._rate, chances, beyond / self._rate, pair, vector, integral)
        return vector, integral


@fusing_kernel
def _take_ticks(
    tiles: Tiles, step: float, chances: Array, waits: Array, pair: Pair, final: Array, integral: Array
) -> None:
    """``chances[k]`` is that of exactly k ticks, and ``waits[k]`` the expected time between tick k and the next."""
    slope, (current, following) = scratch(TILE, np.float64), pair
    for tick in range(len(chances)):
        chance, wait = chances[tick], waits[tick]
        for level in range(len(tiles.patterns)):
            for tile in range(len(tiles.edges) - 1):
                start, count = multiply_tile(tiles, level, tile, current, slope)
                now, then, ends, sums = current[start:], following[start:], final[start:], integral[start:]
                for index in range(count):
                    then[index] = now[index] + step * slope[index]
                for index in range(count):
                    sums[index] += wait * now[index]
                if chance > 0.0:
                    for index in range(count):
                        ends[index] += chance * now[index]
        current, following = following, current
