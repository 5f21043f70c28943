"""The Python calls behind ``compare``, ``suite``, ``solve``, ``tune`` and ``train``."""

import shlex
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from volconv_gym import baselines, suite
from volconv_gym._support import InputError
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym.cli._output import Output, save, status, unused_path
from volconv_gym.comparison import (
    ROW_NAMES,
    Comparison,
    Interrupted,
    PresetComparisons,
    compare,
    compare_presets,
    describe_policy,
    describe_solution,
    png,
)
from volconv_gym.evaluation import evaluate, simulate
from volconv_gym.exact import is_solvable
from volconv_gym.scenario import Scenario, require_enough_volunteers

_INTERRUPTED = 130


def run_compare(
    scenario: Scenario | None,
    policies: dict[str, Any],
    factories: dict[str, Callable[[Scenario], Any]],
    out: Path | None,
    overwrite: bool,
    **settings: Any,
) -> Output:
    """On ``scenario``, or without one on every preset."""
    name, kind = ("suite", PresetComparisons) if scenario is None else (scenario.name, Comparison)
    check_destination([(out or unused_path(name)) / file for file in kind.FILES], overwrite)
    table: Comparison | PresetComparisons
    try:
        if scenario is None:
            table = compare_presets(policies, factories, **settings)
        else:
            table = compare(scenario, policies, factories, **settings)
    except Interrupted as stop:
        # Whole results are never replaced by a part.
        is_free = out is not None and not any((out / file).exists() for file in kind.FILES)
        save(stop.table, out if out and is_free else unused_path(name), overwrite=False)
        return Output(stop.table.to_dict(), stop.table._parts(), _INTERRUPTED)
    save(table, out or unused_path(name), overwrite)
    return Output(table.to_dict(), table._parts())


def run_suite(learn: Any, name: str, out: Path | None, **settings: Any) -> Output:
    folder = out or unused_path(name.partition(".py:")[0])
    status(f"Finished runs are kept in {folder}. To resume, give --out {shlex.quote(str(folder))}")
    results = suite.run(learn, out=folder, name=name, **settings)
    write_atomically(folder / "figure.png", png(results.plot()))
    status(f"Saved results.json, results.csv, figure.png in {folder}\n")
    return Output(results.to_dict(), results._parts())


def run_solve(scenario: Scenario, discount_rate: float, method: Any, allocation: Any) -> Output:
    solution = baselines.solve(scenario, discount_rate, method, allocation)
    data, parts = describe_solution(solution, method=method, allocation=allocation)
    return Output(
        data, [*parts, "`volconv compare` draws the policy; in Python it is baselines.solve(...).policy."]
    )


def run_tune(
    scenario: Scenario, family: str, method: Any, seed: int, effort: float, jobs: int | None
) -> Output:
    rule = baselines.tune(scenario, family, method=method, seed=seed, effort=effort, jobs=jobs)
    data, parts = describe_policy("tuning", ROW_NAMES[family], rule, rule.report, family=family, seed=seed)
    parts.append(f"In Python: baselines.{rule!r}".replace("(", "(scenario, ", 1))
    if not rule.report.exact:
        parts.append("The runs in the table played no part in choosing the rule.")
    return Output(data, parts)


def run_train(
    scenario: Scenario, algorithm: Any, seed: int, steps: int | None, out: Path | None, overwrite: bool
) -> Output:
    from volconv_gym import training
    from volconv_gym.training import save_model, to_network

    stem = f"{scenario.name}-{algorithm}"
    if out is not None and out.suffix not in (".zip", ".npz"):
        raise InputError(
            f"--out must end in .zip (an SB3 model) or .npz (weights that run without torch); got {out}"
        )
    check_destination([out or unused_path(stem, ".zip")], overwrite)
    require_enough_volunteers(scenario)
    model = training.train(algorithm, scenario, seed, steps, progress=True)
    path = out or unused_path(stem, ".zip")
    if path.suffix == ".npz":
        training.export(model, scenario, path, command=shlex.join(["volconv", *sys.argv[1:]]), overwrite=True)
    else:
        save_model(model, path)
    status(f"Saved {path}\n")
    agent = to_network(model, scenario)
    report = evaluate(agent, scenario) if is_solvable(scenario) else simulate(agent, scenario, seed=seed)
    details = {"path": str(path), "steps": model.num_timesteps, "seed": seed}
    return Output(*describe_policy("training", algorithm.upper(), agent, report, **details))
