"""A table of events as plain data, for a file or an env's spec."""

import base64
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.exact import CostRow, DecisionRow, EventRow, EventTable, Option

FORMAT, FORMAT_VERSION = "volconv-model", 1
_LITTLE_ENDIAN_DOUBLE = "<f8"


def is_same_model(one: EventTable, other: EventTable) -> bool:
    """Whether two models differ in nothing but their own names."""
    return _are_equal((one._caps, one._start, one._rows), (other._caps, other._start, other._rows))


def _are_equal(one: Any, other: Any) -> bool:
    if isinstance(one, dict):
        return list(one) == list(other) and all(_are_equal(one[name], other[name]) for name in one)
    if isinstance(one, tuple):
        return type(one) is type(other) and len(one) == len(other) and all(map(_are_equal, one, other))
    return one is other or np.array_equal(one, other)


def to_plain(model: EventTable) -> dict[str, Any]:
    """Data that JSON can hold, and that ``from_plain`` reads back. Lists keep the order of counts and rows."""

    def named(change: tuple[int, ...]) -> dict[str, int]:
        return {count: step for count, step in zip(model.counts, change, strict=True) if step}

    def arguments(row: EventRow | CostRow | DecisionRow) -> dict[str, Any]:
        if isinstance(row, EventRow):
            return {
                "kind": "event",
                "rate": _packed(row.rate),
                "change": named(row.change),
                "cost": _packed(row.cost),
            }
        if isinstance(row, CostRow):
            return {"kind": "cost", "amount": _packed(row.amount)}
        options = [
            {
                "name": one.name,
                "change": named(one.change),
                "cost": _packed(one.cost),
                "allowed": _packed(one.allowed),
            }
            for one in row.options
        ]
        return {"kind": "decision", "rate": row.rate, "options": options}

    return {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "name": model.name,
        "counts": [[count, cap] for count, cap in model.counts.items()],
        "start": model.start,
        "rows": [{"name": name, **arguments(row)} for name, row in model._rows.items()],
    }


def from_plain(data: Mapping[str, Any]) -> EventTable:
    """Every row is checked again."""
    if data.get("version") != FORMAT_VERSION:
        raise InputError(
            f"this model has version {data.get('version')!r}, and this release reads {FORMAT_VERSION}; "
            "upgrade volconv-gym"
        )
    model = EventTable(dict(data["counts"]), data["start"], name=data["name"])
    for row in data["rows"]:
        if row["kind"] == "event":
            model.event(row["name"], _unpacked(row["rate"]), row["change"], _unpacked(row["cost"]))
        elif row["kind"] == "cost":
            model.cost(row["name"], _unpacked(row["amount"]))
        else:
            options = [
                Option(one["name"], one["change"], _unpacked(one["cost"]), _unpacked(one["allowed"]))
                for one in row["options"]
            ]
            model.decision(row["name"], row["rate"], options)
    return model


def _packed(array: Array) -> float | dict[str, Any]:
    """As one string, because Gymnasium copies a spec often, and would copy a list number by number."""
    if array.size == 1:
        return float(array.item())
    packed = zlib.compress(array.astype(_LITTLE_ENDIAN_DOUBLE).tobytes(), level=1)
    return {"shape": list(array.shape), "zlib": base64.b64encode(packed).decode()}


def _unpacked(packed: float | Mapping[str, Any]) -> float | Array:
    if not isinstance(packed, Mapping):
        return packed
    numbers = np.frombuffer(zlib.decompress(base64.b64decode(packed["zlib"])), _LITTLE_ENDIAN_DOUBLE)
    return numbers.reshape(packed["shape"])
