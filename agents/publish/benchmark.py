"""Run rows of the results table through the suite, resuming where an earlier call stopped, and publish them.

python -m agents.publish.benchmark --row ppo-100000 --overwrite
"""

import argparse
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib

from agents import estimate_then_solve
from agents.publish import learners
from agents.publish.files import PACKAGE, copy
from volconv_gym import suite

# The columns of the README's table.
HEADLINE_PRESETS = ("study1", "study2", "surge", "shelter", "county")
FEW_SEEDS = suite.SEEDS[:3]
SHIPPED = {
    "PPO": ("study1", "study2", "surge", "warehouse", "shelter", "county"),
    "DQN": ("study1", "study2"),
}


class Row(NamedTuple):
    name: str
    learn: Callable[..., Any]
    steps: int
    seeds: Sequence[int] = suite.SEEDS
    presets: Sequence[str] = suite.PRESETS
    division: str = "general"

    @property
    def key(self) -> str:
        return re.sub(r"\W+", "-", f"{self.name} {self.steps}").lower()


def entries(algorithm: learners.Algorithm) -> list[Row]:
    """Our recipe at each budget."""
    return [Row(algorithm.upper(), partial(learners.recipe, algorithm), steps) for steps in suite.BUDGETS]


def defaults(algorithm: learners.Algorithm) -> list[Row]:
    """Training on one env is slow, so the larger budgets cover less, to keep each row under an hour."""
    name, learn = f"{algorithm.upper()}, SB3 defaults", partial(learners.defaults, algorithm)
    return [
        Row(name, learn, 10_000),
        Row(name, learn, 100_000, FEW_SEEDS),
        Row(name, learn, 1_000_000, suite.SEEDS[:1], HEADLINE_PRESETS),
    ]


PPO = partial(learners.recipe, "ppo")
ROWS = [
    *entries("ppo"),
    Row("PPO", PPO, 5_000_000, FEW_SEEDS),
    Row(
        "PPO, plain MLP",
        partial(PPO, by_task=False),
        5_000_000,
        FEW_SEEDS,
        ["warehouse", "shelter", "county"],
    ),
    Row("PPO, no outlook", partial(PPO, outlook=False), 5_000_000, FEW_SEEDS, ["study2"]),
    *defaults("ppo"),
    *entries("dqn"),
    Row("DQN", partial(learners.recipe, "dqn"), 4_000_000, FEW_SEEDS, ["study1", "study2"]),
    *defaults("dqn"),
    *(
        Row("estimate, then solve", estimate_then_solve.learn, steps, division="structured")
        for steps in (1_000, 10_000)
    ),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=[row.key for row in ROWS], help="by default, all")
    parser.add_argument("--scenario", action="append", choices=suite.PRESETS, help="only these presets")
    parser.add_argument("--seeds", type=int, default=len(suite.SEEDS), help="at most this many seeds")
    parser.add_argument("--jobs", type=int, default=-1, help="runs at a time; by default, one for each core")
    parser.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--runs", type=Path, default=Path("agents/runs"), help="keeps finished runs and their weights"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the package's published results")
    parser.add_argument(
        "--ship", action="store_true", help="make seed 0 of the long runs the package's agents"
    )
    flags = parser.parse_args()
    for module in (
        learners,
        estimate_then_solve,
    ):  # a cluster's workers have the package, but not this folder
        cloudpickle.register_pickle_by_value(module)
    with ExitStack() as stack:
        if flags.cluster:
            from distributed import Client

            stack.enter_context(Client(flags.cluster))  # type: ignore[no-untyped-call]
            stack.enter_context(joblib.parallel_config(backend="dask"))
        for row in ROWS:
            presets = [preset for preset in row.presets if preset in (flags.scenario or row.presets)]
            if presets and row.key in (flags.row or [row.key]):
                out = flags.runs / row.key
                has_weights = row.division == "general" and not flags.cluster
                learn = partial(row.learn, keep=out / "weights") if has_weights else row.learn
                print(
                    suite.run(
                        learn,
                        row.steps,
                        row.seeds[: flags.seeds],
                        presets,
                        out,
                        name=row.name,
                        jobs=flags.jobs,
                        division=row.division,
                    ),
                    "\n",
                    flush=True,
                )
                if flags.ship and row.steps > max(suite.BUDGETS) and row.name in SHIPPED:
                    for preset in set(presets) & set(SHIPPED[row.name]):
                        stem = f"{row.name.lower()}-{preset}"
                        copy(out / "weights" / f"{stem}-0.npz", PACKAGE / f"baselines/weights/{stem}.npz")
                if flags.overwrite:
                    copy(out / "results.json", PACKAGE / f"suite/published/{row.key}.json")


if __name__ == "__main__":
    main()
