"""Write a scenario for a person to read and edit: each number says where it came from."""

import json
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

from volconv_gym.fitting._measured import Measured, WithRemark
from volconv_gym.fitting._notes import counted
from volconv_gym.scenario import Check

_PREFACE = """\
# Fitted to a centre's records by `volconv fit`. Rates are per hour. Edit whatever you know better.
# ± is a standard error: about 19 times in 20, the true value lies within two standard errors."""


def rounded(number: Measured) -> tuple[float, float, str]:
    """The value and its error, both rounded to the error's second digit, and their unit."""
    if not number.is_duration:
        factor, unit = 1, ""
    elif number.value < 2:
        factor, unit = 60, " min"
    else:
        factor, unit = 1, " h"
    value, error = factor * number.value, factor * number.stderr
    digits = 1 - math.floor(math.log10(max(min(error, value or error), 1e-6 * value)))
    return round(value, digits), round(error, digits), unit


def shown(number: Measured) -> tuple[str, str]:
    value, error, unit = rounded(number)
    return f"{value:.10g}{unit}", f"± {error:.10g}{unit}"


def leaves(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The values in nested tables, each with its dotted key. An empty table is a value, as ``stock = {}`` is."""
    if isinstance(value, Mapping) and value:
        for key, entry in value.items():
            yield from leaves(entry, f"{path}.{key}" if path else key)
    else:
        yield path, value


def plain_values(tree: Any) -> Any:
    """The tree with plain numbers in place of estimates, rounded exactly as in the saved file."""
    if isinstance(tree, Measured):
        return shown(tree)[0] if tree.is_duration else rounded(tree)[0]
    if isinstance(tree, Mapping):
        return {key: plain_values(entry) for key, entry in tree.items()}
    if isinstance(tree, list):
        return [plain_values(entry) for entry in tree]
    return tree.value if isinstance(tree, WithRemark) else tree


def scenario_data(tree: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a ``Scenario``. An empty table of volunteers is left out, as it is in the file."""
    return {key: plain_values(entry) for key, entry in tree.items() if key != "volunteers" or entry}


def as_toml(tree: Mapping[str, Any], check: Check, comments: list[str]) -> str:
    top = {key: value for key, value in tree.items() if key not in ("tasks", "volunteers")}
    lines = [_PREFACE, *_lines(top)]
    for task in tree["tasks"]:
        lines += ["", "[[tasks]]", *_lines(task)]
    if tree["volunteers"]:
        lines += ["", "[volunteers]", *_lines(tree["volunteers"])]
    return "\n".join([*lines, "", *_check_lines(check), "", *map(_printable, comments), ""])


def _check_lines(check: Check) -> list[str]:
    lines = [
        "# How the scenario compared with the records when it was fitted. A plan shows this on its sheet.",
        "[check]",
        f"days = {check.days}",
        f"days_are_alike = {_literal(check.days_are_alike)}",
    ]
    if check.next_demand is not None:
        lines.append(f"next_demand = {check.next_demand}")
    lines += ["warnings = [", *(f"    {_literal(warning)}," for warning in check.warnings), "]"]
    for task in check.tasks:
        agrees = task.verdict if task.agrees is None else task.agrees
        entries = leaves({"task": task.task, "agrees": agrees} | task.model_dump(exclude_none=True))
        lines += ["", "[[check.tasks]]", *(f"{key} = {_literal(value)}" for key, value in entries)]
    return lines


def _lines(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in leaves(table):
        if isinstance(value, list) and value and isinstance(value[0], Measured):
            yield f"{key} = ["
            yield from (
                f"    {_literal(plain_values(entry)) + ',':<8}  # {entry.label}: {_source(entry)}"
                for entry in value
            )
            yield "]"
        else:
            comment = "" if key in ("version", "name") else f"  # {_source(value)}"
            yield f"{key} = {_literal(plain_values(value))}{comment}"


def _source(value: Any) -> str:
    if isinstance(value, Measured):
        return f"{shown(value)[1]}, {counted(value.rows, 'row')}"
    return value.remark if isinstance(value, WithRemark) else "from base"


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if value == {}:
        return "{}"
    if isinstance(value, numbers.Real):
        return str(value).lower()
    return _printable(json.dumps(str(value), ensure_ascii=False))


def _printable(text: str) -> str:
    """TOML allows no control character, even in a comment, and UTF-8 has no half of a surrogate pair."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f\ud800-\udfff]", "?", text)
