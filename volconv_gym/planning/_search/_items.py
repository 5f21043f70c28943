"""Whether a plan is held back by its stock, and how many more items it would need."""

from typing import NamedTuple

from volconv_gym.planning._search._confirm import confirms
from volconv_gym.planning._search._limits import least
from volconv_gym.planning._search._outcome import Outcome, outcome_of
from volconv_gym.planning._search._simulator import Simulator
from volconv_gym.planning._search._staff import staff_at_all_hours, with_ample_staff
from volconv_gym.scenario import Scenario

# No simulated run uses this many.
_AMPLE_ITEMS = 10**8


class ItemShortage(NamedTuple):
    """What items have to do with a plan that falls short. By default they have nothing to do with it.

    Attributes:
        crews: The crews for which no number of staff would be enough, only because items run out.
        items_would_do: Whether more items alone would meet the target.
        more_at_opening: On a day, how many more at opening would; otherwise ``None``.
    """

    crews: tuple[int, ...] = ()
    items_would_do: bool = False
    more_at_opening: int | None = None


def item_shortage(simulator: Simulator, outcome: Outcome, more_staff: tuple[int | None, ...]) -> ItemShortage:
    scenario, rule = simulator.scenario, outcome.rule
    if not (more_staff and outcome.report.out_of_stock):
        return ItemShortage()

    def is_enough(more: int) -> bool:
        return confirms(simulator.on(_with_more_items(scenario, more)), rule)

    crews: tuple[int, ...] = ()
    if None in more_staff:
        with_items = staff_at_all_hours(simulator.on(_with_more_items(scenario, _AMPLE_ITEMS)), rule)
        crews = tuple(
            crew for crew, more in enumerate(more_staff) if more is None and with_items[crew] is not None
        )
    if not is_enough(_AMPLE_ITEMS):
        return ItemShortage(crews)
    return ItemShortage(crews, True, least(is_enough, _AMPLE_ITEMS) if scenario.horizon else None)


class Remedies(NamedTuple):
    """What a rule would achieve with ample items, with ample staff, and with both."""

    items: Outcome
    staff: Outcome
    both: Outcome


def remedies(simulator: Simulator, outcome: Outcome) -> Remedies | None:
    """For the rule of that outcome, on a day with a target. ``None`` if its shelf is never empty."""
    scenario = simulator.scenario
    if not (outcome.report.out_of_stock and scenario.horizon and simulator.target):
        return None
    staffed = with_ample_staff(simulator)
    changed = _with_more_items(scenario, _AMPLE_ITEMS), staffed, _with_more_items(staffed, _AMPLE_ITEMS)
    return Remedies(*(outcome_of(simulator.on(one), outcome.rule, simulator.rough_share) for one in changed))


def _with_more_items(scenario: Scenario, more: int) -> Scenario:
    """The scenario with more items at opening, on a shelf that is as much larger."""
    assert scenario.stock is not None
    data = scenario.to_dict()
    data["stock"]["at_opening"] = min(scenario.stock.at_opening + more, _AMPLE_ITEMS)
    if scenario.stock.max_items:
        data["stock"]["max_items"] = min(scenario.stock.max_items + more, _AMPLE_ITEMS)
    return Scenario(**data)
