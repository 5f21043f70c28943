"""Show what is running and how far along it is: bars on a terminal, and otherwise plain lines on stderr."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

# Takes the amount done so far.
Advance = Callable[[float], None]
_SECONDS_BEFORE_SHOWING = 2.0
_SECONDS_BETWEEN_LINES = 5.0
_SECONDS_BETWEEN_FRAMES = 0.2


def unwatched(done: float) -> None:
    """The ``Advance`` of work that nobody watches."""


def say(message: object) -> None:
    """Print a line on stderr. It never raises: work must outlive the terminal or pipe that watched it."""
    if sys.stderr is not None:
        with _never_fatal():
            print(message, file=sys.stderr, flush=True)


@contextmanager
def _never_fatal() -> Iterator[None]:
    try:
        yield
    except Exception as failure:
        if isinstance(failure, OSError) and not isinstance(failure, BlockingIOError):
            # The unwritten text stays in the buffer, and would fail Python's last flush with exit code 120.
            with suppress(Exception), Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), sys.stderr.fileno())


@dataclass(eq=False)
class _Work:
    label: str
    total: float
    unit: str
    shown_from: float
    done: float = 0.0
    started: float = field(default_factory=time.monotonic)

    def advance(self, done: float) -> None:
        self.done = min(max(done, self.done), self.total)

    @property
    def amount(self) -> str:
        share = f"{self.done / self.total:.0%}" if self.total else "100%"
        return f"{share}, {int(self.done):,} of {self.total:,.0f} {self.unit}" if self.unit else share

    def __str__(self) -> str:
        return f"{self.label}: {self.amount} ({time.monotonic() - self.started:.0f} s)"


class _Display:
    """One thread draws all running work, so work shows even while a kernel keeps its own thread busy."""

    def __init__(self) -> None:
        self._running: list[_Work] = []
        self._lock = threading.Lock()
        self._is_drawing = False
        self._bars: Any = None
        self._next_line = 0.0

    def add(self, work: _Work) -> None:
        with self._lock:
            self._running.append(work)
            if not self._is_drawing:
                self._is_drawing = True
                threading.Thread(target=self._keep_drawing, name="volconv-progress", daemon=True).start()

    def remove(self, work: _Work) -> None:
        with self._lock:
            self._running.remove(work)
            if self._bars is not None and not self._running:
                with _never_fatal():
                    self._bars.stop()
                self._bars = None

    def _keep_drawing(self) -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_FRAMES)
            with self._lock:
                if not self._running:
                    self._is_drawing = False
                    return
                if due := [work for work in self._running if time.monotonic() >= work.shown_from]:
                    with _never_fatal():
                        self._draw(due)

    def _draw(self, running: list[_Work]) -> None:
        # Not rich's own test: Jupyter sets FORCE_COLOR, and would store every frame of a bar.
        if sys.stderr.isatty():
            self._draw_bars(running)
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
            say("; ".join(map(str, running)))

    def _draw_bars(self, running: list[_Work]) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table

        table = Table.grid(padding=(0, 1))
        for work in running:
            elapsed = f"{time.monotonic() - work.started:.0f} s"
            table.add_row(work.label, ProgressBar(work.total, work.done, width=20), work.amount, elapsed)
        if self._bars is None:
            console = Console(stderr=True, force_jupyter=False, markup=False, emoji=False, highlight=False)
            self._bars = Live(
                console=console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._bars.start()
        self._bars.update(table, refresh=True)


# By process: a forked child inherits the parent's display without its thread.
_DISPLAYS: dict[int, _Display] = {}


@contextmanager
def tracked(label: str, total: float = 1.0, unit: str = "", show: bool | None = None) -> Iterator[Advance]:
    """Yield a function that takes the amount done, out of ``total``.

    By default only work that lasts a few seconds shows. ``show=True`` shows it at once, and leaves a last line.
    """
    if sys.stderr is None or not (show is None or show):
        yield unwatched
        return
    work = _Work(label, total, unit, time.monotonic() + (0.0 if show else _SECONDS_BEFORE_SHOWING))
    display = _DISPLAYS.setdefault(os.getpid(), _Display())
    display.add(work)
    try:
        yield work.advance
    finally:
        display.remove(work)
    if show:
        work.advance(total)
        say(work)


def stage(advance: Advance, start: float, end: float) -> Advance:
    """For one stage of work: takes the share of that stage, and reports it between ``start`` and ``end``."""
    return lambda share: advance(start + share * (end - start))
