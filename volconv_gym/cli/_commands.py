"""What ``compare``, ``solve``, ``tune`` and ``train`` do once their flags are read."""

import shlex
import sys
from pathlib import Path
from typing import Any

from rich.table import Table

from volconv_gym import baselines
from volconv_gym._support import InputError
from volconv_gym._support.files import check_destination
from volconv_gym.cli import _results, _tables
from volconv_gym.cli._comparison import FAMILY_NAMES, Entrant, Row, Settings, compare, optimal_row, score
from volconv_gym.cli._output import Output, status
from volconv_gym.evaluation import admission_map
from volconv_gym.exact import Chain
from volconv_gym.scenario import PRESETS, Scenario, ScenarioError, load_scenario, require_enough_volunteers

_FIGURE = "figure.png"
# The share of time with a full site from which max_on_site is said to matter.
_NOTABLY_FULL = 1e-3


def run_compare(
    scenario: Scenario, own: list[Entrant], settings: Settings, out: Path | None, overwrite: bool
) -> Output:
    from volconv_gym.cli._figures import figure_png

    run_lengths = (settings.hours, settings.warmup, settings.replications)
    if settings.is_exact(scenario) and any(flag is not None for flag in run_lengths):
        raise InputError(
            f"{scenario.name!r} is scored exactly; add --simulate to use --hours, --warmup or --replications"
        )
    files = (*_results.TABLE_FILES, _FIGURE)
    check_destination(((out or _results.unused_path(scenario.name)) / name for name in files), overwrite)
    comparison = compare(scenario, own, settings)
    data = _results.document("comparison", **_results.comparison_data(comparison))
    folder = out or _results.unused_path(scenario.name)
    _results.save(folder, _results.table_files(data) | {_FIGURE: figure_png(comparison)})
    status(f"Saved {', '.join(files)} in {folder}\n")
    reference = comparison.reference
    parts: list[str | Table] = [
        _tables.heading(scenario, reference.report),
        _tables.comparison_table(scenario, comparison.rows, reference),
        "",
        *_tables.rule_notes(comparison.rows),
        *map(_tables.wrapped, comparison.notes),
        *_tables.loss_notes(reference.report),
        *_tables.warnings(comparison.rows),
    ]
    return Output(data, parts)


def run_suite(own: list[Entrant], settings: Settings, out: Path | None, overwrite: bool) -> Output:
    check_destination(
        ((out or _results.unused_path("suite")) / name for name in _results.TABLE_FILES), overwrite
    )
    comparisons = []
    for scenario in map(load_scenario, PRESETS):
        # A day has its own length, so the flags for long runs pass it by.
        fitted = settings if scenario.horizon is None else settings._replace(hours=None, warmup=None)
        comparisons.append(compare(scenario, own, fitted, brief=True))
    data = _results.document("suite", comparisons=[_results.comparison_data(entry) for entry in comparisons])
    folder = out or _results.unused_path("suite")
    _results.save(folder, _results.table_files(data))
    status(f"Saved {', '.join(_results.TABLE_FILES)} in {folder}\n")
    legend = "Simulated costs have ± their standard error, and differences their paired 95% interval."
    notes = [
        _tables.wrapped(note) for note in (legend, *(note for entry in comparisons for note in entry.notes))
    ]
    notes += [note for entry in comparisons for note in _tables.warnings(entry.rows, entry.scenario.name)]
    return Output(data, [_tables.suite_table(comparisons), "", *notes])


def run_solve(scenario: Scenario, discount_rate: float, method: Any, allocation: Any) -> Output:
    solution = baselines.solve(scenario, discount_rate, method, allocation)
    optimal = optimal_row(solution)
    report, (lower, upper) = optimal.report, solution.bounds
    notes = _tables.loss_notes(report)
    full = 0.0 if scenario.horizon else admission_map(solution.policy, scenario).visits[-1].sum()
    if full > _NOTABLY_FULL:
        notes.append(f"The caps shape this answer: the site is full {100 * full:.3g}% of the time.")
        notes.append("Raise max_on_site to see how much that matters.")
    data = _results.document(
        "solution",
        cost=solution.cost,
        bounds=[lower, upper],
        lost_share=report.lost_share,
        caps_shape_answer=bool(notes),
        discount_rate=discount_rate,
        method=method,
        allocation=allocation,
        report=report.to_dict(),
        scenario=scenario.to_dict(),
    )
    parts: list[str | Table] = [
        _tables.heading(scenario, report, discount_rate),
        _tables.comparison_table(scenario, [optimal]),
        f"\nThe optimal cost lies between {lower:.10g} and {upper:.10g}.",
        *(notes or [f"Customers lost at the caps: {100 * report.lost_share:.2g}%."]),
        "`volconv compare` draws the policy; in Python it is baselines.solve(...).policy.",
        *_tables.warnings([optimal]),
    ]
    return Output(data, parts)


def run_tune(scenario: Scenario, family: Any, settings: Settings) -> Output:
    status(f"Tuning on {scenario.name}, {'exactly' if settings.is_exact(scenario) else 'by simulation'}")
    rule = baselines.tune(
        scenario,
        family,
        method=settings.method,
        seed=settings.seed,
        effort=settings.effort,
        jobs=settings.jobs,
    )
    assert rule.report is not None
    row = Row(FAMILY_NAMES[family], rule, rule.report)
    notes = [
        *_tables.rule_notes([row]),
        f"In Python: baselines.{rule!r}".replace("Threshold(", "Threshold(scenario, "),
    ]
    if not rule.report.exact:
        notes.append("The runs in the table played no part in choosing the rule.")
    return _single_result("tuning", scenario, row, settings, notes, family=family)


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
    check_destination([out or _results.unused_path(stem, ".zip")], overwrite)
    require_enough_volunteers(scenario)
    status(f"Training {algorithm.upper()} on {scenario.name}")
    model = training.train(algorithm, scenario, seed, steps, progress=True)
    path = out or _results.unused_path(stem, ".zip")
    if path.suffix == ".npz":
        training.export(model, scenario, path, command=shlex.join(["volconv", *sys.argv[1:]]), overwrite=True)
    else:
        save_model(model, path)
    status(f"Saved {path}\n")
    settings = Settings(seed=seed, simulate=not _fits_in_memory(scenario))
    row = score(algorithm.upper(), to_network(model, scenario), scenario, settings)
    return _single_result("training", scenario, row, settings, [], path=str(path), steps=model.num_timesteps)


def _fits_in_memory(scenario: Scenario) -> bool:
    try:
        return scenario.is_exact and Chain(scenario).size > 0
    except ScenarioError:
        return False


def _single_result(
    kind: str, scenario: Scenario, row: Row, settings: Settings, notes: list[str], **more: Any
) -> Output:
    """One policy's score, under the optimum where that is known."""
    optimal = optimal_row(baselines.solve(scenario)) if settings.is_exact(scenario) else None
    data = _results.document(
        kind, **_results.row_data(row, optimal), **more, seed=settings.seed, scenario=scenario.to_dict()
    )
    table = _tables.comparison_table(scenario, [optimal, row] if optimal else [row], optimal)
    return Output(data, [_tables.heading(scenario, row.report), table, "", *notes, *_tables.warnings([row])])
