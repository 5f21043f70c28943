"""The wait for a plan on real days, with both kinds of door and the manager's page, beside the last release."""

import json
from collections.abc import Iterator
from functools import partial

from processes import CHECKOUT, RELEASE, python, release
from timing import Line, at_most, in_turn, seconds

import volconv_gym as vc

COMMAND = ("-m", "volconv_gym", "plan", "flood", "--on-time", "80%", "--json")
MOST_RATIO, MOST_HOURS = 0.35, 45


def require_a_good_plan(printed: str) -> None:
    """A quick plan counts only if it meets the target with few hours, on days that it has never seen."""
    limits = json.loads(printed)["rule"]
    del limits["kind"]
    report = vc.simulate(vc.baselines.Schedule("flood", **limits), "flood", replications=20_000, seed=100)
    if report.on_time[0] < 0.8 - 2 * report.stderr.on_time[0] or 8 * report.volunteers > MOST_HOURS:
        raise SystemExit(
            f"the plan on flood misses its target, or takes more than {MOST_HOURS} volunteer-hours"
        )


def measure(rounds: int) -> Iterator[Line]:
    for checkout in (release(), CHECKOUT):
        python(*COMMAND, "--effort", "0.001", checkout=checkout)  # compiles the kernels
    printed = []
    times = in_turn(
        partial(seconds, lambda: python(*COMMAND, checkout=release())),
        partial(seconds, lambda: printed.append(python(*COMMAND))),
        min(rounds, 3),
        warm_up=False,
    )
    require_a_good_plan(printed[0])
    yield Line(
        "`volconv plan flood --on-time 80%`",
        f"{times.second:.1f} s",
        f"release {RELEASE}: {times.first:.1f} s",
        *at_most(times.ratio, MOST_RATIO),
    )
