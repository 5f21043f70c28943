"""Results as JSON and CSV."""

import csv
import io
import json
import math
import platform
import sys
from importlib.metadata import version
from typing import Any

from volconv_gym import __version__
from volconv_gym.baselines import PerPeriod, Rule
from volconv_gym.comparison._rows import Row, Yardstick

FORMAT_VERSION = 1
TABLE_FILES = ("results.json", "results.csv")
# What each release added to the CSV. Its columns follow all earlier ones, which so keep their places.
_ADDED_COLUMNS = (
    ("gave_up_share", "lost_by_task", "volunteers_by_task", "percent_above_bound", "gap", "notes"),
    ("left_at_close",),
)


def document(kind: str, **content: Any) -> dict[str, Any]:
    """``content`` with its format, that format's version, and the versions of the packages."""
    versions = {"volconv-gym": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("gymnasium", "numpy", "scipy", "numba")}
    if "stable_baselines3" in sys.modules:
        versions |= {name: version(name) for name in ("stable-baselines3", "torch")}
    return {"format": f"volconv-{kind}", "version": FORMAT_VERSION, **content, "versions": versions}


def row_data(row: Row, yardstick: Yardstick) -> dict[str, Any]:
    """A row as plain data."""
    data: dict[str, Any] = {"policy": row.name, **row.report.to_dict()}
    if isinstance(row.policy, Rule):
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
    return data


def finite(value: float) -> float | None:
    """JSON has no infinity and no NaN, so those become ``None``."""
    return value if math.isfinite(value) else None


def records(data: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of a comparison's or a suite's document, flattened."""
    return [
        _record(row, comparison, data["versions"])
        for comparison in data.get("comparisons", [data])
        for row in comparison["rows"]
    ]


def table_files(data: dict[str, Any]) -> tuple[str, str]:
    """The contents of ``TABLE_FILES``."""
    rows, text = records(data), io.StringIO()
    columns = sorted(dict.fromkeys(column for row in rows for column in row), key=_release_of)
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    writer.writerows({column: _as_text(cell) for column, cell in row.items()} for row in rows)
    return json.dumps(data, indent=2, allow_nan=False) + "\n", text.getvalue()


def _release_of(column: str) -> int:
    name = column.removeprefix("stderr_").partition("[")[0]
    return next((release for release, names in enumerate(_ADDED_COLUMNS, start=1) if name in names), 0)


def _record(row: dict[str, Any], comparison: dict[str, Any], versions: dict[str, str]) -> dict[str, Any]:
    tasks = [task["name"] for task in comparison["scenario"]["tasks"]]
    record: dict[str, Any] = {"scenario": comparison["scenario"]["name"]}
    for key, value in (row | {"notes": " ".join(row["notes"])}).items():
        if key in ("rule", "rules"):
            continue
        for part, entry in value.items() if isinstance(value, dict) else [("", value)]:
            column = f"{key}_{part}".rstrip("_")
            if isinstance(entry, list):
                record |= {f"{column}[{task}]": number for task, number in zip(tasks, entry, strict=True)}
            else:
                record[column] = entry
    rule = row.get("rule") or row.get("rules")
    return record | {
        "rule": json.dumps(rule) if rule else "",
        "seed": comparison["seed"],
        "format_version": FORMAT_VERSION,
        "versions": " ".join(f"{name}=={number}" for name, number in versions.items()),
    }


def _as_text(cell: Any) -> Any:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
