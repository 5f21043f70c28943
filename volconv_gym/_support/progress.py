"""Show on stderr what is running, and how far along it is."""

import os
import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

# Takes the amount done so far.
Advance = Callable[[float], None]
_SECONDS_BEFORE_SHOWING = 2.0
_SECONDS_BETWEEN_FRAMES, _SECONDS_BETWEEN_LOG_ENTRIES = 0.2, 5.0


def unwatched(done: float) -> None:
    """The ``Advance`` of work that nobody watches."""


def say(message: object, end: str = "\n") -> None:
    """Print on stderr. It never raises: work must outlive the terminal or pipe that watched it."""
    if sys.stderr is None:
        return
    try:
        print(message, end=end, file=sys.stderr, flush=True)
    except (BlockingIOError, ValueError):
        pass
    except OSError:
        # The unwritten text stays in the buffer, and would fail Python's last flush with exit code 120.
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stderr.fileno())


class _Stderr:
    """Stderr, written through ``say``."""

    def write(self, text: str) -> None:
        say(text, end="")

    def flush(self) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


class _ProgressBar(tqdm):  # type: ignore[misc]
    """tqdm without its thread, and without its lock between processes, which would fix their start method."""

    monitor_interval = 0
    _lock = threading.RLock()


@contextmanager
def tracked(label: str, total: float = 1.0, unit: str = "", show: bool | None = None) -> Iterator[Advance]:
    """Yield a function that takes the amount done, out of ``total``.

    By default only work that lasts a few seconds shows. ``show=True`` shows it at once, and leaves a last line.
    """
    if sys.stderr is None or sys.stderr.closed or not (show is None or show):
        yield unwatched
        return
    is_terminal = sys.stderr.isatty()
    amount = f" {{n:,.0f}} of {total:,.0f} {unit}" if unit else ""
    with _ProgressBar(
        desc=label,
        total=total,
        bar_format=f"{{desc}}: {{percentage:3.0f}}% |{{bar:20}}|{amount} {{elapsed}}",
        file=_Stderr(),
        delay=0 if show else _SECONDS_BEFORE_SHOWING,
        leave=bool(show),
        miniters=0,
        mininterval=_SECONDS_BETWEEN_FRAMES if is_terminal else _SECONDS_BETWEEN_LOG_ENTRIES,
        ncols=shutil.get_terminal_size().columns - 1 if is_terminal else None,
        position=None if is_terminal else 0,  # a log or a notebook cannot move up a line
    ) as bar:

        def advance(done: float) -> None:
            bar.update(max(0, min(done, total) - bar.n))

        yield advance
        bar.n = total


def stage(advance: Advance, start: float, end: float) -> Advance:
    """For one stage of work: takes the share of that stage, and reports it between ``start`` and ``end``."""
    return lambda share: advance(start + share * (end - start))
