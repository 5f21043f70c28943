"""The wait for a plan on real days, with both kinds of door and the manager's page."""

import json
from collections.abc import Iterator
from functools import partial

from processes import python
from timing import Line, at_most, in_turn, seconds

import volconv_gym as vc

COMMAND = ("-m", "volconv_gym", "plan", "flood", "--on-time", "80%", "--json")
DAYS, MOST_HOURS = 20_000, 45


def require_a_good_plan(printed: str) -> None:
    """A quick plan counts only if it meets the target with few hours, on days that it has never seen."""
    limits = json.loads(printed)["rule"]
    del limits["kind"]
    report = vc.simulate(vc.baselines.Schedule("flood", **limits), "flood", replications=DAYS, seed=100)
    if report.on_time[0] < 0.8 - 2 * report.stderr.on_time[0] or 8 * report.volunteers > MOST_HOURS:
        raise SystemExit(
            f"the plan on flood misses its target, or takes more than {MOST_HOURS} volunteer-hours"
        )


def measure(rounds: int) -> Iterator[Line]:
    require_a_good_plan(python(*COMMAND))
    simulate = partial(
        vc.simulate, vc.baselines.Threshold("flood", 6), "flood", replications=DAYS, progress=False
    )
    pair = in_turn(partial(seconds, simulate), partial(seconds, partial(python, *COMMAND)), min(rounds, 3))
    times = f"{pair.second:.1f} s", f"`simulate`, {DAYS:,} days, {pair.first:.2f} s"
    yield Line("`volconv plan flood --on-time 80%`", *times, *at_most(pair.ratio, 10))
