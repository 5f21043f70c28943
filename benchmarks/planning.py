"""The wait for a plan on real days, with both kinds of door and the manager's page."""

import json
from collections.abc import Iterator
from time import perf_counter

from processes import python
from timing import Line, verdict

COMMAND = ("-m", "volconv_gym", "plan", "flood", "--on-time", "80%", "--json")
MOST_SECONDS, MOST_HOURS = 45, 45


def measure(rounds: int) -> Iterator[Line]:
    python(*COMMAND, "--effort", "0.001")  # compiles the kernels
    start = perf_counter()
    plan = json.loads(python(*COMMAND))
    spent = perf_counter() - start
    if not (plan["meets_target"] and plan["volunteer_hours"]["value"] <= MOST_HOURS):
        raise SystemExit(
            f"the plan on flood misses its target, or takes more than {MOST_HOURS} volunteer-hours"
        )
    yield Line(
        "`volconv plan flood --on-time 80%`",
        f"{spent:.1f} s",
        target=f"≤ {MOST_SECONDS} s",
        met=verdict(spent <= MOST_SECONDS),
    )
