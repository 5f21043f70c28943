"""What the tables say, and the sentences under them."""

import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

from volconv_gym._display import Grid, Part, to_its_error
from volconv_gym.baselines import LowerBound, OutlookRule, OwnRule, PerPeriod, Rule, Threshold
from volconv_gym.comparison._rows import ComparisonRows, Row
from volconv_gym.evaluation import Report
from volconv_gym.models import Model, Problem, is_day
from volconv_gym.scenario import Scenario, has

_LONGEST_RULE_LINE = 80
_MOST_WAIT_COLUMNS, _MOST_COUNT_COLUMNS = 4, 6
_DISTANCES = {"optimal": "above\noptimal", "bound": "above\nbound", "row": "difference,\n95% interval"}
# From about this share of lost customers, the caps move the optimal cost by a tenth of a percent.
_NOTABLE_LOSS = 1e-4
# In percent. Seeds whose gaps differ by less have found the same policy.
_NEGLIGIBLE_GAP = 1e-5


def comparison_parts(table: ComparisonRows) -> list[Part]:
    rows, reference = list(table.values()), table.reference
    if not rows or reference is None:
        return [f"{table.scenario.name}: no rows", *table.notes]
    parts: list[Part] = [
        heading(table.scenario, rows[-1].report),
        measures_grid(table.scenario, rows, table),
        "",
    ]
    best = reference.report if isinstance(reference, Row) else min(rows, key=lambda row: row.cost).report
    losses = loss_lines(table.scenario, best)
    if best.exact and any(task.target_wait is not None for task in getattr(table.scenario, "tasks", ())):
        losses.append("To see how many are on time, simulate (--simulate).")
    parts += [*reference_lines(table), *_seed_lines(rows), *rule_lines(rows), *_outlook_lines(table)]
    return [*parts, *table.notes, *losses, *warning_lines(rows)]


def _seed_lines(rows: Sequence[Row]) -> list[str]:
    return [
        f"{row.name} is the mean of {len(row.seeds)} seeds, with a 95% interval over them. Their gaps are "
        f"{', '.join(f'{seed.gap:.3g}%' for seed in row.seeds)}."
        for row in rows
        if len(row.seeds) > 1
    ]


def _outlook_lines(table: ComparisonRows, place: str = "") -> list[str]:
    """A row that sees more than another may lead it for that reason alone."""
    seeing = [row.name for row in table.values() if row._sees_outlook]
    return (
        [f"Only these policies see the outlook{place}: {'; '.join(seeing)}."]
        if 0 < len(seeing) < len(table)
        else []
    )


def reference_lines(table: ComparisonRows) -> list[str]:
    reference = table.reference
    if reference is None or reference.name in table:
        return []
    if isinstance(reference, LowerBound):
        bound = (
            f"{reference.cost:.4f} ± {reference.stderr:.4f}" if reference.stderr else f"{reference.cost:.5f}"
        )
        return [
            f"Gaps on {table.scenario.name} are measured from a lower bound, {bound}. The optimum may cost more."
        ]
    return [f"The reference is {reference.name!r}, with a cost of {reference.cost:.5f}."]


def preset_parts(tables: Sequence[ComparisonRows]) -> list[Part]:
    cells = [
        [table.scenario.name if not index else "", row.name, _cost(row.report), _from_reference(row, table)]
        for table in tables
        for index, row in enumerate(table.values())
    ]
    return [
        Grid(["scenario", "policy", "cost", "above optimal, or\ndifference"], cells, labels=2),
        "",
        "After ± comes the standard error of a simulated cost, or the paired 95% interval of a difference.",
        *(f"{table.scenario.name}: {line}" for table in tables for line in _seed_lines(list(table.values()))),
        *(line for table in tables if table._yardstick == "bound" for line in reference_lines(table)),
        *(line for table in tables for line in _outlook_lines(table, f" on {table.scenario.name}")),
        *(note for table in tables for note in table.notes),
        *(line for table in tables for line in warning_lines(list(table.values()), table.scenario.name)),
    ]


