"""Split a kernel's work over ordinary threads, which survive a fork where numba's OpenMP pool does not."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits the parent's pool without its threads."""
    return ThreadPoolExecutor(thread_name_prefix=f"volconv-{process_id}")


def run_split(work: Callable[[int, int], bool], count: int, threads: int) -> bool:
    """Call ``work(start, stop)`` on parts of ``range(count)``, and say whether any call returned True."""
    if threads == 1:
        return work(0, count)
    edges = [count * part // threads for part in range(threads + 1)]
    others = [_pool(os.getpid()).submit(work, edges[part], edges[part + 1]) for part in range(1, threads)]
    try:
        return any([work(0, edges[1]), *(other.result() for other in others)])
    except BaseException:
        wait(others)  # after Ctrl-C, no thread may go on writing to the sites
        raise
