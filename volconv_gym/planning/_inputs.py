"""Read the arguments of ``plan`` that people write as text, and settle what its scenario leaves open."""

import datetime
import math
import numbers
from contextlib import suppress
from typing import Any

from volconv_gym._support import InputError
from volconv_gym.scenario import Scenario, as_written, with_overrides

# A bare number from here on is more likely a percentage without its sign than a factor.
_LIKELY_A_PERCENTAGE = 10


def with_likely_patience(scenario: Scenario) -> tuple[Scenario, list[int]]:
    """The scenario with a law wherever patience is only a mean, and the tasks where it was.

    Exponential patience lets many leave within minutes, which shortens the line for the rest. Real people's patience
    is more alike, so a promise must not count on that.
    """
    laws = {
        at: {"distribution": "gamma", "mean": mean, "sd": mean / 2}
        for at, task in enumerate(scenario.tasks)
        if isinstance(mean := as_written(task.patience), float)
    }
    overrides = {f"tasks.{scenario.tasks[at].name}.patience": law for at, law in laws.items()}
    return with_overrides(scenario, overrides), list(laws)


def target_share(on_time: Any) -> float:
    share = _number_or_percentage(on_time)
    if not 0 < share < 1:
        raise InputError(
            f"on_time must be a share above 0 and below 100%, such as 0.8 or '80%'; got {on_time!r}"
        )
    return share


def demand_factor(demand: Any) -> float:
    factor = _number_or_percentage(demand)
    # "+20%" would be read as a fifth of the usual demand, where a fifth more was meant.
    if not 0 < factor < math.inf or str(demand).strip().startswith("+"):
        raise InputError(
            f"demand must be a share of the usual demand, above 0, such as 0.7, '70%' or '120%'; got {demand!r}"
        )
    if factor >= _LIKELY_A_PERCENTAGE and "%" not in str(demand):
        raise InputError(
            f"demand of {factor:g} is unclear: write '{factor:g}%' for that percentage of the usual demand, or "
            f"'{100 * factor:g}%' for {factor:g} times as much"
        )
    return factor


def calendar_date(date: Any) -> datetime.date:
    """The day that a date, a moment or a text such as "2026-04-20" names."""
    if isinstance(date, datetime.datetime):
        date = date.date()
    try:
        return datetime.date.fromisoformat(str(date).strip())
    except ValueError:
        raise InputError(f"date must be a year, month and day, such as 2026-04-20; got {date!r}") from None


def _number_or_percentage(value: Any) -> float:
    """0.8, "0.8" or "80%" as a number; NaN for anything else."""
    if isinstance(value, str):
        with suppress(ValueError):
            text = value.strip()
            value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return round(float(value), 12) if is_number else math.nan
