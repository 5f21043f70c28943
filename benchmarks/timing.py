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
    met: str = ""


class Pair(NamedTuple):
    """Median seconds of each, and the median of the rounds' ratios, second ÷ first."""

    first: float
    second: float
    ratio: float


def at_least(ratio: float, target: float) -> tuple[str, str, str]:
    """The last three cells of a line whose ratio says how many times as fast we are."""
    shown = f"{ratio:,.0f}×" if ratio >= 30 else f"{ratio:.3g}×"
    return shown, f"≥ {target:,g}×", verdict(ratio >= target)


def at_most(ratio: float, target: float, of: str = "the time") -> tuple[str, str, str]:
    """The last three cells of a line whose ratio says how many times as much we need."""
    return f"{ratio:.3g}× {of}", f"≤ {target:g}×", verdict(ratio <= target)


def verdict(is_met: bool) -> str:
    return "yes" if is_met else "NO"


def seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turn(
    first: Callable[[], float], second: Callable[[], float], rounds: int, warm_up: bool = True
) -> Pair:
    """Each callable returns the seconds that count. With ``warm_up``, one more round comes first."""
    times = [(first(), second()) for _ in range(rounds + warm_up)][warm_up:]
    return Pair(median(a for a, _ in times), median(b for _, b in times), median(b / a for a, b in times))


def require_agreement(what: str, ours: float, theirs: float, tolerance: float) -> None:
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what} disagrees: ours {ours:.9g}, theirs {theirs:.9g}, allowed {tolerance:.2g}")
