"""The time from a new process to the first step, and to the help text."""

from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from processes import python
from timing import Line, seconds, verdict

FIRST_STEP = (
    "import gymnasium as g; e = g.make('volconv_gym:VolunteerConvergence-v0'); e.reset(seed=0); e.step(1)"
)


def _python(*arguments: str, cache: str) -> float:
    return seconds(lambda: python(*arguments, NUMBA_CACHE_DIR=cache))


def measure(rounds: int) -> Iterator[Line]:
    cold, warm, helps = [], [], []
    for _ in range(rounds):
        with TemporaryDirectory() as cache:
            cold.append(_python("-c", FIRST_STEP, cache=cache))
            warm.append(_python("-c", FIRST_STEP, cache=cache))
            helps.append(_python("-m", "volconv_gym", "--help", cache=cache))
    yield Line(
        "new process to first step, warm cache",
        f"{median(warm):.2f} s",
        target="≤ 1.5 s",
        met=verdict(median(warm) <= 1.5),
    )
    yield Line(
        "the same, cold cache", f"{median(cold):.1f} s", target="≤ 10 s", met=verdict(median(cold) <= 10)
    )
    yield Line("`volconv --help`", f"{median(helps):.2f} s")
