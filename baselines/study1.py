"""Recompute the paper's Table 2 exactly: as it was computed, and as its text describes it."""

from functools import cache

from study import Printed, main, markdown_table, printed_table, rule_cells, table_rule

import volconv_gym as vc
from volconv_gym import baselines


@cache
def solved(slow_cost: float, volunteer_cost: float, slow_first: bool) -> baselines.Solution[vc.Scenario]:
    overrides = {"tasks.slow.holding_cost": slow_cost, "volunteers.holding_cost": volunteer_cost}
    return baselines.solve(
        vc.load_scenario("study1", {**overrides, "priority": ["slow", "quick"] if slow_first else None})
    )


def gap_as_computed(row: Printed) -> float:
    best = solved(row["slow_holding_cost"], row["volunteer_holding_cost"], slow_first=True)
    return vc.evaluate(table_rule(best.scenario, row), best.scenario).gap(best)


def gap_as_described(row: Printed) -> float:
    best = solved(row["slow_holding_cost"], row["volunteer_holding_cost"], slow_first=False)
    rule = baselines.Threshold(best.scenario, row["limit"], row["high_limit"], row["workload"])
    return vc.evaluate(rule, best.scenario).gap(best)


def write_up(scale: float) -> str:
    rows = printed_table(2)
    header = ["slow task's cost", "volunteers' cost", "limit", "high limit", "workload"]
    labels = [
        [f"{row['slow_holding_cost']:g}", f"{row['volunteer_holding_cost']:g}", *rule_cells(row)]
        for row in rows
    ]
    pairs = [(row["percent_above_optimal"], gap_as_computed(row)) for row in rows]
    computed = [
        [*label, f"{printed:.3f}", f"{ours:.3f}"]
        for label, (printed, ours) in zip(labels, pairs, strict=True)
    ]
    described = [[*label, f"{gap_as_described(row):.3f}"] for label, row in zip(labels, rows, strict=True)]
    return "\n\n".join(
        [
            "# Table 2: percent above the optimal cost",
            "## As the paper computed it",
            "The slow task is served first, each limit is also a ceiling, and someone must be waiting. Over the "
            f"{len(rows)} cells, the largest difference is {max(abs(a - b) for a, b in pairs):.4f}.",
            markdown_table([*header, "printed", "ours"], computed),
            "## As its text describes it",
            "True cμ priority, no ceiling and no condition on waiting.",
            markdown_table([*header, "ours"], described),
        ]
    )


if __name__ == "__main__":
    main("study1", __doc__, write_up)
