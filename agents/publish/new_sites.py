"""Train or tune each policy for new sites, score it on the test, fresh and shifted sets, and publish the scores.

python -m agents.publish.new_sites --row ppo --overwrite
"""

import argparse
import re
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import torch

from agents import (
    new_site_dqn,
    new_site_ppo,
    new_site_recurrent_ppo,
    new_site_regret,
    new_site_rules,
    new_site_stock,
)
from agents.publish.files import PACKAGE, copy
from volconv_gym import suite

SHIFTS = ("short_stays", "impatient_customers", "many_volunteers")
# The rows whose weights the package ships, and the names that it gives them.
SHIPPED = {"ppo": "ppo", "trained-on-regret": "regret"}


class Row(NamedTuple):
    name: str
    make: Callable[[], Any]
    totals: bool = True
    shifts: Sequence[str] = SHIFTS

    @property
    def key(self) -> str:
        return re.sub(r"\W+", "-", self.name).lower()


def seeds_of(name: str, train: Callable[[int], Any], seeds: int = 3, totals: bool = True) -> list[Row]:
    """Seed 0 has the plain name. The others show the spread, and are not scored on the shifted sets."""
    further = [Row(f"{name}, seed {seed}", partial(train, seed), totals, ()) for seed in range(1, seeds)]
    return [Row(name, partial(train, 0), totals), *further]


def recurrent_ppo(seed: int, totals: bool) -> Any:
    return new_site_recurrent_ppo.train(seed, totals=totals).policy


def stock_ppo(seed: int) -> Any:
    return new_site_stock.train(seed).policy


ROWS = [
    *(Row(name, tune) for name, tune in new_site_rules.RULES.items()),
    *seeds_of("PPO, SB3 defaults", stock_ppo),
    *seeds_of("DQN", new_site_dqn.train),
    *seeds_of("PPO", new_site_ppo.train),
    *seeds_of("recurrent PPO", partial(recurrent_ppo, totals=True), seeds=1),
    *seeds_of("recurrent PPO, no totals", partial(recurrent_ppo, totals=False), seeds=1, totals=False),
    *seeds_of("trained on regret", new_site_regret.train),
    *seeds_of("recurrent on regret", partial(new_site_regret.train_recurrent, totals=True), seeds=1),
    *seeds_of("recurrent on regret, no totals", new_site_regret.train_recurrent, totals=False),
]


def policy_of(row: Row, folder: Path) -> Any:
    """It is kept, so that scoring it on another set needs no training. Delete the folder to make it again."""
    file = folder / "policy.pkl"
    if not file.exists():
        started, policy = time.perf_counter(), row.make()
        print(f"Made {row.name} in {time.perf_counter() - started:.0f} s")
        folder.mkdir(parents=True, exist_ok=True)
        file.with_suffix(".tmp").write_bytes(cloudpickle.dumps(policy))
        file.with_suffix(".tmp").replace(file)
    return cloudpickle.loads(file.read_bytes())


def publish(row: Row, runs: Path, overwrite: bool) -> None:
    folder = runs / "new-sites" / row.key
    policy = policy_of(row, folder)
    for shift in (None, *row.shifts):
        score = suite.score_new_sites(
            policy, shift=shift, totals=row.totals, check_fresh=shift is None, name=row.name
        )
        print(f"{row.name}, {shift or 'test sites'}: {score.gap:.3f} ± {score.stderr:.3f}", flush=True)
        if overwrite:
            score.save(folder / (shift or "test"), overwrite=True)
            published = PACKAGE / "suite/published/new-sites" / (shift or "") / f"{row.key}.json"
            copy(folder / (shift or "test") / "results.json", published)
    if overwrite and row.key in SHIPPED:
        policy.metadata["command"] = f"python agents/new_site_{SHIPPED[row.key]}.py"
        policy.save(PACKAGE / f"baselines/weights/{SHIPPED[row.key]}-new_sites.npz", overwrite=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--row", action="append", choices=[row.key for row in ROWS], help="by default, all")
    parser.add_argument("--runs", type=Path, default=Path("agents/runs"), help="keeps the policies")
    parser.add_argument("--overwrite", action="store_true", help="replace the package's scores and weights")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    for row in ROWS:
        if flags.row is None or row.key in flags.row:
            publish(row, flags.runs, flags.overwrite)


if __name__ == "__main__":
    main()
