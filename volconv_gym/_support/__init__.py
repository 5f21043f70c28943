"""Helpers with no domain in them, below all layers.

Here are array types, errors, warnings and argument checks. The modules ``files``, ``jit``, ``parallel``,
``progress``, ``resources`` and ``threads`` are imported by name, so that none loads before it is needed.
"""

import importlib
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

__version__ = "0.4.0"
Array = NDArray[Any]
PathLike = str | os.PathLike[str]


class InputError(ValueError):
    """A caller's mistake, with a message fit to show without a traceback."""


class ConvergenceError(RuntimeError):
    """A solver stopped short of its tolerance. No answer is returned in that case."""


class ResultWarning(UserWarning):
    """A result may mislead. The same text is in ``report.notes`` and in saved results."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Raise ``MissingExtraError``, with the command that mends it, unless ``module`` imports."""
    try:
        importlib.import_module(module)
    except ImportError as failure:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra, volconv-gym[{extra}] ({failure}). "
            f"Run: pip install {_requirements_of(extra) or module}"
        ) from None


def _requirements_of(extra: str) -> str:
    """As arguments for pip. Unlike the extra's name, they work wherever this package came from."""
    from importlib import metadata

    try:
        requirements = [text.partition(";") for text in metadata.requires("volconv-gym") or []]
    except metadata.PackageNotFoundError:  # it runs from a folder
        return ""
    return " ".join(
        f'"{name.strip()}"' for name, _, marker in requirements if extra in re.findall(r"\w+", marker)
    )


def user_path(path: PathLike) -> Path:
    """For every path that a user gives, so that ``~`` is their home folder."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path.expanduser raises if there is no such user


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    """The argument ``name`` as an int, or an ``InputError``."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and value == int(value) and value >= minimum):
        raise InputError(f"{name} must be a whole number, at least {minimum}; got {value!r}")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    """The argument ``name`` as a finite float, or an ``InputError``."""
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and 0 <= value < math.inf):
        raise InputError(f"{name} must be a finite number, at least 0; got {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise an ``InputError`` that lists the choices, unless the argument ``name`` is one."""
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def warn(notes: Iterable[str]) -> None:
    """Issue each note as a ``ResultWarning`` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("volconv_gym."):
        frame, level = frame.f_back, level + 1
    for note in notes:
        warnings.warn(note, ResultWarning, stacklevel=level)
