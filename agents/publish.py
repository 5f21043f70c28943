"""Run rows of the results table through the suite, resuming where an earlier call stopped, and publish them."""

import argparse
import re
import shutil
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import joblib
import learners

from volconv_gym import suite

HERE = Path(__file__).resolve().parent
PUBLISHED = HERE.parent / "volconv_gym/suite/published"


class Row(NamedTuple):
    name: str
    learn: Callable[..., Any]
    steps: int
    seeds: Sequence[int] = suite.SEEDS
    presets: Sequence[str] = suite.PRESETS

    @property
    def key(self) -> str:
        return re.sub(r"\W+", "-", f"{self.name} {self.steps}").lower()


def main(rows: list[Row], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--row", action="append", choices=[row.key for row in rows], help="by default, all")
    parser.add_argument("--scenario", action="append", choices=suite.PRESETS, help="only these presets")
    parser.add_argument("--seeds", type=int, default=len(suite.SEEDS), help="at most this many seeds")
    parser.add_argument("--jobs", type=int, default=-1, help="runs at a time; by default, one for each core")
    parser.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument(
        "--runs", type=Path, default=HERE / "runs", help="keeps finished runs and their weights"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the package's published results")
    flags = parser.parse_args()
    cloudpickle.register_pickle_by_value(
        learners
    )  # a cluster's workers have the package, but not this folder
    with ExitStack() as stack:
        if flags.cluster:
            from distributed import Client

            stack.enter_context(Client(flags.cluster))  # type: ignore[no-untyped-call]
            stack.enter_context(joblib.parallel_config(backend="dask"))
        for row in rows:
            presets = [preset for preset in row.presets if preset in (flags.scenario or row.presets)]
            if presets and row.key in (flags.row or [row.key]):
                out = flags.runs.resolve() / row.key
                learn = partial(row.learn, keep=None if flags.cluster else out / "weights")
                print(
                    suite.run(
                        learn,
                        row.steps,
                        row.seeds[: flags.seeds],
                        presets,
                        out,
                        name=row.name,
                        jobs=flags.jobs,
                    ),
                    "\n",
                    flush=True,
                )
                if flags.overwrite:
                    shutil.copy(out / "results.json", out / "draft.json")
                    shutil.move(out / "draft.json", PUBLISHED / f"{row.key}.json")
