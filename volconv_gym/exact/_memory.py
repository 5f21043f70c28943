"""Refuse a state space that cannot fit in memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import Protocol

from volconv_gym._support import InputError
from volconv_gym._support.resources import usable_memory
from volconv_gym.scenario import Scenario, ScenarioError, has

# A solve holds this many numbers for each state, besides those for each move.
FEWEST_NUMBERS_PER_STATE = 20
_USABLE_MEMORY = 0.8
# So few numbers fit wherever the package itself does, so the system need not be asked.
_SURELY_FIT = 1_000_000


class Named(Protocol):
    """A scenario or a model."""

    @property
    def name(self) -> str: ...


def require_memory(problem: Named, states: int, numbers_per_state: float) -> int:
    """Refuse work that cannot fit in memory. Returns how many such jobs fit side by side."""
    needed, present = states * math.ceil(8 * numbers_per_state), usable_memory()
    if needed > _USABLE_MEMORY * present:
        raise _too_large(
            problem,
            f"has {_rounded(states)} states and would need about {_rounded(Decimal(needed) / 10**9)} GB "
            f"of memory; this process may use {present / 1e9:.1f} GB",
        )
    return int(_USABLE_MEMORY * present / needed)


def require_memory_if_large(problem: Named, states: int, numbers_per_state: int) -> None:
    """The same refusal, at no cost for a small grid."""
    if states * numbers_per_state > _SURELY_FIT:
        require_memory(problem, states, numbers_per_state)


@contextmanager
def enough_memory(problem: Named) -> Iterator[None]:
    """Refuse in the same words when memory runs out after all."""
    try:
        yield
    except MemoryError:
        raise _too_large(problem, "has too many states for the memory that is free") from None


def _too_large(problem: Named, fault: str) -> InputError:
    if isinstance(problem, Scenario):
        has_bound = has(problem, "assigned", "no stock", "volunteers")
        return ScenarioError(
            f"{problem.name!r} {fault}. Lower {_largest_sizes(problem)}, or use simulate (--simulate for "
            f"volconv compare and tune){' and baselines.lower_bound' if has_bound else ''}."
        )
    return InputError(f"{problem.name!r} {fault}. Lower its caps, or use fewer counts.")


def _largest_sizes(scenario: Scenario) -> str:
    """The two fields that do most to the memory needed, which grows in step with each."""
    sizes: dict[str, float | None] = {
        "volunteers.max_on_site": scenario.volunteers.max_on_site,
        "stock.max_items": scenario.stock.max_items if scenario.stock else None,
    }
    for task in scenario.tasks:
        for key in ("max_queue", "max_crew", "mean_bunch", "makes"):
            sizes[f"tasks.{task.name}.{key}"] = getattr(task, key)
    largest = sorted(((size, field) for field, size in sizes.items() if size), reverse=True)[:2]
    return " or ".join(f"{field} from {size:,.10g}" for size, field in largest)


def _rounded(number: int | Decimal) -> str:
    if number >= 10**15:
        return f"{Decimal(number):.1e}"
    return f"{number:,}" if isinstance(number, int) else f"{number:,.1f}"
