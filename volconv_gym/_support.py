"""What every layer may use: array types, argument checks and safe file writing."""

import importlib
import math
import numbers
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any
from uuid import uuid4

from numpy.typing import NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]


class InputError(ValueError):
    """A caller's mistake, with a message fit to show without a traceback."""


class ConvergenceError(RuntimeError):
    """A solver stopped short of its tolerance. No answer is returned in that case."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(module: str, extra: str, purpose: str) -> None:
    try:
        importlib.import_module(module)
    except ImportError as failure:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra, volconv-gym[{extra}] ({failure}). "
            f'In a clone of the project, run: pip install ".[{extra}]"'
        ) from None


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and math.isfinite(value) and value == int(value) and value >= minimum):
        raise InputError(f"{name} must be a whole number, at least {minimum}; got {value!r}")
    return int(value)


def non_negative(name: str, value: Any) -> float:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_real and 0 <= value < math.inf):
        raise InputError(f"{name} must be a finite number, at least 0; got {value!r}")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}")


def refuse_overwrite(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} already exists. Choose another name, or ask to overwrite it "
            "(--overwrite, or overwrite=True in Python)."
        )


def write_atomically(path: Path, content: bytes | str) -> None:
    """Leave either the old file or the whole new one, whenever the process stops."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
