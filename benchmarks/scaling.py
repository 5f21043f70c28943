"""How the time of ``simulate`` follows the real events, and what a network adds to it."""

import warnings
from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import Any

from processes import HERE
from timing import Line, at_most, in_turn, seconds

import volconv_gym as vc
from volconv_gym import baselines


def timed(policy: Any, scenario: Any, **arguments: Any) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.ResultWarning)  # these runs are short
        return seconds(lambda: vc.simulate(policy, scenario, progress=False, **arguments))


def enlarged(factor: int) -> vc.Scenario:
    rates = {"tasks.quick.arrival_rate": 90, "tasks.slow.arrival_rate": 2, "volunteers.arrival_rate": 1.71}
    return vc.load_scenario("study2", {field: factor * rate for field, rate in rates.items()})


def measure(rounds: int) -> Iterator[Line]:
    site = vc.load_scenario(HERE / "scenarios/large_steady.toml")
    hurried = vc.load_scenario(site, {"tasks.meals.service_rate": 200 * site.tasks[1].service_rate})
    first, second = (
        partial(timed, baselines.Threshold(one, 95), one, hours=1_000, replications=8)
        for one in (site, hurried)
    )
    pair = in_turn(first, second, rounds)
    times = f"{pair.second:.2f} s", f"as it is, {pair.first:.2f} s"
    yield Line("`simulate`, large_steady, one service rate × 200", *times, *at_most(pair.ratio, 4))

    def by_function(factor: int) -> float:
        return timed(
            lambda row: row[2] < 10 * factor, enlarged(factor), hours=50, replications=20, outlook=False
        )

    # Ten of the short runs last as long as the long one, so the machine's swings meet both alike.
    pair = in_turn(lambda: fmean(by_function(10) for _ in range(10)), partial(by_function, 100), rounds)
    times = f"{pair.second:.2f} s", f"rates × 10, {pair.first:.2f} s"
    yield Line("a function, study2 with rates × 100, `outlook=False`", *times, *at_most(pair.ratio, 12))

    for algorithm in ("ppo", "dqn"):
        policies = baselines.Threshold("study2", 13), baselines.pretrained(algorithm, "study2")
        first, second = (partial(timed, policy, "study2", replications=20) for policy in policies)
        pair = in_turn(first, second, rounds)
        times = f"{pair.second:.2f} s", f"a threshold, {pair.first:.2f} s"
        yield Line(f"`simulate`, study2, the shipped {algorithm.upper()}", *times, *at_most(pair.ratio, 2))
