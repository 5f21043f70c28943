"""Which of the three loops runs a scenario's queues: the quickest that handles all of its keys."""

from typing import Literal

from volconv_gym.scenario import (
    BASIC_KEYS,
    CREW_KEYS,
    DAY_KEYS,
    STAY_LAW_KEYS,
    STOCK_KEYS,
    Scenario,
    ScenarioError,
    keys_to_remove,
)

Loop = Literal["ticks", "events", "customers"]
# The first two are the fast paths of released ids, and take no new keys.
_BY_TICKS = BASIC_KEYS | DAY_KEYS | STAY_LAW_KEYS | {"volunteers.briefing"}
_BY_EVENTS = _BY_TICKS | CREW_KEYS | {"tasks.stay.distribution", "tasks.patience"}
_BY_CUSTOMERS = (
    _BY_EVENTS
    | STOCK_KEYS
    | {"tasks.work.distribution", "tasks.patience.distribution", "tasks.mean_bunch", "finish_service"}
    | {"day_variation", "volunteers.day_variation", "tasks.waiting_at_opening", "breaks"}
)
_KEYS_BY_LOOP: dict[Loop, frozenset[str]] = {
    "ticks": _BY_TICKS,
    "events": _BY_EVENTS,
    "customers": _BY_CUSTOMERS,
}


def loop_for(scenario: Scenario) -> Loop:
    """Refuses a scenario with a key that no loop handles."""
    for loop, handled in _KEYS_BY_LOOP.items():
        if not (fixes := keys_to_remove(scenario, handled)):
            return loop
    raise ScenarioError(f"{scenario.name!r} cannot be simulated; {', '.join(fixes)}.")
