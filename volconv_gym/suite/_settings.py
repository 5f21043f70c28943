"""The plain values that a learner takes from outside its source, as from flags or from a notebook's other cells."""

import dis
import inspect
from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any


def settings_of(learn: Any, with_code: bool) -> dict[str, Any]:
    """By name. ``with_code`` adds a function's instructions, for one that was typed at a prompt and has no source."""
    if not inspect.isfunction(learn):
        return _plain(getattr(getattr(learn, "__self__", learn), "__dict__", {}))
    instructions = list(_instructions(learn.__code__))
    attributes = {one.argval for one in instructions if one.opname == "LOAD_ATTR"}
    values = _outside_values(learn, instructions)
    settings = _plain(values)
    for name, value in values.items():
        if isinstance(value, Namespace):  # its other flags may only say which runs to make
            value = {flag: given for flag, given in vars(value).items() if flag in attributes}
        if isinstance(value, dict):
            settings |= {f"{name}[{key!r}]": entry for key, entry in _plain(value).items()}
    if with_code:
        settings["its code"] = [(one.opname, one.argrepr) for one in instructions]
    return settings


def _outside_values(function: FunctionType, instructions: list[dis.Instruction]) -> dict[str, Any]:
    """``inspect.getclosurevars`` would miss the globals of inner functions, and take ``task.seed`` for ``seed``."""
    names = [one.argval for one in instructions if one.opname == "LOAD_GLOBAL"]
    values = {name: function.__globals__.get(name) for name in names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    return values | {name: one.default for name, one in inspect.signature(function).parameters.items()}


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for one in dis.get_instructions(code):
        yield from _instructions(one.argval) if inspect.iscode(one.argval) else [one]


def _plain(values: dict[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in values.items() if _is_plain(value)}


def _is_plain(value: Any) -> bool:
    """Lists and other objects do not count, since a learner may keep its logs or its models in them."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | str | None)
