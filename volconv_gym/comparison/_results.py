"""A comparison's rows as plain data, and the order of their CSV columns."""

import json
from typing import Any

from volconv_gym._display import FORMAT_VERSION, Saved, finite
from volconv_gym.baselines import PerPeriod, Rule
from volconv_gym.comparison._rows import Row, Yardstick
from volconv_gym.evaluation import MEASURES
from volconv_gym.models import Model, Problem, to_plain


def _with_errors(*measures: str) -> tuple[str, ...]:
    return *measures, *(f"stderr_{measure}" for measure in measures)


# The CSV's columns, as they were added. All those of one line come before any of the next, so none ever moves.
_COLUMNS = (
    (
        *(
            "scenario",
            "policy",
            *_with_errors(*MEASURES[:7]),
            "replications",
            "unstable",
            "percent_above_optimal",
        ),
        *("difference_mean", "difference_stderr", "difference_low", "difference_high"),
        *("rule", "seed", "format_version", "versions"),
    ),
    (*_with_errors(*MEASURES[7:10]), "notes", "percent_above_bound", "gap"),
    *map(_with_errors, MEASURES[10:]),
    ("seeds", "gap_low", "gap_high"),
    _with_errors("costs", "means", "at_cap", "rates"),
)
_LINE_OF = {column: line for line, columns in enumerate(_COLUMNS) for column in columns}


class Tabular(Saved):
    """What one comparison and those of all presets share."""

    def to_records(self) -> list[dict[str, Any]]:
        """A flat dict for each row, with the columns of ``results.csv``: ``pandas.DataFrame(table.to_records())``."""
        data = self.to_dict()
        tables = data.get("comparisons", [data])
        return [_record(row, table, data["versions"]) for table in tables for row in table["rows"]]

    def _columns(self, records: list[dict[str, Any]]) -> list[str]:
        return sorted(super()._columns(records), key=lambda column: _LINE_OF[column.partition("[")[0]])


def problem_data(problem: Problem) -> dict[str, Any]:
    """What a saved result was found on, whole."""
    return {"model": to_plain(problem)} if isinstance(problem, Model) else {"scenario": problem.to_dict()}


def row_data(row: Row, yardstick: Yardstick) -> dict[str, Any]:
    """A row as plain data."""
    data: dict[str, Any] = {"policy": row.name, **row.report.to_dict()}
    if row.seeds:
        data["seeds"] = [row_data(seed, yardstick) for seed in row.seeds]
    elif isinstance(row.policy, Rule):
        data["rule"] = row.policy.to_dict()
    elif isinstance(row.policy, PerPeriod):
        by_hour = zip(row.policy.from_hour, row.policy.rules, strict=True)
        data["rules"] = [{"from_hour": hour, **rule.to_dict()} for hour, rule in by_hour]
    if yardstick != "row":
        data[f"percent_above_{yardstick}"] = finite(row.gap)
    if yardstick != "optimal" and row.difference is not None:
        data["difference"] = {name: finite(value) for name, value in row.difference._asdict().items()}
    if row.difference is not None:
        data["gap"] = finite(row.gap)
        data["gap_low"], data["gap_high"] = map(finite, row.interval())
    return data


def _record(row: dict[str, Any], table: dict[str, Any], versions: dict[str, str]) -> dict[str, Any]:
    rule = row.get("rule") or row.get("rules")
    cells = row | {
        f"{key}_{part}": value for key in ("stderr", "difference") for part, value in row.get(key, {}).items()
    }
    cells |= {
        "scenario": (table.get("scenario") or table["model"])["name"],
        "seeds": len(row.get("seeds", [row])),
        "notes": " ".join(row["notes"]),
        "rule": json.dumps(rule) if rule else "",
        "seed": table["seed"],
        "format_version": FORMAT_VERSION,
        "versions": " ".join(f"{name}=={number}" for name, number in versions.items()),
    }
    record: dict[str, Any] = {}
    for column in filter(cells.__contains__, _LINE_OF):
        if isinstance(cells[column], dict):
            record |= {f"{column}[{name}]": cell for name, cell in cells[column].items()}
        elif isinstance(cells[column], list):
            tasks = table["scenario"]["tasks"]
            record |= {
                f"{column}[{task['name']}]": cell for task, cell in zip(tasks, cells[column], strict=False)
            }
        else:
            record[column] = cells[column]
    return record
