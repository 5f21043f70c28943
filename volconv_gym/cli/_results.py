"""Results as JSON and CSV, and where they are saved."""

import csv
import io
import json
import math
import platform
import re
import sys
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from volconv_gym import __version__
from volconv_gym._support.files import write_together
from volconv_gym.baselines import PerPeriod, Threshold
from volconv_gym.cli._comparison import Comparison, Row

FORMAT_VERSION = 1
_HOME = Path("volconv-results")
TABLE_FILES = ("results.json", "results.csv")


def document(kind: str, **content: Any) -> dict[str, Any]:
    versions = {"volconv-gym": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("gymnasium", "numpy", "scipy", "numba")}
    if "stable_baselines3" in sys.modules:
        versions |= {name: version(name) for name in ("stable-baselines3", "torch")}
    return {"format": f"volconv-{kind}", "version": FORMAT_VERSION, **content, "versions": versions}


def comparison_data(comparison: Comparison) -> dict[str, Any]:
    rows = [row_data(row, comparison.reference) for row in comparison.rows]
    content = {"reference": comparison.reference.name, "rows": rows, "notes": comparison.notes}
    return {"scenario": comparison.scenario.to_dict(), **comparison.settings, **content}


def row_data(row: Row, reference: Row | None = None) -> dict[str, Any]:
    data: dict[str, Any] = {"policy": row.name, **row.report.to_dict()}
    if isinstance(row.policy, Threshold):
        data["rule"] = row.policy.to_dict()
    elif isinstance(row.policy, PerPeriod):
        data["rules"] = [
            {"from_hour": hour, **rule.to_dict()}
            for hour, rule in zip(row.policy.from_hour, row.policy.rules, strict=True)
        ]
    if reference is not None and row.report.exact:
        data["percent_above_optimal"] = _finite(row.report.gap(reference.report))
    elif reference is not None:
        difference = row.report.difference(reference.report)
        data["difference"] = {name: _finite(value) for name, value in difference._asdict().items()}
    return data


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def unused_path(name: str, suffix: str = "") -> Path:
    """A new place in ``volconv-results``. A scenario's name is only text, and must not steer the path."""
    stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "scenario"
    candidates = (_HOME / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(path for path in candidates if not path.exists())


def table_files(data: dict[str, Any]) -> dict[str, bytes | str]:
    records = [
        _csv_record(row, comparison, data["versions"])
        for comparison in data.get("comparisons", [data])
        for row in comparison["rows"]
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(column for record in records for column in record)))
    writer.writeheader()
    writer.writerows(records)
    return dict(
        zip(TABLE_FILES, (json.dumps(data, indent=2, allow_nan=False) + "\n", text.getvalue()), strict=True)
    )


def save(folder: Path, files: dict[str, bytes | str]) -> None:
    """All or nothing. Results that cannot go to ``folder`` are not lost, but kept in a new one."""
    try:
        write_together({folder / name: content for name, content in files.items()})
    except OSError as failure:
        spare = unused_path(folder.name)
        write_together({spare / name: content for name, content in files.items()})
        raise OSError(f"{failure} The new results are in {spare}.") from None


def _csv_record(row: dict[str, Any], comparison: dict[str, Any], versions: dict[str, str]) -> dict[str, Any]:
    tasks = [task["name"] for task in comparison["scenario"]["tasks"]]
    record: dict[str, Any] = {"scenario": comparison["scenario"]["name"]}
    for key, value in row.items():
        if key in ("rule", "rules", "notes"):
            continue
        for part, entry in value.items() if isinstance(value, dict) else [("", value)]:
            column = f"{key}_{part}".rstrip("_")
            if isinstance(entry, list):
                record |= {f"{column}[{task}]": number for task, number in zip(tasks, entry, strict=True)}
            else:
                record[column] = entry
    rule = row.get("rule") or row.get("rules")
    record |= {
        "rule": json.dumps(rule) if rule else "",
        "seed": comparison["seed"],
        "format_version": FORMAT_VERSION,
    }
    record["versions"] = " ".join(f"{name}=={number}" for name, number in versions.items())
    record["notes"] = " ".join(row["notes"])
    return {column: _as_text(value) if isinstance(value, str) else value for column, value in record.items()}


def _as_text(cell: str) -> str:
    """Spreadsheets run a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