def heading(scenario: Any, report: Report, discount_rate: float = 0.0) -> str:
    """What the costs are, and how they were found."""
    if is_day(scenario):
        what = f"cost of one day of {scenario.horizon:g} hours"
    elif discount_rate:
        origin = "the start" if isinstance(scenario, Model) else "empty"
        what = f"cost from {origin}, discounted at {discount_rate:g} per hour"
    else:
        what = "cost per hour"
    how = "exact" if report.exact else f"mean ± standard error of {report.replications:,} simulated runs"
    return f"{scenario.name}: {what}, {how}"


# A column's header, how to read it from a report or from its errors, and its decimals if it is exact.
Column = tuple[str, Callable[[Any], float], int]


def measures_grid(problem: Problem, rows: Sequence[Row], table: ComparisonRows | None = None) -> Grid:
    """A line for each row; with its ``table``, also its distance from the reference."""
    columns = (
        _columns_of_model(problem) if isinstance(problem, Model) else _columns_of_scenario(problem, rows)
    )
    lines = [
        [row.name, _cost(row.report), *([] if table is None else [_from_reference(row, table)])]
        + [
            _cell(row.report, read(row.report), read(row.report.stderr), decimals)
            for _, read, decimals in columns
        ]
        for row in rows
    ]
    distance = [] if table is None else [_DISTANCES[table._yardstick]]
    return Grid(["policy", "cost", *distance, *(header for header, _, _ in columns)], lines)


def _columns_of_model(model: Model) -> list[Column]:
    counts = list(model.counts)[:_MOST_COUNT_COLUMNS]
    return [(f"mean\n{count}", partial(_part_of, "means", count, 1), 3) for count in counts]


def _columns_of_scenario(scenario: Scenario, rows: Sequence[Row]) -> list[Column]:
    tasks = scenario.tasks if len(scenario.tasks) <= _MOST_WAIT_COLUMNS else ()
    # Where it is known how many are on time, that says more than the mean wait.
    is_judged = [not math.isnan(rows[0].report.on_time[at]) for at in range(len(tasks))]
    columns: list[Column] = [
        *(
            (f"% on time\n{task.name}", partial(_part_of, "on_time", at, 100), 1)
            if is_judged[at]
            else (f"wait, h\n{task.name}", partial(_part_of, "waiting_time", at, 1), 4)
            for at, task in enumerate(tasks)
        ),
        ("mean\non site", attrgetter("volunteers"), 3),
        ("mean\nidle", attrgetter("idle"), 3),
    ]
    if any(task.patience for task in scenario.tasks):
        columns.append(("gave\nup, %", lambda measures: 100 * measures.gave_up_share, 2))
    if scenario.stock:
        columns.append(("out of\nstock, %", lambda measures: 100 * measures.out_of_stock, 1))
    if any(any(row.report.left_at_close) for row in rows):
        # The sum of the tasks' errors is at least that of their sum.
        columns.append(("left at\nclose", lambda measures: sum(measures.left_at_close), 1))
    return columns


def _part_of(measure: str, part: int | str, scale: int, measures: Any) -> float:
    return float(scale * getattr(measures, measure)[part])


def _reads_workload(policy: Any) -> bool:
    return isinstance(policy, OutlookRule) or (isinstance(policy, Threshold) and policy.workload is not None)


def rule_lines(rows: Sequence[Row]) -> list[str]:
    """The rules in words."""
    rows = [row for row in rows if not row.seeds and isinstance(row.policy, Rule | PerPeriod)]
    rules = [f"{row.name}: {row.policy}" for row in rows if row.name != "admit all"]
    by_clause = [
        text if len(text) <= _LONGEST_RULE_LINE else re.sub(r"(?<=[;.]) ", "\n    ", text) for text in rules
    ]
    are_ours = any(row.name != "admit all" and not isinstance(row.policy, OwnRule) for row in rows)
    legend = ["(y: volunteers on site; B: size of the batch at the door)"] if are_ours else []
    if any(isinstance(row.policy, OutlookRule) for row in rows):
        legend.append("(outlook: the volunteers who are expected to stay another hour)")
    if any(isinstance(row.policy, Threshold) and row.policy.ceiling is not None for row in rows):
        legend.append("(ceiling: a bound on y + B)")
    if any(_reads_workload(row.policy) for row in rows):
        legend.append("(workload: the hours that one volunteer would need for all customers present)")
    return by_clause + legend


