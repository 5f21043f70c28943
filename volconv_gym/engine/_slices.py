"""Step many sites or walks in calls that are short enough for Ctrl-C to be heard."""

from collections.abc import Callable
from typing import TypeVar

from volconv_gym._support.threads import run_split

Result = TypeVar("Result")
# A kernel returns to Python about this often.
EVENTS_PER_CALL = 5_000_000


def run_in_slices(
    work: Callable[[int, int], Result], count: int, threads: int, events_each: float
) -> list[Result]:
    """As ``run_split``, for items that each take up to about ``events_each`` events."""
    size = threads * max(int(EVENTS_PER_CALL / (events_each + 1)), 1)
    if count <= size:
        return run_split(work, count, threads)

    def run_slice(first: int) -> list[Result]:
        length = min(size, count - first)
        return run_split(lambda start, stop: work(first + start, first + stop), length, min(threads, length))

    return [result for first in range(0, count, size) for result in run_slice(first)]
