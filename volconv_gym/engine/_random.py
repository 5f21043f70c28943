"""Random draws from a stream that lives in a record, so that copying an env copies its future.

NumPy's generators cannot be stored in arrays, and handing one to a kernel costs more than a step.
"""

import math

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined

# Below this mean, counting up from 0 beats rejection sampling.
_SMALL_POISSON_MEAN = 12.0
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_BITS_OF_ONE = np.float64(1.0).view(np.uint64)


@inlined
def _bits_at(position: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (position ^ (position >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _uniform_at(position: np.uint64) -> float:
    """A number strictly between 0 and 1."""
    # The bits become the fraction of a number from 1 to 2, since AVX2 cannot convert 64-bit integers.
    one_to_two = np.uint64((_bits_at(position) >> np.uint64(12)) | _BITS_OF_ONE).view(np.float64)
    return float(one_to_two) - (1.0 - 2.0**-53)


@inlined
def branch(source: Record, stream: Record, label: int) -> None:
    """Restart ``stream`` at a random point that depends only on ``label`` and on where ``source`` stands."""
    stream.position = _bits_at(~source.position + np.uint64(label))


@inlined
def uniform(stream: Record) -> float:
    stream.position += _STRIDE
    return _uniform_at(stream.position)


@inlined
def next_bits(positions: Array, out: Array, count: int) -> None:
    """64 random bits from each of ``count`` streams. Their positions lie side by side, so the loop is vectorized."""
    for index in range(count):
        positions[index] += _STRIDE
        out[index] = _bits_at(positions[index])


@inlined
def fill_uniform(stream: Record, out: Array, count: int, scale: float) -> None:
    """``count`` draws times ``scale``. No draw depends on the one before, so the loop is vectorized."""
    position = stream.position
    for index in range(count):
        position += _STRIDE
        out[index] = _uniform_at(position) * scale
    stream.position = position


@inlined
def exponential(stream: Record) -> float:
    return -math.log(uniform(stream))


@inlined
def normal(stream: Record) -> float:
    return math.sqrt(2.0 * exponential(stream)) * math.cos(2.0 * math.pi * uniform(stream))


@compiled
def gamma(stream: Record, shape: float) -> float:
    """Marsaglia and Tsang's method (2000), with scale 1."""
    shrink = 1.0
    if shape < 1.0:
        shrink = math.exp(-exponential(stream) / shape)
        shape += 1.0
    centre = shape - 1.0 / 3.0
    while True:
        z = normal(stream)
        root = 1.0 + z / math.sqrt(9.0 * centre)
        cube = root * root * root
        if cube > 0.0 and -exponential(stream) < 0.5 * z * z + centre * (1.0 - cube + math.log(cube)):
            return shrink * centre * cube


@compiled
def day_factor(stream: Record, sd: float) -> float:
    """A gamma draw with the mean 1. With an ``sd`` of 0, nothing is drawn."""
    return gamma(stream, 1.0 / (sd * sd)) * sd * sd if sd else 1.0


@compiled
def poisson(stream: Record, mean: float) -> int:
    """Inversion for a small mean, otherwise Hörmann's transformed rejection (PTRS, 1993)."""
    if mean < _SMALL_POISSON_MEAN:
        count, mass = 0, math.exp(-mean)
        remaining = uniform(stream) - mass
        while remaining > 0.0 and mass > 1e-18:
            count += 1
            mass *= mean / count
            remaining -= mass
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    surely_under = 0.9277 - 3.6224 / (b - 2.0)
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        guess = (2.0 * a / edge + b) * u + mean + 0.43
        if edge >= 0.07 and v <= surely_under:
            return int(guess)
        if guess < 0.0 or (edge < 0.013 and v > edge):
            continue
        count = int(guess)
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
        if math.log(height) <= count * math.log(mean) - mean - math.lgamma(count + 1.0):
            return count
