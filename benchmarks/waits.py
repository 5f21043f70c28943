"""The waits that users meet, beside the first release."""

from collections.abc import Iterator
from functools import partial

from processes import HERE, RELEASE, compared, solved
from solving import TOLERANCE, caps
from timing import Line, at_least, at_most, in_turn, require_agreement, verdict

SMALL_DAY = {"tasks.quick.max_queue": 3, "tasks.slow.max_queue": 2, "volunteers.max_on_site": 4}
# A change too small to matter, after which no stored rule applies.
RETUNED = ["--set", "tasks.slow.arrival_rate=2.000001"]
WARM_UPS = {
    "surge": [part for key, value in SMALL_DAY.items() for part in ("--set", f"{key}={value}")],
    "study2": ["--hours", "100", "--replications", "2", "--effort", "0.001"],
}
ABOUT_A_MINUTE = 75


def measure(rounds: int) -> Iterator[Line]:
    """The longer the release takes, the fewer rounds."""
    costs = {}

    def solve_surge(released: bool) -> float:
        costs[released], spent, _ = solved("surge", {}, SMALL_DAY, released)
        return spent

    pair = in_turn(partial(solve_surge, False), partial(solve_surge, True), rounds, warm_up=False)
    require_agreement("the optimum of surge", costs[False], costs[True], 1e-8 * costs[True])
    times = f"{pair.first:.1f} s", f"{RELEASE}, {pair.second:.1f} s"
    yield Line("`solve`, surge", *times, *at_least(pair.ratio, 3))

    for preset, warm_up in WARM_UPS.items():
        for released in (False, True):
            compared(preset, *warm_up, released=released)
        now, before, ratio = in_turn(
            partial(compared, preset), partial(compared, preset, released=True), max(rounds // 2, 1), False
        )
        what, peer = f"`volconv compare {preset}`", f"{RELEASE}, {before:.0f} s"
        yield Line(what, f"{now:.1f} s", peer, *at_least(ratio, 4))
        now = compared(preset, *RETUNED)
        yield Line(f"{what}, numbers changed", f"{now:.1f} s", peer, f"{before / now:.2g}×")
    for name in ("large_day", "large_steady"):
        spent = compared(str(HERE / "scenarios" / f"{name}.toml"))
        cells = f"{RELEASE}'s study2, {before:.0f} s", f"{spent / before:.2g}× the time", "about a minute"
        yield Line(
            f"`volconv compare {name}.toml`", f"{spent:.0f} s", *cells, verdict(spent <= ABOUT_A_MINUTE)
        )

    ours, theirs = (
        solved("study1", caps(440, 440, 50), caps(50, 50, 15), released) for released in (False, True)
    )
    require_agreement("the optimum at 10M states", ours.cost, theirs.cost, TOLERANCE * ours.cost)
    times = f"{ours.seconds:.0f} s", f"{RELEASE}, {theirs.seconds:.0f} s"
    yield Line("`solve`, 9.9M states", *times, *at_least(theirs.seconds / ours.seconds, 2))
    sizes = f"{ours.gigabytes:.1f} GB", f"{RELEASE}, {theirs.gigabytes:.1f} GB"
    yield Line("its peak memory", *sizes, *at_most(ours.gigabytes / theirs.gigabytes, 1, "as much"))
