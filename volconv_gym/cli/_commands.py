"""The Python calls behind ``compare``, ``suite``, ``solve``, ``tune`` and ``train``."""

import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from volconv_gym import baselines, suite
from volconv_gym._display import png
from volconv_gym._support import InputError
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym._support.progress import say
from volconv_gym.cli._output import Output, destination, saved_table
from volconv_gym.comparison import (
    Comparison,
    Interrupted,
    PresetComparisons,
    compare,
    compare_presets,
    describe_policy,
    describe_solution,
    describe_stored_bracket,
)
from volconv_gym.evaluation import evaluate, simulate
from volconv_gym.exact import is_solvable
from volconv_gym.models import Model, Problem
from volconv_gym.scenario import Scenario, require_enough_volunteers
from volconv_gym.suite import can_resume

_INTERRUPTED = 130


def run_compare(
    scenario: Problem | None,
    policies: dict[str, Any],
    factories: dict[str, Callable[[Scenario], Any]],
    out: Path | None,
    overwrite: bool,
    **settings: Any,
) -> Output:
    """On ``scenario``, or without one on every preset."""
    name, kind = ("suite", PresetComparisons) if scenario is None else (scenario.name, Comparison)
    table: Comparison | PresetComparisons
    with destination(out, name) as folder:
        check_destination([folder / file for file in kind.FILES], overwrite)
        try:
            if scenario is None:
                table = compare_presets(policies, factories, **settings)
            else:
                table = compare(scenario, policies, factories, **settings)
        except Interrupted as stop:
            # Whole results are never replaced by a part.
            is_free = not any((folder / file).exists() for file in kind.FILES)
            with destination(folder if is_free else None, name) as place:
                return saved_table(stop.table, place, overwrite=False)._replace(exit_code=_INTERRUPTED)
        return saved_table(table, folder, overwrite)


def run_suite(learn: Any, out: Path | None, jobs: int, **settings: Any) -> Output:
    stem = settings["name"].partition(".py:")[0]
    with destination(out, stem, suits=partial(can_resume, learn=learn, **settings)) as folder:
        say(f"Finished runs are kept in {folder}. If this stops, the same command resumes.")
        results = suite.run(learn, out=folder, jobs=jobs, **settings)
        held = suite.load(folder)
        write_atomically(folder / "figure.png", png(held.plot()))
    if len(held.runs) > len(results.runs):
        say(f"The saved results cover all {len(held.runs)} runs that the folder holds.")
    say(f"Saved results.json, results.csv, figure.png in {folder}\n")
    return Output(results.to_dict(), results._parts())


def run_solve(scenario: Any, discount_rate: float, method: Any, allocation: Any) -> Output:
    is_plain = not discount_rate and (method, allocation) == ("auto", "priority")
    if is_plain and isinstance(scenario, Scenario) and (bracket := describe_stored_bracket(scenario)):
        return Output(*bracket)
    solution = baselines.solve(scenario, discount_rate, method, allocation)
    data, parts = describe_solution(solution, method=method, allocation=allocation)
    return Output(
        data, [*parts, "`volconv compare` draws the policy; in Python it is baselines.solve(...).policy."]
    )


def run_tune(
    scenario: Scenario, family: str, method: Any, seed: int, effort: float, jobs: int | None
) -> Output:
    rule = baselines.tune(scenario, family, method=method, seed=seed, effort=effort, jobs=jobs)
    data, parts = describe_policy(
        "tuning", baselines.BASELINES[family].name, rule, rule.report, family=family, seed=seed
    )
    parts.append(f"In Python: baselines.{rule!r}".replace("(", "(scenario, ", 1))
    if not rule.report.exact:
        parts.append("The runs in the table played no part in choosing the rule.")
    return Output(data, parts)


def run_train(
    scenario: Any,
    algorithm: Any,
    resume: Path | None,
    seed: int,
    steps: int | None,
    out: Path | None,
    overwrite: bool,
) -> Output:
    from volconv_gym import training
    from volconv_gym.training import save_model, to_network

    if out is not None and out.suffix not in (".zip", ".npz"):
        raise InputError(
            f"--out must end in .zip (an SB3 model) or .npz (weights that run without torch); got {out}"
        )
    if isinstance(scenario, Scenario):
        require_enough_volunteers(scenario)
    resumed = None if resume is None else _model_to_resume(resume, scenario, algorithm, steps)
    algorithm = (algorithm or "ppo") if resumed is None else type(resumed).__name__.lower()
    with destination(out, f"{scenario.name}-{algorithm}", ".zip") as path:
        check_destination([path], overwrite)
        if resumed is None:
            model = training.train(algorithm, scenario, seed, steps, progress=True)
        else:
            model = training.learn_on(resumed, scenario, seed, steps, progress=True)
        if path.suffix == ".npz":
            command = shlex.join(["volconv", *sys.argv[1:]])
            training.export(model, scenario, path, command=command, overwrite=True)
        else:
            save_model(model, path)
    say(f"Saved {path}\n")
    agent = to_network(model, scenario)
    is_exact = isinstance(scenario, Model) or is_solvable(scenario)
    report = evaluate(agent, scenario) if is_exact else simulate(agent, scenario, seed=seed)
    details = {"path": str(path), "steps": model.num_timesteps, "seed": seed}
    return Output(*describe_policy("training", algorithm.upper(), agent, report, **details))


def _model_to_resume(path: Path, scenario: Problem, algorithm: str | None, steps: int | None) -> Any:
    from volconv_gym import training

    if steps is None:
        raise InputError("--resume needs --steps, the number of further steps to train for")
    model = training.load(path, scenario)
    if not hasattr(model, "volconv_scaling"):
        raise InputError(
            f"{path} was not made by `volconv train`; resume its training in Python, with training.load(path, env)"
        )
    if algorithm not in (None, type(model).__name__.lower()):
        raise InputError(f"{path} holds a {type(model).__name__} agent; leave out --algorithm")
    return model
