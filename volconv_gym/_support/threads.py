"""Split a kernel's work over ordinary threads, which survive a fork where numba's OpenMP pool does not."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from volconv_gym._support.resources import usable_cores

Result = TypeVar("Result")
_BACKGROUND = threading.local()


def spare_threads() -> int:
    """The threads that one computation may take: one inside a parallel job, and at most ``OMP_NUM_THREADS``."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(usable_cores(), max(int(limit), 1)) if limit.isdecimal() else usable_cores()


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits the parent's pool without its threads."""
    return ThreadPoolExecutor(thread_name_prefix=f"volconv-{process_id}")


def run_split(work: Callable[[int, int], Result], count: int, threads: int) -> list[Result]:
    """The results of ``work(start, stop)`` on ``threads`` parts of ``range(count)``, in order."""
    if threads == 1:
        return [work(0, count)]
    edges = [count * part // threads for part in range(threads + 1)]
    others = [_pool(os.getpid()).submit(work, edges[part], edges[part + 1]) for part in range(1, threads)]
    try:
        return [work(0, edges[1]), *(other.result() for other in others)]
    except BaseException:
        wait(others)  # after Ctrl-C, no thread may go on writing
        raise


@contextmanager
def in_background(job: Callable[[], Result], is_wanted: bool = True) -> Iterator[Callable[[], Result]]:
    """Run ``job`` beside the block, which gets a function that waits for its result.

    With no thread to spare, that function runs the job. Leaving the block abandons the job.
    """
    if not is_wanted or spare_threads() == 1:
        yield job
        return
    with abandonable_pool(1) as pool:
        yield pool.submit(job).result


@contextmanager
def abandonable_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Ctrl-C reaches only the main thread, so leaving the block stops the jobs at their next ``stop_if_abandoned``."""
    abandoned = threading.Event()
    watched = (*getattr(_BACKGROUND, "watched", ()), abandoned)  # a job's own jobs stop with it
    pool = ThreadPoolExecutor(threads, "volconv-job", setattr, (_BACKGROUND, "watched", watched))
    try:
        yield pool
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """For long loops to call now and then."""
    if any(event.is_set() for event in getattr(_BACKGROUND, "watched", ())):
        raise KeyboardInterrupt
