"""Write a scenario for a person to read and edit: each number says where it came from."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import tomlkit
from tomlkit.items import AoT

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


def as_toml(tree: Mapping[str, Any], check: Check, remarks: Iterable[str]) -> str:
    """The scenario's file, with the ``remarks`` as comments at its end."""
    top = {key: value for key, value in tree.items() if key not in ("tasks", "volunteers")}
    document = _with_sources(tomlkit.document(), top)
    document["tasks"] = AoT([_with_sources(tomlkit.table(), task) for task in tree["tasks"]])
    if tree["volunteers"]:
        document["volunteers"] = _with_sources(tomlkit.table(), tree["volunteers"])
    document["check"] = _check_table(check)
    comments = [textwrap.fill(line, 110, initial_indent="# ", subsequent_indent="#   ") for line in remarks]
    return "\n".join([_PREFACE, tomlkit.dumps(document), *comments, ""])


def _check_table(check: Check) -> Any:
    table = tomlkit.table()
    table.comment("how the scenario compared with the records; a plan shows this on its sheet")
    table.update(check.model_dump(exclude_none=True, exclude={"tasks"}))
    for sentences in ("trends", "warnings"):
        table[sentences].multiline(True)
    table["tasks"] = tomlkit.aot()
    for task in check.tasks:
        agrees = task.verdict if task.agrees is None else task.agrees
        entries = tomlkit.table()
        for key, value in leaves({"task": task.task, "agrees": agrees} | task.model_dump(exclude_none=True)):
            entries.add(_key(key), value)
        table["tasks"].append(entries)
    return table


def _with_sources(table: Any, tree: Mapping[str, Any]) -> Any:
    """Add the values of ``tree`` to a TOML table, each with a comment on where it came from."""
    for key, value in leaves(tree):
        item: Any
        if isinstance(value, list) and value and isinstance(value[0], Measured):
            item = tomlkit.array()
            for entry in value:
                item.add_line(plain_values(entry), comment=f"{entry.label}: {_source(entry)}")
            item.add_line(indent="")
        else:
            item = tomlkit.inline_table() if value == {} else tomlkit.item(plain_values(value))
            if key not in ("version", "name"):
                item.comment(_source(value))
        table.add(_key(key), item)
    return table


def _key(name: str) -> Any:
    return tomlkit.key(name.split(".") if "." in name else name)


def _source(value: Any) -> str:
    if isinstance(value, Measured):
        return f"{shown(value)[1]}, {counted(value.rows, 'row')}"
    return value.remark if isinstance(value, WithRemark) else "from base"
