"""Vary one parameter at a time around the base cases of the paper's sections 4.5 and 4.6.

The paper's grids are in an appendix that we could not obtain, so these grids are our own.
"""

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from study import main, markdown_table

import volconv_gym as vc
from volconv_gym import baselines

BASE_1 = {
    "tasks.quick.arrival_rate": 60,
    "tasks.slow.holding_cost": 2,
    "volunteers.holding_cost": 1,
    "volunteers.stay.mean": 1 / 0.163,
}
GRID_1: dict[str, list[Any]] = {
    "tasks.quick.arrival_rate": [12, 36, 90],
    "tasks.quick.service_rate": [10, 20],
    "tasks.slow.service_rate": [2, 8],
    "volunteers.arrival_rate": [1.71, 6.84],
    "volunteers.stay.mean": [3, 12],
    "tasks.slow.holding_cost": [1, 4],
    "volunteers.holding_cost": [0.5, 2],
}
BASE_2 = {"tasks.quick.arrival_rate": 48}
GRID_2: dict[str, list[Any]] = {
    "tasks.quick.arrival_rate": [12, 72],
    "tasks.quick.service_rate": [10, 20],
    "volunteers.arrival_rate": [1, 3.42],
    "volunteers.batch_weights": [[1] * 5, [1] * 13],
}


def cases(preset: str, base: dict[str, Any], grid: dict[str, list[Any]]) -> Iterator[tuple[str, vc.Scenario]]:
    yield "base", vc.load_scenario(preset, base)
    for field, values in grid.items():
        for value in values:
            label = f"largest batch {len(value)}" if isinstance(value, list) else f"{field} = {value}"
            yield label, vc.load_scenario(preset, {**base, field: value})


def exact_study(grid: dict[str, list[Any]]) -> str:
    labels, gaps = [], []
    for label, scenario in cases("study1", BASE_1, grid):
        best = baselines.solve(scenario)
        rules = [
            baselines.tune(scenario, "single"),
            baselines.tune(scenario, "two"),
            baselines.stability_rule(scenario),
        ]
        labels.append(label)
        gaps.append([vc.evaluate(rule, scenario).gap(best) for rule in rules])
    single, two, stability = zip(*gaps, strict=True)
    summary = [
        ["best single threshold, mean", f"{fmean(single):.2f}", "1.12"],
        ["best single threshold, largest", f"{max(single):.2f}", "2.67"],
        ["further gain from two thresholds, mean", f"{fmean(single) - fmean(two):.2f}", "0.12"],
        ["stability rule, mean", f"{fmean(stability):.2f}", "49.17"],
        ["stability rule, range", f"{min(stability):.2f} to {max(stability):.2f}", "9.89 to 110.40"],
    ]
    rows = [[label, *(f"{gap:.3f}" for gap in row)] for label, row in zip(labels, gaps, strict=True)]
    return "\n\n".join(
        [
            "## Around Study 1: exact percent above optimal",
            markdown_table(["case", "single threshold", "two thresholds", "stability rule"], rows),
            markdown_table(["", "ours", "the paper's text"], summary),
        ]
    )


def simulated_study(grid: dict[str, list[Any]], scale: float) -> str:
    rows, gains, errors = [], [], []
    for label, scenario in cases("study2", BASE_2, grid):
        rules = [baselines.tune(scenario, family, effort=scale) for family in ("single", "two", "batch")]
        single, *larger = (
            vc.simulate(rule, scenario, replications=max(round(200 * scale), 2)) for rule in rules
        )
        savings = [single.difference(report) for report in larger]
        gains.append([100 * saving.mean / single.cost for saving in savings])
        errors.append([100 * saving.stderr / single.cost for saving in savings])
        cells = [f"{gain:.2f} ± {error:.2f}" for gain, error in zip(gains[-1], errors[-1], strict=True)]
        rows.append([label, f"{single.cost:.4f} ± {single.stderr.cost:.4f}", *cells])
    # The cases share a seed, so the mean of their errors bounds the error of their mean.
    means = [
        f"{fmean(gain):.2f} ± {fmean(error):.2f}"
        for gain, error in zip(zip(*gains, strict=True), zip(*errors, strict=True), strict=True)
    ]
    largest = [max(rows, key=lambda row: float(row[column].split()[0]))[column] for column in (2, 3)]
    return "\n\n".join(
        [
            "## Around Study 2: percent saved over the best single threshold",
            "Simulated on seeds that tuning did not see; ± is the standard error, paired for the savings.",
            markdown_table(["case", "single threshold's cost", "two thresholds", "with ceilings"], rows),
            markdown_table(
                ["", "two thresholds", "with ceilings", "the paper's text, two thresholds"],
                [["mean", *means, "3.25"], ["largest", *largest, "5.88"]],
            ),
        ]
    )


def write_up(scale: float) -> str:
    introduction = (
        "The base cases are the paper's; the grids are ours, because its appendix was not available. Rules and "
        "priority follow its text, not its tables' conventions, so the averages compare in size only. "
        "The light load is the case with a quick arrival rate of 12."
    )
    return "\n\n".join(["# Sensitivity", introduction, exact_study(GRID_1), simulated_study(GRID_2, scale)])


if __name__ == "__main__":
    main("sensitivity", __doc__, write_up)
