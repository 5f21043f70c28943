"""What a policy costs and achieves on a scenario, whether it was computed or simulated."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario


class Totals(NamedTuple):
    """Sums over a stretch of time. Those from ``queue_hours`` to ``on_time`` have an entry per task."""

    hours: Array
    cost: Array
    volunteer_hours: Array
    idle_hours: Array
    came: Array
    rejected: Array
    queue_hours: Array
    waiting_hours: Array
    let_in: Array
    lost: Array
    gave_up: Array
    # Of the task's crew or, where volunteers move between tasks, of those who work on it.
    task_hours: Array
    # Those present at the horizon; 0 for any stretch that is not a whole day.
    left_at_close: Array
    # Those who waited no longer than their target; unknown (NaN) without one, and unless each is followed.
    on_time: Array
    # The items on the shelf × hours, and the hours in which a customer waits whom no item is left for.
    stock_hours: Array
    out_of_stock_hours: Array

    @property
    def arrived(self) -> Array:
        return np.asarray(self.lost + self.let_in)


def cost_parts(scenario: Scenario, totals: Totals) -> tuple[Array, Array]:
    """The customers' and the volunteers' part of ``totals.cost``."""

    def priced(amounts: Array, cost: str) -> Array:
        return np.asarray((amounts * [getattr(task, cost) for task in scenario.tasks]).sum(axis=-1))

    customers = (
        priced(totals.queue_hours, "holding_cost")
        + priced(totals.waiting_hours, "waiting_cost")
        + priced(totals.lost + totals.gave_up, "lost_cost")
        + priced(totals.left_at_close, "closing_cost")
    )
    if scenario.stock:
        customers = customers + scenario.stock.holding_cost * totals.stock_hours
    prices = scenario.volunteers
    volunteers = (
        prices.holding_cost * totals.volunteer_hours
        + prices.idle_cost * totals.idle_hours
        + prices.rejection_cost * totals.rejected
    )
    return np.asarray(customers), np.asarray(volunteers)


def add_totals(parts: list[Totals]) -> Totals:
    return Totals(*(np.sum(column, axis=0) for column in zip(*parts, strict=True)))
