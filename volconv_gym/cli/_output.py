"""What a command has to say, and where its files go."""

import re
import sys
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from volconv_gym.comparison import Comparison, Part, PresetComparisons

_HOME = Path("volconv-results")


class Output(NamedTuple):
    """``data`` is printed with ``--json``; otherwise ``parts`` are, in order."""

    data: dict[str, Any]
    parts: Sequence[Part]
    exit_code: int = 0


def status(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def unused_path(name: str, suffix: str = "") -> Path:
    """A new place in ``volconv-results``. A scenario's name is only text, and must not steer the path."""
    stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "scenario"
    candidates = (_HOME / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    return next(path for path in candidates if not path.exists())


def save(table: Comparison | PresetComparisons, folder: Path, overwrite: bool) -> None:
    """Results that cannot go to ``folder`` are not lost, but kept in a new one."""
    try:
        table.save(folder, overwrite=overwrite)
    except OSError as failure:
        spare = unused_path(folder.name)
        table.save(spare)
        raise OSError(f"{failure} The new results are in {spare}.") from None
    status(f"Saved {', '.join(table.FILES)} in {folder}\n")
