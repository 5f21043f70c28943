"""The paper's two open problems, and `depot` without a gate: the optimum, a tuned rule and PPO. All costs are exact.

Results: docs/background/results.md. The three seeds take about 15 minutes on one core.
"""

import argparse
from collections.abc import Callable, Iterable
from functools import partial
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray

import volconv_gym as vc
from volconv_gym import baselines, models, training

Rows = NDArray[Any]
COMMAND = "python baselines/open_problems.py"


def send_to_targets(scenario: vc.Scenario, targets: Iterable[int], rows: Rows) -> Rows:
    """What ``CrewTargets`` does with a batch, from a model's observations."""
    tasks = len(scenario.tasks)
    queues, crews = rows[:, :tasks], rows[:, tasks : 2 * tasks]
    as_on_the_scenario = np.column_stack([queues, crews.sum(axis=1), rows[:, -1], crews])
    return baselines.CrewTargets(scenario, [max(target, 0) for target in targets]).predict(
        as_on_the_scenario
    )[0]


def gate_rule(scenario: vc.Scenario, rows: Rows, level: int, **targets: int) -> Rows:
    """Take a load while the items on the shelf, and those expected from the waiting loads, are fewer than ``level``."""
    tasks = scenario.tasks
    per_load = [(task.makes or 0) * (1 if task.usable is None else task.usable) for task in tasks]
    in_sight = rows[:, : len(tasks)] @ per_load + rows[:, -2]
    is_at_gate = rows[:, -1] > len(scenario.volunteers.batch_weights)
    return np.where(is_at_gate, in_sight < level, send_to_targets(scenario, targets.values(), rows))


def move_rule(scenario: vc.Scenario, rows: Rows, excess: int, **targets: int) -> Rows:
    """Move an idle volunteer to a task that has at least ``excess`` more customers than crew."""
    tasks = len(scenario.tasks)
    queues, crews, walkers = rows[:, :tasks], rows[:, tasks : 2 * tasks], rows[:, -1 - tasks : -1]
    has_idle, is_short = crews - walkers > queues, queues - crews >= excess
    moves = [has_idle[:, source] & is_short[:, target] for source, target in permutations(range(tasks), 2)]
    first_move = np.column_stack([~np.any(moves, axis=0), *moves]).argmax(axis=1)
    is_round = rows[:, -1] > len(scenario.volunteers.batch_weights)
    return np.where(is_round, first_move, send_to_targets(scenario, targets.values(), rows))


def tuned(rule: Callable[..., Rows], scenario: vc.Scenario, model: models.Model, **guess: int) -> Any:
    """Start from the scenario's own best crew targets."""
    names = (task.name for task in scenario.tasks)
    targets = dict(zip(names, baselines.tune(scenario, "targets").targets, strict=True))
    return baselines.tune(model, partial(rule, scenario), start=targets | guess)


class Study(NamedTuple):
    """A scenario or a model, and how to tune its simple rule."""

    problem: Any
    tune: Callable[[], Any]


def studies(depot: vc.Scenario, warehouse: vc.Scenario) -> dict[str, Study]:
    gate, moves = models.donations(depot), models.moves(warehouse)
    assert depot.stock is not None
    full_shelf = depot.stock.max_items or 0
    return {
        "depot": Study(depot, lambda: baselines.tune(depot, "targets")),
        "donations": Study(gate, lambda: tuned(gate_rule, depot, gate, level=full_shelf)),
        "moves": Study(moves, lambda: tuned(move_rule, warehouse, moves, excess=3)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5_000_000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--weights", type=Path, help="a folder for the first seed's weight files")
    parser.add_argument("--overwrite", action="store_true", help="replace those files")
    flags = parser.parse_args()
    chosen = studies(vc.load_scenario("depot"), vc.load_scenario("warehouse"))
    files = {name: flags.weights / f"ppo-{name}.npz" for name in chosen} if flags.weights else {}
    for file in files.values():
        if file.exists() and not flags.overwrite:
            parser.error(f"{file} already exists; add --overwrite")
    seeds = range(flags.seed, flags.seed + flags.seeds)
    for name, study in chosen.items():
        agents = Parallel(-1)(
            delayed(training.train)("ppo", study.problem, seed, flags.steps) for seed in seeds
        )
        if name in files:
            training.export(agents[0], study.problem, files[name], command=COMMAND, overwrite=flags.overwrite)
        table = vc.compare(study.problem, {"tuned rule": study.tune(), "PPO": agents}, baselines=["optimal"])
        print(table, "PPO by seed:", *(f"{seed.gap:.2f}%" for seed in table["PPO"].seeds), flush=True)


if __name__ == "__main__":
    main()
