"""Jobs that the last release could do, beside that release. Each runs in a new process, after a warm-up."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from processes import CHECKOUT, RELEASE, python, release, solved
from solving import caps
from timing import Line, at_most, in_turn, require_agreement

MOST = 1.1
# Each with its overrides, and those of the small solve that comes first.
SOLVES: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "study1": ("study1", {}, {}),
    "warehouse": ("warehouse", {}, {}),
    "surge": ("surge", {}, {"horizon": 0.1}),
    "shelter": ("shelter", {}, {"tasks.0.max_crew": 1, "tasks.1.max_crew": 1}),
    "1.16M states": ("study1", caps(150, 150, 50), {}),
}
_SIMULATE = """
import sys, timeit, volconv_gym as vc
rule = vc.baselines.Threshold(sys.argv[1], 7)
print(min(timeit.repeat(lambda: vc.simulate(rule, sys.argv[1], replications=int(sys.argv[2]), jobs=1), number=1)))
"""


def measure(rounds: int) -> Iterator[Line]:
    for what, arguments in SOLVES.items():
        # The first round may compile.
        pairs = [(solved(*arguments), solved(*arguments, release())) for _ in range(rounds + 1)][1:]
        require_agreement(what, pairs[0][0].cost, pairs[0][1].cost, 2e-7 * pairs[0][1].cost)
        for measured, unit, of in (("seconds", "s", "the time"), ("gigabytes", "GB", "the memory")):
            ours, theirs = ([getattr(pair[side], measured) for pair in pairs] for side in (0, 1))
            yield Line(
                f"`solve`, {what}" if measured == "seconds" else "its peak memory, whole process",
                f"{median(ours):.3g} {unit}",
                f"{RELEASE}, {median(theirs):.3g} {unit}",
                *at_most(median(np.divide(ours, theirs).tolist()), MOST, of),
            )
    for preset, runs in (("study1", 10), ("pantry", 3_000)):
        simulated = partial(_simulated, preset, runs)
        pair = in_turn(partial(simulated, release()), partial(simulated, CHECKOUT), rounds)
        times = f"{pair.second:.3g} s", f"{RELEASE}, {pair.first:.3g} s"
        yield Line(f"`simulate`, {preset}, one core", *times, *at_most(pair.ratio, MOST))


def _simulated(preset: str, runs: int, checkout: Path) -> float:
    return float(python("-c", _SIMULATE, preset, str(runs), checkout=checkout))
