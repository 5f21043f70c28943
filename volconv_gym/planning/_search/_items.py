"""Whether a plan is held back by its stock, and how many more items it would need."""

from typing import NamedTuple

from volconv_gym.planning._search._confirm import confirms
from volconv_gym.planning._search._limits import least
from volconv_gym.planning._search._outcome import Outcome
from volconv_gym.planning._search._simulator import Simulator
from volconv_gym.planning._search._staff import staff_at_all_hours
from volconv_gym.scenario import Scenario

# No simulated run uses this many.
AMPLE_ITEMS = 10**8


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
        return confirms(simulator.on(with_more_items(scenario, more)), rule)

    crews: tuple[int, ...] = ()
    if None in more_staff:
        with_items = staff_at_all_hours(simulator.on(with_more_items(scenario, AMPLE_ITEMS)), rule)
        crews = tuple(
            crew for crew, more in enumerate(more_staff) if more is None and with_items[crew] is not None
        )
    if not is_enough(AMPLE_ITEMS):
        return ItemShortage(crews)
    return ItemShortage(crews, True, least(is_enough, AMPLE_ITEMS) if scenario.horizon else None)


def with_more_items(scenario: Scenario, more: int) -> Scenario:
    """The scenario with more items at opening, on a shelf that is as much larger."""
    assert scenario.stock is not None
    data = scenario.to_dict()
    data["stock"]["at_opening"] = min(scenario.stock.at_opening + more, AMPLE_ITEMS)
    if scenario.stock.max_items:
        data["stock"]["max_items"] = min(scenario.stock.max_items + more, AMPLE_ITEMS)
    return Scenario(**data)
