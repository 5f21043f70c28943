"""Run independent jobs on local cores or a Dask cluster, and show progress."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from volconv_gym._support import InputError, require_extra, whole_number

Result = TypeVar("Result")
_CONNECT_SECONDS = 10


def job_count(jobs: int | None) -> int:
    """As joblib counts them: −1 is every core."""
    return -1 if jobs in (None, -1) else whole_number("jobs", jobs, 1)


def run_jobs(
    work: Sequence[Callable[[], Result]], jobs: int | None, prefer: str = "threads", in_order: bool = True
) -> Iterator[Result]:
    """Yield the results as they come. An enclosing ``joblib.parallel_config`` chooses the backend."""
    if job_count(jobs) == 1 or not work:
        return (job() for job in work)
    from joblib import Parallel, delayed

    return_as = "generator" if in_order else "generator_unordered"
    parallel = Parallel(job_count(jobs), prefer=prefer, return_as=return_as, batch_size=1)
    results: Iterator[Result] = parallel(delayed(job)() for job in work)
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


@contextmanager
def progress_bar(label: str, total: float | None, show: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the amount done. With ``show=None`` the bar appears on a terminal only."""
    # Not rich's own test: Jupyter sets FORCE_COLOR, and would store every frame of the bar.
    if not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True, force_jupyter=False)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=console, transient=not show, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
