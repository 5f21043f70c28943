"""The paper's two open problems, and `depot` without a gate: the optimum, a tuned rule and PPO. All costs are exact.

Results: docs/background/results.md. The three seeds take about 15 minutes on one core.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from study import markdown_table

import volconv_gym as vc
from volconv_gym import baselines, models, training

Rows = NDArray[Any]
COMMAND = "python baselines/open_problems.py"


def send_to_targets(scenario: vc.Scenario, targets: Sequence[int], rows: Rows) -> Rows:
    """What ``CrewTargets`` does with a batch, from a model's observations."""
    tasks = len(scenario.tasks)
    queues, crews = rows[:, :tasks], rows[:, tasks : 2 * tasks]
    as_on_the_scenario = np.column_stack([queues, crews.sum(axis=1), rows[:, -1], crews])
    return baselines.CrewTargets(scenario, targets).predict(as_on_the_scenario)[0]


@dataclass(frozen=True)
class GateRule:
    """Take a load while the items on the shelf, and those expected from the waiting loads, are fewer than ``level``."""

    scenario: vc.Scenario
    targets: Sequence[int]
    level: int

    def predict(self, rows: Rows) -> Rows:
        tasks = self.scenario.tasks
        per_load = [(task.makes or 0) * (1 if task.usable is None else task.usable) for task in tasks]
        in_sight = rows[:, : len(tasks)] @ per_load + rows[:, -2]
        is_at_gate = rows[:, -1] > len(self.scenario.volunteers.batch_weights)
        return np.where(is_at_gate, in_sight < self.level, send_to_targets(self.scenario, self.targets, rows))

    def __str__(self) -> str:
        return f"crew targets {self.targets}; take a load while fewer than {self.level} items are in sight"


@dataclass(frozen=True)
class MoveRule:
    """Move an idle volunteer to a task that has at least ``excess`` more customers than crew."""

    scenario: vc.Scenario
    targets: Sequence[int]
    excess: int

    def predict(self, rows: Rows) -> Rows:
        tasks = len(self.scenario.tasks)
        queues, crews, walkers = rows[:, :tasks], rows[:, tasks : 2 * tasks], rows[:, -1 - tasks : -1]
        has_idle, is_short = crews - walkers > queues, queues - crews >= self.excess
        moves = [
            has_idle[:, source] & is_short[:, target] for source, target in permutations(range(tasks), 2)
        ]
        first_move = np.column_stack([~np.any(moves, axis=0), *moves]).argmax(axis=1)
        is_round = rows[:, -1] > len(self.scenario.volunteers.batch_weights)
        return np.where(is_round, first_move, send_to_targets(self.scenario, self.targets, rows))

    def __str__(self) -> str:
        move = f"move an idle volunteer to where customers exceed the crew by {self.excess}"
        return f"crew targets {self.targets}; {move}"


def tuned(kind: type[GateRule | MoveRule], scenario: vc.Scenario, model: models.Model, guess: int) -> Any:
    """Start from the scenario's own best targets, and change one number at a time until no change gains."""

    @cache
    def cost(numbers: tuple[int, ...]) -> float:
        return vc.evaluate(kind(scenario, numbers[:-1], numbers[-1]), model, progress=False).cost

    best = (*baselines.tune(scenario, "targets").to_dict()["targets"], guess)
    while True:
        steps = np.vstack([np.eye(len(best), dtype=int), -np.eye(len(best), dtype=int)])
        neighbours = [tuple(numbers) for numbers in (best + steps).clip(min=0).tolist()]
        if min(map(cost, neighbours)) >= cost(best):
            return kind(scenario, best[:-1], best[-1])
        best = min(neighbours, key=cost)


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
        "donations": Study(gate, lambda: tuned(GateRule, depot, gate, guess=full_shelf)),
        "moves": Study(moves, lambda: tuned(MoveRule, warehouse, moves, guess=3)),
    }


def table(study: Study, agents: dict[int, Any]) -> str:
    best, rule = baselines.solve(study.problem), study.tune()
    policies = {str(rule): rule} | {f"PPO, seed {seed}": agent for seed, agent in agents.items()}
    reports = {name: vc.evaluate(policy, study.problem) for name, policy in policies.items()}
    rows = [[name, f"{report.cost:.4f}", f"{report.gap(best):.2f}%"] for name, report in reports.items()]
    return markdown_table(
        ["policy", "cost", "above the optimum"], [["optimum", f"{best.cost:.4f}", ""], *rows]
    )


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
        print(f"## {name}\n\n{table(study, dict(zip(seeds, agents, strict=True)))}\n", flush=True)


if __name__ == "__main__":
    main()
