"""Run independent jobs on local cores or a Dask cluster."""

import os
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import psutil

from volconv_gym._support import InputError, require_extra, whole_number
from volconv_gym._support.threads import abandonable_pool

Result = TypeVar("Result")
_NESTED_JOBS = ContextVar("nested_jobs", default=-1)
_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_LOOKS = 0.5
_CRASHED = (
    "a worker process died{how}. Either it ran out of memory, or the code that it ran crashed or exited. "
    "Use fewer jobs to save memory, or one job (--jobs 1) to see the crash."
)


def job_count(jobs: int | None) -> int:
    """As joblib counts them: −1 is every core."""
    return -1 if jobs in (None, -1) else whole_number("jobs", jobs, 1)


@contextmanager
def nested_jobs_limited_to(jobs: int) -> Iterator[None]:
    """Tell code that is called from this block, such as a policy, how many jobs the user has allowed."""
    token = _NESTED_JOBS.set(jobs)
    try:
        yield
    finally:
        _NESTED_JOBS.reset(token)


def nested_jobs() -> int:
    """For work that takes no ``jobs`` of its own: every core, unless a caller has set a limit."""
    return _NESTED_JOBS.get()


def run_jobs(
    work: Sequence[Callable[[], Result]], jobs: int | None, prefer: str = "threads", in_order: bool = True
) -> Generator[Result, None, None]:
    """Yield the results as they come. An enclosing ``joblib.parallel_config`` chooses the backend."""
    if job_count(jobs) == 1 or not work:
        return (job() for job in work)
    return _run_side_by_side(work, job_count(jobs), prefer, in_order)


def _run_side_by_side(
    work: Sequence[Callable[[], Result]], jobs: int, prefer: str, in_order: bool
) -> Generator[Result, None, None]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError
    from joblib.parallel import Parallel, ThreadingBackend, delayed, get_active_backend

    backend, _ = get_active_backend(prefer=prefer)
    if prefer == "threads" and isinstance(backend, ThreadingBackend):
        # joblib polls for results, which adds 15 ms to a call, and it cannot stop a job that runs.
        with abandonable_pool(backend.effective_n_jobs(jobs)) as pool:
            yield from pool.map(lambda job: job(), work)
        return
    options: dict[str, Any] = {"return_as": "generator" if in_order else "generator_unordered"}
    if "initializer" not in getattr(backend, "backend_kwargs", ()):  # the user's own comes first
        options |= {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    try:
        yield from Parallel(jobs, prefer=prefer, batch_size=1, **options)(delayed(job)() for job in work)
    except TerminatedWorkerError as failure:
        codes = re.search(r"exit codes of the workers are \{(.+)\}", str(failure))
        raise InputError(_CRASHED.format(how=f" with {codes[1]}" if codes else "")) from None


def _end_with_parent(parent_id: int) -> None:
    """A parent that is killed cannot stop its workers, so each watches it. joblib's trackers end with the last."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            parent = psutil.Process(parent_id)
            while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    threading.Thread(target=watch, name="volconv-parent", daemon=True).start()


@contextmanager
def on_cluster(address: str) -> Iterator[None]:
    """Send the jobs of this block to the Dask scheduler at ``address``."""
    require_extra("distributed", "cluster", "Running on a cluster")
    from distributed import Client
    from joblib import parallel_config

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as failure:
        raise InputError(
            f"no Dask scheduler answers at {address!r} ({failure}). "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    with client, parallel_config(backend="dask") as config:
        config["backend"].submit = partial(_submit_watched, config["backend"].submit)
        yield


def _submit_watched(submit: Callable[..., Any], job: Any, callback: Callable[[Any], None]) -> Any:
    """joblib never hears of a job that Dask gave up on, and would wait for ever."""
    from distributed import KilledWorker

    def tell(future: Any) -> None:
        if (failure := future.exception()) is not None:
            has_died = isinstance(failure, KilledWorker)
            callback(InputError(_CRASHED.format(how=" on the cluster")) if has_died else failure)

    future = submit(job, callback)
    future.add_done_callback(tell)
    return future
