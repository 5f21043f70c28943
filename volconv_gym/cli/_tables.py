"""Terminal tables and the sentences under them."""

import math
import re
import textwrap

from rich import box
from rich.table import Column, Table
from rich.text import Text

from volconv_gym.baselines import PerPeriod, Threshold
from volconv_gym.cli._comparison import Comparison, Row
from volconv_gym.evaluation import Report
from volconv_gym.scenario import Scenario

_LINE_WIDTH = 80
# From about this share of lost customers, the caps move the optimal cost by a tenth of a percent.
_NOTABLE_LOSS = 1e-4


def comparison_table(scenario: Scenario, rows: list[Row], reference: Row | None = None) -> Table:
    exact = rows[0].report.exact
    headers = ["cost"]
    if reference is not None:
        headers.append("above\noptimal" if exact else "difference,\n95% interval")
    headers += [f"wait, h\n{task.name}" for task in scenario.tasks] + ["on\nsite", "idle"]
    table = _table(["policy"], headers)
    for row in rows:
        report, errors = row.report, row.report.stderr
        cells = [_cost(report)]
        if reference is not None:
            cells.append(Text(_gap(report, reference.report)) if exact else _difference(row, reference))
        waits = zip(report.waiting_time, errors.waiting_time, strict=True)
        cells += [_cell(wait, error, 4, exact) for wait, error in waits]
        cells += [
            _cell(report.volunteers, errors.volunteers, 3, exact),
            _cell(report.idle, errors.idle, 3, exact),
        ]
        table.add_row(Text(row.name), *cells)
    return table


def suite_table(comparisons: list[Comparison]) -> Table:
    table = _table(["scenario", "policy"], ["cost", "above optimal, or\ndifference"])
    for comparison in comparisons:
        for row in comparison.rows:
            exact, first = row.report.exact, row is comparison.rows[0]
            gap = (
                Text(_gap(row.report, comparison.reference.report))
                if exact
                else _difference(row, comparison.reference)
            )
            table.add_row(
                Text(comparison.scenario.name if first else ""), Text(row.name), _cost(row.report), gap
            )
    return table


def heading(scenario: Scenario, report: Report, discount_rate: float = 0.0) -> str:
    if scenario.horizon is not None:
        what = f"cost of one day of {scenario.horizon:g} hours"
    else:
        what = (
            f"cost from empty, discounted at {discount_rate:g} per hour" if discount_rate else "cost per hour"
        )
    how = "exact" if report.exact else f"mean ± standard error of {report.replications:,} simulated runs"
    return f"{scenario.name}: {what}, {how}"


def rule_notes(rows: list[Row]) -> list[str]:
    rules = [row for row in rows if isinstance(row.policy, Threshold | PerPeriod) and row.name != "admit all"]
    legend = ["(y: volunteers on site; B: size of the batch at the door)"] if rules else []
    return [_by_clause(f"{row.name}: {row.policy}") for row in rules] + legend


def _by_clause(text: str) -> str:
    return text if len(text) <= _LINE_WIDTH else re.sub(r"(?<=[;.]) ", "\n    ", text)


def loss_notes(report: Report) -> list[str]:
    if report.volunteers == 0:
        return ["Nobody is ever admitted. Check the tasks' costs, and that batches fit in max_on_site."]
    if report.lost_share < _NOTABLE_LOSS:
        return []
    return [
        f"The caps shape this answer: {100 * report.lost_share:.3g}% of customers find a full queue.",
        "They are lost at no cost. Raise max_queue to see how much that matters.",
    ]


def warnings(rows: list[Row], place: str = "") -> list[str]:
    """Each note once, with the rows that have it."""
    lines = []
    for note in dict.fromkeys(note for row in rows for note in row.report.notes):
        names = [row.name for row in rows if note in row.report.notes]
        about = ", ".join(filter(None, [place, *(names if len(names) < len(rows) else [])]))
        lines.append(wrapped(f"Warning{f' ({about})' if about else ''}: {note}"))
    return lines


def wrapped(text: str) -> str:
    return textwrap.fill(
        text, _LINE_WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )


def _table(labels: list[str], numbers: list[str]) -> Table:
    columns = [Column(Text(name)) for name in labels] + [
        Column(Text(name), justify="right") for name in numbers
    ]
    return Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)


def _cost(report: Report) -> Text:
    if report.unstable:
        return Text("unstable")
    return _cell(report.cost, report.stderr.cost, 5 if report.exact else 4, report.exact)


def _cell(value: float, error: float, decimals: int, exact: bool) -> Text:
    if math.isinf(value):
        return Text("infinite")
    text = Text(_number(value, decimals))
    return text if exact else text.append(f"\n±{_number(error, decimals)}", "dim")


def _number(value: float, decimals: int) -> str:
    """Fixed decimals, so that a column lines up, unless that would hide the value or its size."""
    if 1e-12 < abs(value) < 0.6 * 10.0**-decimals:
        return f"{value:.1e}"
    return f"{value:.{decimals}f}" if abs(value) < 1e7 else f"{value:.{decimals}e}"


def _gap(report: Report, optimal: Report) -> str:
    gap = report.gap(optimal)
    return "n/a" if math.isinf(gap) else f"{round(gap, 3) + 0.0:.3f}%"


def _difference(row: Row, reference: Row) -> Text:
    if row is reference:
        return Text("reference")
    mean, _, low, high = row.report.difference(reference.report)
    if not math.isfinite(mean):
        return Text("n/a")
    return Text(f"{mean:+.4f}").append(f"\n{low:+.3f}..{high:+.3f}", "dim")
