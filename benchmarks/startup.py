"""The time from a new process to the first step, to the end of the README's example, and to the help text."""

from collections.abc import Iterator
from statistics import median
from tempfile import TemporaryDirectory

from processes import HERE, python
from timing import Line, seconds, verdict

FIRST_STEP = (
    "import gymnasium as g; e = g.make('volconv_gym:VolunteerConvergence-v0'); e.reset(seed=0); e.step(1)"
)


def measure(rounds: int) -> Iterator[Line]:
    cold, warm = map(median, zip(*(_cold_and_warm(FIRST_STEP) for _ in range(rounds)), strict=True))
    yield Line("the first step, cold cache", f"{cold:.1f} s", target="≤ 10 s", met=verdict(cold <= 10))
    yield Line("the first step, warm cache", f"{warm:.2f} s", target="≤ 1.5 s", met=verdict(warm <= 1.5))

    example = (HERE.parent / "README.md").read_text("utf-8").partition("```python\n")[2].partition("```")[0]
    cold, warm = map(median, zip(*(_cold_and_warm(example) for _ in range(rounds)), strict=True))
    yield Line("the README's example, cold cache", f"{cold:.1f} s")
    yield Line("the README's example, warm cache", f"{warm:.2f} s")

    helps = [seconds(lambda: python("-m", "volconv_gym", "--help")) for _ in range(rounds)]
    yield Line("`volconv --help`", f"{median(helps):.2f} s")


def _cold_and_warm(code: str) -> tuple[float, float]:
    """The seconds that a new process takes with no compiled code, and those that the next one takes."""
    with TemporaryDirectory() as cache:

        def run() -> None:
            python("-c", code, NUMBA_CACHE_DIR=cache)

        return seconds(run), seconds(run)
