"""A checksum of a learner and its settings, to tell when a folder's runs came from another."""

import inspect
import zlib
from argparse import Namespace
from dataclasses import is_dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

_DEEPEST = 4


def fingerprint(learn: Any) -> str:
    """Of the source, and of the plain values that it takes from arguments, attributes and outer names."""
    return f"{zlib.crc32(repr(_ingredients(learn)).encode()):08x}"


def _ingredients(learn: Any) -> Any:
    if isinstance(learn, partial):
        return _ingredients(learn.func), _plain(learn.args), _plain(learn.keywords)
    if inspect.ismethod(learn):
        return _ingredients(learn.__func__), _plain(getattr(learn.__self__, "__dict__", None))
    if not inspect.isfunction(learn):
        return _ingredients(learn.__call__) if inspect.ismethod(learn.__call__) else None
    try:
        source = inspect.getsource(learn)
    except OSError:  # typed at a prompt
        source = ""
    try:
        outside = inspect.getclosurevars(learn)
    except ValueError:  # a name that it shares is not set yet
        return source
    # Functions that are defined inside it read globals too. A list there is most often a log, not a setting.
    named = {name: learn.__globals__[name] for name in _names(learn.__code__) & learn.__globals__.keys()}
    values = {
        name: value for name, value in (named | dict(outside.nonlocals)).items() if type(value) is not list
    }
    return source, _plain(values), _plain(learn.__defaults__), _plain(learn.__kwdefaults__)


def _names(code: Any) -> set[str]:
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if inspect.iscode(inner)))


def _plain(value: Any, depth: int = 0) -> Any:
    """Its numbers and strings, with ``None`` for anything whose ``repr`` could differ from one process to the next."""
    if isinstance(value, int | float | str):
        return value
    if depth == _DEEPEST or isinstance(value, type):
        return None
    if is_dataclass(value) or isinstance(value, Namespace | SimpleNamespace):
        value = getattr(value, "__dict__", None)
    if isinstance(value, dict):
        return [
            (key, _plain(value[key], depth + 1)) for key in sorted(key for key in value if type(key) is str)
        ]
    return [_plain(item, depth + 1) for item in value] if isinstance(value, list | tuple) else None
