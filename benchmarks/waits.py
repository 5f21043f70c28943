"""The waits that users meet, beside the first release."""

from collections.abc import Iterator

from processes import HERE, RELEASE, compared, solved
from solving import TOLERANCE, caps
from timing import Line, at_least, at_most, require_agreement, verdict

SMALL_DAY = {"tasks.quick.max_queue": 3, "tasks.slow.max_queue": 2, "volunteers.max_on_site": 4}
# A change too small to matter, after which no stored rule applies.
RETUNED = ["--set", "tasks.slow.arrival_rate=2.000001"]
WARM_UPS = {
    "surge": [part for key, value in SMALL_DAY.items() for part in ("--set", f"{key}={value}")],
    "study2": ["--hours", "100", "--replications", "2", "--effort", "0.001"],
}
ABOUT_A_MINUTE = 75


def measure(rounds: int) -> Iterator[Line]:
    """One round only: the release takes minutes."""
    ours, theirs = (solved("surge", {}, SMALL_DAY, released) for released in (False, True))
    require_agreement("the optimum of surge", ours.cost, theirs.cost, 1e-8 * ours.cost)
    times = f"{ours.seconds:.1f} s", f"{RELEASE}, {theirs.seconds:.1f} s"
    yield Line("`solve`, surge", *times, *at_least(theirs.seconds / ours.seconds, 3))

    for preset, warm_up in WARM_UPS.items():
        for released in (False, True):
            compared(preset, *warm_up, released=released)
        before, _ = compared(preset, released=True)
        for label, changes, target in (("", [], 4), (", numbers changed", RETUNED, None)):
            now, _ = compared(preset, *changes)
            cells = at_least(before / now, target) if target else (f"{before / now:.2g}×",)
            yield Line(
                f"`volconv compare {preset}`{label}", f"{now:.1f} s", f"{RELEASE}, {before:.0f} s", *cells
            )
    for name in ("large_day", "large_steady"):
        spent, _ = compared(str(HERE / "scenarios" / f"{name}.toml"))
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
