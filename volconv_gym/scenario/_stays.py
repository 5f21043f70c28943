"""The laws of how long a volunteer stays, how much work a customer needs, and how long a customer waits."""

import math
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from volconv_gym.scenario._errors import suggest
from volconv_gym.scenario._fields import TomlTable, normal_key
from volconv_gym.scenario._time import PositiveHours

MIN_SPREAD, MAX_SPREAD = 1e-3, 20.0
MAX_OBSERVED_STAYS = 100_000


def _weibull(mean: float, sd: float) -> tuple[float, float]:
    from scipy.optimize import brentq  # slow to import, and only this law needs it

    def excess_spread(shape: float) -> float:
        return math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape) - math.log1p((sd / mean) ** 2)

    shape = brentq(excess_spread, 0.05, 1e4, xtol=1e-14)
    return shape, mean / math.gamma(1 + 1 / shape)


def _gamma(mean: float, sd: float) -> tuple[float, float]:
    return (mean / sd) ** 2, sd**2 / mean


def _lognormal(mean: float, sd: float) -> tuple[float, float]:
    log_variance = math.log1p((sd / mean) ** 2)
    return math.sqrt(log_variance), mean * math.exp(-log_variance / 2)


# From a mean and a standard deviation to a shape and a scale, as SciPy defines them.
_FITS: dict[str, Callable[[float, float], tuple[float, float]]] = {
    "weibull": _weibull,
    "gamma": _gamma,
    "lognormal": _lognormal,
}
_KEYS = {"exponential": ("mean",), **dict.fromkeys(_FITS, ("mean", "sd")), "observed": ("hours",)}


class Stay(TomlTable):
    """The law of a duration: a ``distribution`` with its ``mean`` and ``sd``, or the observed ``hours``."""

    model_config = ConfigDict(title="a law")

    distribution: str
    mean: PositiveHours | None = None
    sd: PositiveHours | None = None
    hours: Annotated[tuple[PositiveHours, ...], Field(min_length=1, max_length=MAX_OBSERVED_STAYS)] | None = (
        None
    )

    @field_validator("distribution")
    @classmethod
    def _known_law(cls, name: str) -> str:
        if normal_key(name) not in _KEYS:
            raise ValueError(f"unknown law {name!r}. {suggest(normal_key(name), _KEYS)}")
        return normal_key(name)

    @model_validator(mode="after")
    def _right_parameters(self) -> Self:
        needed = _KEYS[self.distribution]
        for key in ("mean", "sd", "hours"):
            if (getattr(self, key) is None) == (key in needed):
                fix = "add" if key in needed else "remove"
                raise ValueError(f"the {self.distribution} law takes {' and '.join(needed)}; {fix} {key!r}")
        if self.mean and self.sd and not MIN_SPREAD <= self.sd / self.mean <= MAX_SPREAD:
            raise ValueError(
                f"sd must be {MIN_SPREAD:g} to {MAX_SPREAD:g} times the mean. "
                'For a fixed time, use distribution = "observed" with one entry in hours'
            )
        return self


def mean_hours(stay: Stay) -> float:
    """The mean of a stay law."""
    return math.fsum(stay.hours) / len(stay.hours) if stay.hours else stay.mean or 0.0


def shape_and_scale(stay: Stay) -> tuple[float, float]:
    """A stay law's parameters as SciPy defines them."""
    if stay.mean and stay.sd:
        return _FITS[stay.distribution](stay.mean, stay.sd)
    return 1.0, mean_hours(stay)
