"""Jobs: their order, and that none runs on after an error or after its parent."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from functools import partial

import joblib
import psutil
import pytest

from volconv_gym._support import InputError
from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.threads import in_background, stop_if_abandoned


def test_results_come_in_order_though_the_jobs_end_in_another():
    second_has_ended = threading.Event()
    work = [partial(second_has_ended.wait, 60), second_has_ended.set, partial(int, "3")]
    assert list(run_jobs(work, 2)) == [True, None, 3]


def test_an_enclosing_backend_is_obeyed():
    work = [threading.current_thread] * 3
    with joblib.parallel_config(backend="sequential"):
        assert set(run_jobs(work, 2)) == {threading.current_thread()}
    assert threading.current_thread() not in set(run_jobs(work, 2))


@pytest.mark.parametrize("is_nested", [False, True])
def test_an_error_stops_the_other_jobs(monkeypatch, is_nested):
    monkeypatch.setattr("volconv_gym._support.threads.spare_threads", lambda: 2)
    started, running = threading.Event(), []

    def long_job():
        running.append(True)
        started.set()
        try:
            for _ in range(3_000):
                stop_if_abandoned()
                time.sleep(0.01)
            running.append("to the end")
        finally:
            running.remove(True)

    def fail():
        started.wait()
        raise KeyError

    def fail_beside_jobs_of_a_job():
        with in_background(lambda: list(run_jobs([long_job] * 3, 2))):
            fail()

    with pytest.raises(KeyError):
        fail_beside_jobs_of_a_job() if is_nested else list(run_jobs([fail, long_job, long_job], 2))
    assert running == []


@pytest.mark.slow
@pytest.mark.parametrize("end", ["kill", "terminate"])
def test_workers_and_their_trackers_end_with_their_parent(end):
    code = """
import time
from volconv_gym._support.parallel import run_jobs
list(run_jobs([lambda: (print(flush=True), time.sleep(600))], 2, prefer="processes"))  # one worker is idle
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as parent:
        parent.stdout.readline()
        family = psutil.Process(parent.pid).children(recursive=True)
        try:
            getattr(parent, end)()
            parent.communicate(timeout=60)  # all of them hold the pipe open while they live
            assert len(family) > 2
        finally:
            for process in family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(
    ("crash", "cause"),
    [(lambda: os._exit(7), r"EXIT\(7\)"), (lambda: signal.raise_signal(signal.SIGKILL), "SIGKILL")],
)
def test_a_worker_that_crashes_is_told_in_one_line(crash, cause):
    # When joblib restarts workers that were idle, it sees them crash only once it has a second job.
    work = [crash, os.getpid]
    with pytest.raises(InputError, match=rf"^a worker process died with {cause}.*memory.*--jobs 1.*$"):
        list(run_jobs(work, 2, prefer="processes"))


def test_a_users_own_initializer_still_runs():
    with joblib.parallel_config("loky", initializer=sys.setrecursionlimit, initargs=(1234,)):
        assert list(run_jobs([sys.getrecursionlimit], 2, prefer="processes")) == [1234]
