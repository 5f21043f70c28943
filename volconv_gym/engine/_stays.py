"""Drawing a stay, and the chance that one lasts."""

import math

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled
from volconv_gym.engine._layout import EXPONENTIAL, GAMMA, LOGNORMAL, WEIBULL
from volconv_gym.engine._random import exponential, gamma, normal, uniform


@compiled
def draw_stay(law: Record, observed: Array, stream: Record) -> float:
    if law.code == EXPONENTIAL:
        return float(law.scale * exponential(stream))
    if law.code == WEIBULL:
        return float(law.scale * exponential(stream) ** (1.0 / law.shape))
    if law.code == GAMMA:
        return float(law.scale * gamma(stream, law.shape))
    if law.code == LOGNORMAL:
        return float(law.scale * math.exp(law.shape * normal(stream)))
    return float(observed[law.first + int(uniform(stream) * law.count)])


@compiled
def survival(law: Record, observed: Array, hours: float) -> float:
    """P(stay > hours)."""
    if hours <= 0.0:
        return 1.0
    scaled = hours / law.scale
    if law.code == EXPONENTIAL:
        return math.exp(-scaled)
    if law.code == WEIBULL:
        return math.exp(-(scaled**law.shape))
    if law.code == GAMMA:
        return _gamma_survival(law.shape, scaled)
    if law.code == LOGNORMAL:
        return 0.5 * math.erfc(math.log(scaled) / (law.shape * math.sqrt(2.0)))
    low, high = 0, law.count
    while low < high:
        middle = (low + high) // 2
        if observed[law.first + middle] <= hours:
            low = middle + 1
        else:
            high = middle
    return float(1.0 - low / law.count)


@compiled
def _gamma_survival(shape: float, x: float) -> float:
    """The regularized upper incomplete gamma function. A kernel that called SciPy's could not be cached."""
    front = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x < shape + 1.0:
        k = shape
        total = term = 1.0 / shape
        while term > 1e-15 * total:
            k += 1.0
            term *= x / k
            total += term
        return 1.0 - front * total
    # Legendre's continued fraction, by Lentz's method.
    k, b, c, change = 0.0, x + 1.0 - shape, math.inf, 0.0
    fraction = d = 1.0 / b
    while abs(change - 1.0) > 1e-14:
        k += 1.0
        b += 2.0
        numerator = k * (shape - k)
        d = 1.0 / (b + numerator * d)
        c = b + numerator / c
        change = c * d
        fraction *= change
    return front * fraction
