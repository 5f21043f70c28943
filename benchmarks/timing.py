"""Time two things in turn, so that a busy machine slows both alike."""

import time
from collections.abc import Callable
from statistics import median
from typing import Any, NamedTuple


class Line(NamedTuple):
    """One row of the results."""

    what: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""


class Pair(NamedTuple):
    """Median seconds of each, and the median of the rounds' ratios, second ÷ first."""

    first: float
    second: float
    ratio: float


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(first: Callable[[], float], second: Callable[[], float], rounds: int) -> Pair:
    """Each callable returns the seconds that count. One round comes first as a warm-up."""
    _, *times = [(first(), second()) for _ in range(rounds + 1)]
    return Pair(median(a for a, _ in times), median(b for _, b in times), median(b / a for a, b in times))


def require_agreement(what: str, ours: float, theirs: float, tolerance: float) -> None:
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what} disagrees: ours {ours:.9g}, theirs {theirs:.9g}, allowed {tolerance:.2g}")
