"""How functions are compiled and cached.

Four things here go beyond plain numba. Each stays because a job that users run takes longer without it:

- ``scratch`` in place of ``np.empty``: ``simulate`` and the vector env would take about twice as long.
- No reference counts: ``simulate`` would take 1.1 times as long on ``study1``, and 1.7 times on ``pantry``.
- No Python wrappers around helpers: the README's example would take 1.15 times as long on a cold cache.
- ``_HealingCache``: that example would take 1.25 times as long on a warm cache.
"""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit, types
from numba.extending import intrinsic

from volconv_gym._support import InputError

if config.DISABLE_JIT:
    raise InputError("NUMBA_DISABLE_JIT is set, but volconv-gym's kernels run only when compiled. Unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])
# One element of a structured array. Compiled code reads its fields as attributes.
Record = Any

_OPTIONS = {"nogil": True, "error_model": "numpy"}
_CACHE_LINE = 64

# numba's private parts only save time, and heal a damaged cache. If a release moves any, its public API serves.
try:
    from numba.core.caching import FunctionCache
    from numba.core.cpu import CPUTargetOptions
    from numba.core.runtime import rtsys

    _ = FunctionCache._load_overload, rtsys.initialize, njit(lambda: None)._cache
    _ = CPUTargetOptions._nrt, CPUTargetOptions.no_cpython_wrapper, CPUTargetOptions.no_cfunc_wrapper
except (ImportError, AttributeError):
    FunctionCache, _INTERNAL = object, _OPTIONS
else:
    # Kernels never allocate, so they need no reference counts, whose atomic updates would slow the loops.
    _OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}
    _INTERNAL = {"no_cpython_wrapper": True, **_OPTIONS}


class _HealingCache(FunctionCache):  # type: ignore[misc]
    """A full disk leaves cache files empty or cut short. They are compiled again, not raised for ever."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method first imports all that the compiler knows, SciPy's linear algebra included.
            # A cached kernel needs only the runtime's symbols.
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):  # the kernel is compiled, and only the next start will be slower
            super().save_overload(signature, result)


def kernel(function: Function, **options: Any) -> Function:
    """Compile an entry point that Python calls. It releases the GIL and is cached on disk if possible."""
    # numba notices edits to the kernel's own file only, so the cache is named after the whole layer.
    # A kernel must therefore call no compiled code of another layer.
    function.__qualname__ += _layer_checksum(Path(function.__code__.co_filename).parent)
    dispatcher = njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # nowhere to write a cache
        if FunctionCache is object:
            dispatcher = njit(cache=True, **_OPTIONS, **options)(function)
        else:
            dispatcher._cache = _HealingCache(function)
    return cast(Function, dispatcher)


def reordering_kernel(function: Function) -> Function:
    """A kernel whose sums the compiler may reorder and fuse, once and for all, to use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract"})


def fusing_kernel(function: Function) -> Function:
    """A kernel in which a product and a sum may be one instruction, which rounds once."""
    return kernel(function, fastmath={"contract"})


def compiled(function: Function) -> Function:
    """Compile a helper. Only compiled code may call it."""
    return cast(Function, njit(**_INTERNAL)(function))


def inlined(function: Function) -> Function:
    """Compile a helper that is merged into its callers. Only compiled code may call it."""
    return cast(Function, njit(forceinline=True, **_INTERNAL)(function))


def pasted(function: Function) -> Function:
    """A helper with few callers. It is compiled only as a part of each, and not once more by itself."""
    return cast(Function, njit(inline="always", **_INTERNAL)(function))


def _reserve(typing_context: Any, length: Any, dtype: Any) -> Any:
    if not isinstance(length, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():  # or a loop would reserve it again and again
            memory = builder.alloca(context.get_data_type(dtype.dtype), length.literal_value)
        memory.align = _CACHE_LINE  # a vector that straddles two cache lines costs twice as much
        return memory

    return types.CPointer(dtype.dtype)(length, dtype), emit


# scratch(length, dtype): stack memory of a constant length, valid until the calling function returns.
scratch = intrinsic(prefer_literal=True)(_reserve)


@cache
def _layer_checksum(folder: Path) -> str:
    source = b"".join(path.read_bytes() for path in [Path(__file__), *sorted(folder.glob("_[!_]*.py"))])
    return f"_{zlib.crc32(source):08x}"
