"""Refuse a state space that cannot fit in memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from volconv_gym._support.resources import usable_memory
from volconv_gym.scenario import Scenario, ScenarioError

_USABLE_MEMORY = 0.8
_ADVICE = (
    "Lower max_queue, max_crew or max_on_site, or use simulate (--simulate for volconv compare and tune). "
    "With assigned volunteers, you can also use baselines.lower_bound."
)


def require_memory(scenario: Scenario, states: int, numbers_per_state: float) -> int:
    """Refuse work that cannot fit in memory. Returns how many such jobs fit side by side."""
    needed, present = states * math.ceil(8 * numbers_per_state), usable_memory()
    if needed > _USABLE_MEMORY * present:
        raise ScenarioError(
            f"{scenario.name!r} has {_rounded(states)} states and would need about "
            f"{_rounded(Decimal(needed) / 10**9)} GB "
            f"of memory; this process may use {present / 1e9:.1f} GB. {_ADVICE}"
        )
    return int(_USABLE_MEMORY * present / needed)


@contextmanager
def enough_memory(scenario: Scenario) -> Iterator[None]:
    """Refuse in the same words when memory runs out after all."""
    try:
        yield
    except MemoryError:
        raise ScenarioError(
            f"{scenario.name!r} has too many states for the memory that is free. {_ADVICE}"
        ) from None


def _rounded(number: int | Decimal) -> str:
    if number >= 10**15:
        return f"{Decimal(number):.1e}"
    return f"{number:,}" if isinstance(number, int) else f"{number:,.1f}"
