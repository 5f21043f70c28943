"""The waits that users meet, each beside a smaller job of ours."""

from collections.abc import Iterator
from functools import partial

from processes import HERE, python
from solving import caps, time_solve
from timing import Line, at_most, in_turn, seconds

import volconv_gym as vc

# A change too small to matter, after which no stored rule applies.
RETUNED = ["--set", "tasks.slow.arrival_rate=2.000001"]
# Small runs that compile all the kernels.
WARM_UPS = (
    ["study1"],
    ["surge", *(part for field, cap in caps(3, 2, 4).items() for part in ("--set", f"{field}={cap}"))],
    ["study2", "--hours", "100", "--replications", "2", "--effort", "0.001"],
)


def compared(*arguments: str) -> float:
    """The seconds that the whole of ``volconv compare`` takes."""
    return seconds(lambda: python("-m", "volconv_gym", "compare", "--json", *arguments))


def line(what: str, spent: float, peer: str, peer_spent: float, target: float) -> Line:
    return Line(what, f"{spent:.1f} s", f"{peer}, {peer_spent:.1f} s", *at_most(spent / peer_spent, target))


def measure(rounds: int) -> Iterator[Line]:
    halved = vc.load_scenario("surge", caps(30, 7, 10))
    pair = in_turn(partial(time_solve, halved), partial(time_solve, "surge"), rounds)
    times = f"{pair.second:.1f} s", f"caps halved, {pair.first:.2f} s"
    yield Line("`solve`, surge", *times, *at_most(pair.ratio, 20))

    for arguments in WARM_UPS:
        compared(*arguments)
    for preset, target, site in (("surge", 8, "large_day"), ("study2", 4, "large_steady")):
        what = f"`volconv compare {preset}`"
        pair = in_turn(partial(compared, "study1"), partial(compared, preset), max(rounds // 2, 1), False)
        times = f"{pair.second:.1f} s", f"study1, {pair.first:.1f} s"
        yield Line(what, *times, *at_most(pair.ratio, target))
        retuned = compared(preset, *RETUNED)
        yield line(f"{what}, numbers changed", retuned, "as it is", pair.second, 4)
        large = compared(str(HERE / "scenarios" / f"{site}.toml"))
        yield line(f"`volconv compare {site}.toml`", large, f"{preset}, numbers changed", retuned, 4)
