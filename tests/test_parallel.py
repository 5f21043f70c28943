"""Jobs on threads: their order, and that none runs on after an error."""

import threading
import time
from functools import partial

import joblib
import pytest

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
