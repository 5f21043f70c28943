"""A count's values, as an array of whole numbers whose arithmetic is right or refused."""

from typing import Any

import numpy as np

from volconv_gym._support import InputError

# What can make a large whole number from smaller ones, each with its twin for floating-point numbers.
_IN_FLOATS: dict[np.ufunc, Any] = {
    **{ufunc: ufunc for ufunc in (np.add, np.subtract, np.multiply, np.square, np.power)},
    np.left_shift: lambda number, bits: number * 2**bits,
}


class Counts(np.ndarray[Any, Any]):
    """NumPy wraps an integer that overflows, and makes True + True one. These arrays and their results refuse."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = [_plain(given) for given in inputs]
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        if method == "__call__" and ufunc in _IN_FLOATS:
            _require_true_result(ufunc, arrays)
        return _guarded(getattr(ufunc, method)(*arrays, **options))

    def __array_function__(self, *call: Any) -> Any:
        return _guarded(super().__array_function__(*call))

    def __repr__(self) -> str:
        return repr(_plain(self))


def _plain(given: Any) -> Any:
    return np.asarray(given) if isinstance(given, Counts) else given


def _guarded(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype.kind in "biu":
        return result.view(Counts)
    return result


def _require_true_result(ufunc: np.ufunc, inputs: list[Any]) -> None:
    kind = np.result_type(*(given if np.isscalar(given) else np.asarray(given) for given in inputs))
    if kind.kind == "b" and ufunc is np.add:
        raise InputError(
            'NumPy takes a + b of two conditions as "or". Write a | b for that, or 1 * a + b to count them'
        )
    if kind.kind not in "iu":
        return
    with np.errstate(all="ignore"):
        largest = np.abs(_IN_FLOATS[ufunc](*(np.asarray(given, np.float64) for given in inputs))).max(
            initial=0
        )
    if largest >= np.iinfo(kind).max + 1:
        raise InputError(
            f"{ufunc.__name__} of counts reaches {largest:.3g}, which is too large for whole numbers. Write one of its "
            "numbers with a decimal point, as in 2.0 ** line or line ** 6.0"
        )
