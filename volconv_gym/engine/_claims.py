"""Share a kernel's sites among threads as they go, so that nobody waits for a thread that wakes late."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import fetch_add, inlined

# A ledger has a row for each thread's own part of the sites, which tends to stay in that core's cache.
_NEXT, _STOP, _UNFINISHED = range(3)
_ROW_LENGTH = 16  # rows that shared a cache line would slow each other
_CLAIMS_PER_PART = 32
_LOOKS = 50_000


@lru_cache
def blank_ledger(sites: int, threads: int) -> Array:
    """Each sharing of the work uses up one copy."""
    ledger = np.zeros((threads, _ROW_LENGTH), np.int64)
    for row, (start, stop) in zip(ledger, pairwise(sites * np.arange(threads + 1) // threads), strict=True):
        row[[_NEXT, _STOP, _UNFINISHED]] = start, stop, stop - start
    ledger.flags.writeable = False
    return ledger


@inlined
def claim(ledger: Array, part: int) -> tuple[int, int]:
    """The start and stop of the next few sites of a part. With none left, the start is not below the stop."""
    size = ledger[0, _STOP] // _CLAIMS_PER_PART + 1
    start = fetch_add(ledger[part], _NEXT, size)
    return start, min(start + size, ledger[part, _STOP])


@inlined
def finish(ledger: Array, part: int, sites: int) -> None:
    fetch_add(ledger[part], _UNFINISHED, -sites)


@inlined
def is_finished_soon(ledger: Array) -> bool:
    """Watch for the other threads' last claims to end, which is quicker than to sleep and be woken."""
    part = 0
    for _ in range(_LOOKS):
        part += fetch_add(ledger[part], _UNFINISHED, 0) == 0
        if part == len(ledger):
            return True
    return False
