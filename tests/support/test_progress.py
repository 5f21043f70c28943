"""Progress on stderr."""

import io
import os
import subprocess
import sys
import threading
import time

import pytest

from volconv_gym._support import progress, threads


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_SHOWING", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_FRAMES", 0)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LOG_ENTRIES", 0)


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
    shown = stream.getvalue()
    assert all(text in shown for text in ("Outer", "25%", "1 of 4 rows", "[inner]", "50%"))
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


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("closed", ["pipe", "terminal", "stream"])
def test_work_outlives_whatever_showed_its_progress(closed):
    code = f"""
import sys
from volconv_gym._support import progress
progress._SECONDS_BETWEEN_FRAMES = progress._SECONDS_BETWEEN_LOG_ENTRIES = 0
with progress.tracked("Work", show=True) as advance:
    input()
    if {closed == "stream"}:
        sys.stderr.close()
    advance(0.3)
    advance(0.6)
progress.say("Saved")
print("done")
"""
    ours, theirs = os.openpty() if closed == "terminal" else os.pipe()
    env = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"} | {
        "TERM": "xterm"
    }
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": theirs}
    with subprocess.Popen([sys.executable, "-c", code], env=env, text=True, **pipes) as child:
        try:
            os.close(theirs)
            assert os.read(ours, 1)
            os.close(ours)
            assert (child.communicate("\n", timeout=60)[0], child.returncode) == ("done\n", 0)
        finally:
            child.kill()


def test_showing_progress_leaves_the_start_method_of_processes_open():
    code = """
import multiprocessing
from volconv_gym._support import progress
with progress.tracked("Work", show=True):
    print(multiprocessing.get_start_method(allow_none=True))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "None\n"


def test_with_no_stderr_nothing_is_said_on_stdout(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stderr", None)
    progress.say("Saved")
    assert capsys.readouterr().out == ""
