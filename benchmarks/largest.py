"""A solve with ten million states, which takes about a minute and 3 GB, beside one with a ninth as many."""

from collections.abc import Iterator

from processes import solved
from solving import LARGE_CAPS_COST, caps
from timing import Line, at_most, require_agreement


def measure(rounds: int) -> Iterator[Line]:
    """Each runs once, however many rounds are asked for."""
    smaller, largest = (solved("study1", caps(cap, cap, 50), caps(50, 50, 15)) for cap in (150, 440))
    # Queues seldom reach even the smaller caps, so the larger ones hardly move the optimum.
    require_agreement("the optimum at 9.9M states", largest.cost, LARGE_CAPS_COST, 1e-4 * LARGE_CAPS_COST)
    times = f"{largest.seconds:.0f} s", f"1.16M states, {smaller.seconds:.1f} s"
    yield Line("`solve`, 9.9M states", *times, *at_most(largest.seconds / smaller.seconds, 25))
    sizes = f"{largest.gigabytes:.1f} GB", f"1.16M states, {smaller.gigabytes:.2f} GB"
    yield Line("its peak memory", *sizes, *at_most(largest.gigabytes / smaller.gigabytes, 6, "as much"))