def loss_lines(scenario: Problem, report: Any) -> list[str]:
    """Whether the best policy admits nobody, or the caps shape its cost."""
    if isinstance(scenario, Model):
        at_caps = [f"{count} {share:.2%}" for count, share in report.at_cap.items() if share >= _NOTABLE_LOSS]
        return (
            [f"The best policy spends this share of the time at a cap: {', '.join(at_caps)}."]
            if at_caps
            else []
        )
    if report.volunteers == 0 and not has(scenario, "staffed"):
        return ["Nobody is ever admitted. Check the tasks' costs, and that batches fit in max_on_site."]
    if report.lost_share < _NOTABLE_LOSS:
        return []
    return [
        f"The caps affect these costs: under the best policy, {100 * report.lost_share:.3g}% of customers "
        "find a full queue.",
        "Each costs only its task's lost_cost. Raise max_queue to see how much that matters.",
    ]


def warning_lines(rows: Sequence[Row], place: str = "") -> list[str]:
    """Each note of the reports once, with the rows that have it."""
    lines = []
    for note in dict.fromkeys(note for row in rows for note in row.report.notes):
        names = [row.name for row in rows if note in row.report.notes]
        about = ", ".join(filter(None, [place, *(names if len(names) < len(rows) else [])]))
        lines.append(f"Warning{f' ({about})' if about else ''}: {note}")
    return lines


def _cost(report: Report) -> str:
    return (
        "unstable"
        if getattr(report, "unstable", False)
        else _cell(report, report.cost, report.stderr.cost, 5)
    )


def _cell(report: Report, value: float, error: float, decimals: int) -> str:
    if math.isinf(value):
        return "infinite"
    return _number(value, decimals) if report.exact else "\n±".join(to_its_error(value, error))


def _number(value: float, decimals: int) -> str:
    """Fixed decimals, so that a column lines up, unless that would hide the value or its size."""
    if 1e-12 < abs(value) < 0.6 * 10.0**-decimals:
        return f"{value:.1g}" if abs(value) >= 1e-3 else f"{value:.1e}"
    return f"{value:.{decimals}f}" if abs(value) < 1e7 else f"{value:.{decimals}e}"


def _from_reference(row: Row, table: ComparisonRows) -> str:
    if row is table.reference and table._yardstick == "row":
        return "reference"
    if row.difference is None or not math.isfinite(row.gap):
        return "n/a"
    if table._yardstick == "row":
        mean, error, low, high = row.difference
        if not error:
            return f"{mean:+.4f}" if mean else "0"
        return "{}\n{}..{}".format(*(to_its_error(value, error, "+")[0] for value in (mean, low, high)))
    return "\n".join(_gap(row))


def _gap(row: Row) -> list[str]:
    """The percentage, and then its interval over seeds or its standard error, if it has either."""
    assert row.difference is not None
    assert row._reference is not None
    error = 100 * row.difference.stderr / abs(row._reference.cost or 1)
    if not error > _NEGLIGIBLE_GAP:
        return [f"{round(row.gap, 3) + 0.0:.3f}%"]
    gap, shown_error = to_its_error(row.gap, error)
    if len(row.seeds) < 2:
        return [f"{gap}%", f"±{shown_error}%"]
    return [f"{gap}%", "{}..{}%".format(*(to_its_error(end, error)[0] for end in row.interval()))]


def standing(row: Row, table: ComparisonRows) -> str:
    """For a figure: a row's gap where that is known, and otherwise its cost. A learner's has its interval."""
    if table._yardstick != "row" and row is not table.reference and math.isfinite(row.gap):
        gap, *spread = _gap(row)
        mean = "mean " if len(row.seeds) > 1 else ""
        return " ".join([f"{mean}{gap} above {table._yardstick}", *(f"({text})" for text in spread)])
    cost = _cost(row.report).replace("\n±", " ± ")
    if len(row.seeds) > 1 and row is not table.reference:
        difference, *spread = _from_reference(row, table).splitlines()
        return " ".join([f"cost {cost}, or {difference}", *(f"({text})" for text in spread)])
    return cost if cost == "unstable" else f"cost {cost}"
