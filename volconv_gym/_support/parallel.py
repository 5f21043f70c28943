"""Run independent jobs on local cores or a Dask cluster."""

import os
import re
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import psutil

from volconv_gym._support import InputError, require_extra, whole_number
from volconv_gym._support.threads import run_on_threads

Result = TypeVar("Result")
_CONNECT_SECONDS = 10
_SECONDS_BETWEEN_LOOKS = 0.5
_CRASHED = (
    "a worker process died{how}: it ran out of memory, or code that it ran crashed or exited. "
    "Use fewer jobs to save memory, or one job (--jobs 1) to see the crash."
)


def job_count(jobs: int | None) -> int:
    """As joblib counts them: −1 is every core."""
    return -1 if jobs in (None, -1) else whole_number("jobs", jobs, 1)


def run_jobs(
    work: Sequence[Callable[[], Result]], jobs: int | None, prefer: str = "threads", in_order: bool = True
) -> Generator[Result, None, None]:
    """Yield the results as they come. An enclosing ``joblib.parallel_config`` chooses the backend."""
    if job_count(jobs) == 1 or not work:
        return (job() for job in work)
    from joblib.parallel import ThreadingBackend, get_active_backend

    backend, _ = get_active_backend(prefer=prefer)
    if prefer == "threads" and isinstance(backend, ThreadingBackend):
        # joblib polls for results, which adds 15 ms to a call, and it cannot stop a job that runs.
        return run_on_threads(work, backend.effective_n_jobs(job_count(jobs)))
    return_as = "generator" if in_order else "generator_unordered"
    options = {"prefer": prefer, "return_as": return_as, "batch_size": 1}
    if "initializer" not in getattr(backend, "backend_kwargs", ()):  # the user's own comes first
        options |= {"initializer": _end_with_parent, "initargs": (os.getpid(),)}
    return _run_on_workers(work, job_count(jobs), options)


def _run_on_workers(
    work: Sequence[Callable[[], Result]], jobs: int, options: dict[str, Any]
) -> Generator[Result, None, None]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        yield from Parallel(jobs, **options)(delayed(job)() for job in work)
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
def on_cluster(address: str | None) -> Iterator[None]:
    """Send the jobs of this block to the Dask scheduler at ``address``, if one is given."""
    if address is None:
        yield
        return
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
    with client, parallel_config(backend="dask"):
        yield
