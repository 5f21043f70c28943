"""The optima of new sites, kept on disk so that each is solved once."""

import io
import os
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from platformdirs import user_cache_path

from volconv_gym._support import Array, user_path
from volconv_gym._support.files import write_atomically
from volconv_gym.baselines import solve
from volconv_gym.scenario import Scenario, fingerprint, with_stated_losses

# Raise this if a correction ever changes what `solve` gives.
_CACHE_VERSION = 1


class Optimum(NamedTuple):
    cost: float
    values: Array


def cache_folder() -> Path:
    return (
        user_path(os.environ.get("VOLCONV_CACHE") or user_cache_path("volconv-gym"))
        / f"sites-{_CACHE_VERSION}"
    )


def optimum_of(site: Scenario) -> Optimum:
    """A site's optimum, from the cache if possible. A missing or damaged file is made again, if the cache is
    writable.
    """
    key = fingerprint(site)
    path = cache_folder() / f"{key[:32]}.npz"
    # An archive checks each array's CRC, and its parser can raise almost anything.
    with suppress(Exception), zipfile.ZipFile(path) as archive:
        cost, values = (np.load(io.BytesIO(archive.read(f"{name}-{key}.npy"))) for name in Optimum._fields)
        return Optimum(float(cost), values)
    solution, buffer = solve(with_stated_losses(site), progress=False), io.BytesIO()
    assert solution.values is not None
    np.savez(buffer, **{f"cost-{key}": solution.cost, f"values-{key}": solution.values})  # type: ignore[arg-type]
    with suppress(OSError):
        write_atomically(path, buffer.getvalue())
    return Optimum(solution.cost, solution.values)
