"""Which keys a scenario uses, so that whatever computes with it can list those that it handles.

A key is named by its table, as in ``tasks.patience``. A law that is not exponential also uses its ``distribution``,
as in ``tasks.work.distribution``. A new key is in no list at first, so nothing can ignore it in silence.
"""

from collections.abc import Iterator, Set
from typing import Any

from volconv_gym.scenario._fields import TomlTable
from volconv_gym.scenario._stays import Stay


def _keys(table: str, names: str) -> frozenset[str]:
    return frozenset(f"{table}{name}" for name in names.split())


# The paper's model with staff, which everything handles.
BASIC_KEYS = (
    _keys("", "version name description check tasks volunteers priority collaborative staff availability")
    | _keys(
        "tasks.",
        "name arrival_rate service_rate work holding_cost waiting_cost max_queue lost_cost target_wait",
    )
    | _keys(
        "volunteers.", "arrival_rate batch_weights stay holding_cost idle_cost rejection_cost max_on_site"
    )
)
DAY_KEYS = _keys("", "horizon opens tasks.closing_cost")
CREW_KEYS = _keys("", "assigned tasks.max_crew tasks.stay tasks.staff")
STOCK_KEYS = _keys(
    "", "stock stock.max_items stock.at_opening stock.holding_cost tasks.makes tasks.usable tasks.uses"
)
STAY_LAW_KEYS = _keys("volunteers.", "stay.distribution batch_stay batch_stay.distribution")
# What exact/_scenario_rows.py writes rows for.
MARKOV_KEYS = BASIC_KEYS | DAY_KEYS | CREW_KEYS | STOCK_KEYS | {"tasks.patience", "tasks.mean_bunch"}
# What training/_bracket takes: those rows that change only the queues, and any stays.
BRACKET_KEYS = BASIC_KEYS | STAY_LAW_KEYS | {"tasks.patience", "tasks.mean_bunch"}


def keys_to_remove(scenario: TomlTable, handled: Set[str]) -> list[str]:
    """What would have to change for a scenario to use only the ``handled`` keys, as in "remove tasks.a.patience"."""
    return list(_fixes(scenario, "", "", handled))


def _fixes(table: TomlTable, kind: str, place: str, handled: Set[str]) -> Iterator[str]:
    """A task's ``kind`` is "tasks.", and its ``place`` has its name too."""
    for name, value in table._in_use():
        if kind + name not in handled:
            yield f"remove {place}{name}"
        elif isinstance(value, Stay):
            if value.distribution != "exponential" and f"{kind}{name}.distribution" not in handled:
                yield f"make {place}{name} exponential"
        else:
            parts: Any = value if isinstance(value, tuple) else [value]
            for part in parts:
                if isinstance(part, TomlTable) and part._is_section:
                    label = f"{part.name}." if hasattr(part, "name") else ""
                    yield from _fixes(part, f"{name}.", f"{name}.{label}", handled)
