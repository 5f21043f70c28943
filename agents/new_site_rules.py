"""Tune the rules for new sites on sites that are not the test's, and score the best.

Results: docs/background/results.md.

What it finds are the defaults of the rules' classes.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from volconv_gym import baselines, suite

# Every setting was chosen on this fresh set, and none on the test sites.
TUNING_SEED = 1


def tuning_gap(rule: Any, sites: int) -> float:
    gap = suite.score_new_sites(rule, sites, TUNING_SEED, progress=False).gap
    print(f"{gap:.3f} {rule!r}", flush=True)
    return gap


def climb(make: Callable[..., Any], start: dict[str, float], steps: dict[str, float], sites: int) -> Any:
    """Move one number at a time, for as long as that lowers the gap."""

    @cache
    def gap(*values: float) -> float:
        return tuning_gap(make(**dict(zip(start, values, strict=True))), sites)

    best, previous = start, None
    while best != previous:
        previous = best
        for name, step in steps.items():
            for sign in (1, -1):
                while (tried := best | {name: best[name] + sign * step})[name] >= 0:
                    if gap(*tried.values()) >= gap(*best.values()):
                        break
                    best = tried
    return make(**best)


def fixed_limit(sites: int = 1_000) -> Any:
    # A threshold takes from its scenario only the number of tasks.
    return climb(partial(baselines.Threshold, "study1"), {"limit": 9}, {"limit": 1}, sites)


def square_root_staffing(sites: int = 1_000) -> Any:
    """Its four numbers trade off against each other, so moving one at a time stalls."""

    def rule(values: Any) -> Any:
        return baselines.SquareRootStaffing(*abs(values).round(2).tolist())

    def gap(values: Any) -> float:
        return tuning_gap(rule(values), sites)

    start = np.array([1.5, 1, 0.5, 1])
    options: Any = {"initial_simplex": [start, *(start + np.diag(start))], "xatol": 0.05, "fatol": 0.002}
    return rule(minimize(gap, start, method="Nelder-Mead", options=options).x)


def estimate_then_solve(sites: int = 400) -> Any:
    """The search solves seldom, to save time; the rule that it returns solves three times as often."""
    start, steps = {"margin": 0.25, "prior_weight": 0.75}, {"margin": 0.25, "prior_weight": 0.5}
    return replace(climb(partial(baselines.EstimateThenSolve, growth=2), start, steps, sites), growth=1.25)


RULES: dict[str, Callable[[], Any]] = {
    "admit all": lambda: baselines.admit_all("study1"),
    "best fixed limit": fixed_limit,
    "square-root staffing": square_root_staffing,
    "estimate, then solve": estimate_then_solve,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rule", action="append", choices=RULES, help="by default, all")
    flags = parser.parse_args()
    for name in flags.rule or RULES:
        print(suite.score_new_sites(RULES[name](), name=name))
