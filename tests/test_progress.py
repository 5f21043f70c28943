import io
import sys
import threading
import time

import pytest

from volconv_gym._support import progress, threads


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    monkeypatch.setattr(progress, "_DISPLAYS", {})


@pytest.mark.parametrize("is_terminal", [False, True])
def test_long_work_shows_what_runs_and_how_far_it_is(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    silent = progress.tracked("Silent", show=False)
    with progress.tracked("Outer", 4, "rows") as outer, progress.tracked("[inner]") as inner, silent:
        outer(1)
        inner(0.5)
        deadline = time.monotonic() + 30
        while "50%" not in stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.05)
    shown = stream.getvalue()
    assert all(text in shown for text in ("Outer", "25%, 1 of 4 rows", "[inner]", "50%"))
    assert ("Silent" in shown, "\x1b" in shown) == (False, is_terminal)


def test_an_error_stops_the_work_in_the_background(monkeypatch):
    monkeypatch.setattr(threads, "spare_threads", lambda: 2)
    started, ends = threading.Event(), []

    def long_work():
        started.set()
        for _ in range(3_000):
            threads.stop_if_abandoned()
            time.sleep(0.01)
        ends.append("finished")

    def fail_beside_it():
        with threads.in_background(long_work):
            started.wait()
            raise KeyError

    with pytest.raises(KeyError):
        fail_beside_it()
    assert ends == []
