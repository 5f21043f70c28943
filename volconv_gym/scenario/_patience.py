"""A task's ``patience``: a law, or only a mean. A mean is simulated as exponential, but not planned as such."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Discriminator, Tag

from volconv_gym.scenario._stays import Stay, mean_hours
from volconv_gym.scenario._time import PositiveHours


class ExponentialMean(float):
    """The mean of an exponential ``law`` that was written out. It is a number, and equals the bare one."""

    law: Stay


def _form(value: Any) -> str:
    return "<law>" if isinstance(value, Mapping | Stay) else "<mean>"


def _mean_if_exponential(patience: float | Stay) -> float | Stay:
    if not (isinstance(patience, Stay) and patience.distribution == "exponential"):
        return patience
    mean = ExponentialMean(mean_hours(patience))
    mean.law = patience
    return mean


Patience = Annotated[
    Annotated[PositiveHours, Tag("<mean>")] | Annotated[Stay, Tag("<law>")],
    Discriminator(_form),
    AfterValidator(_mean_if_exponential),
]


def as_written(patience: float | Stay | None) -> float | Stay | None:
    """The law if one was given, and otherwise the bare mean, or ``None``."""
    return patience.law if isinstance(patience, ExponentialMean) else patience
