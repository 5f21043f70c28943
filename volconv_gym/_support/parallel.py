"""Run independent jobs on local cores or a Dask cluster."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from volconv_gym._support import InputError, require_extra, whole_number
from volconv_gym._support.threads import run_on_threads

Result = TypeVar("Result")
_CONNECT_SECONDS = 10


def job_count(jobs: int | None) -> int:
    """As joblib counts them: −1 is every core."""
    return -1 if jobs in (None, -1) else whole_number("jobs", jobs, 1)


def run_jobs(
    work: Sequence[Callable[[], Result]], jobs: int | None, prefer: str = "threads", in_order: bool = True
) -> Generator[Result, None, None]:
    """Yield the results as they come. An enclosing ``joblib.parallel_config`` chooses the backend."""
    if job_count(jobs) == 1 or not work:
        return (job() for job in work)
    from joblib.parallel import Parallel, ThreadingBackend, delayed, get_active_backend

    backend, _ = get_active_backend(prefer=prefer)
    if prefer == "threads" and isinstance(backend, ThreadingBackend):
        # joblib polls for results, which adds 15 ms to a call, and it cannot stop a job that runs.
        return run_on_threads(work, backend.effective_n_jobs(job_count(jobs)))
    return_as = "generator" if in_order else "generator_unordered"
    parallel = Parallel(job_count(jobs), prefer=prefer, return_as=return_as, batch_size=1)
    results: Generator[Result, None, None] = parallel(delayed(job)() for job in work)
    return results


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
