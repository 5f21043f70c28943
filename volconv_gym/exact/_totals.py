"""From the time spent in each state to what a policy costs and achieves."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.exact._chain import Chain, Control
from volconv_gym.scenario import Period, Scenario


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


def totals(chain: Chain, control: Control, period: Period, hours_in_state: Array) -> Totals:
    """What happens while the chain spends ``hours_in_state`` under ``control``."""

    def total(per_state: Array) -> Array:
        return np.asarray((per_state * hours_in_state).sum(axis=-1))

    hours = np.asarray(hours_in_state.sum())
    arrival_rates = np.array(period.arrival_rates)
    waiting_hours = np.array([total(chain.waiting(control, task)) for task in range(len(arrival_rates))])
    return Totals(
        hours=hours,
        cost=total(chain.cost_rate(control, period)),
        volunteer_hours=total(chain.volunteers),
        idle_hours=total(chain.idle(control, period)),
        came=period.batch_rate * chain.mean_batch * hours,
        rejected=period.batch_rate * total(chain.rejected_per_batch(control)),
        queue_hours=total(chain.queues),
        waiting_hours=waiting_hours,
        let_in=arrival_rates * total(chain.has_room),
        lost=arrival_rates * total(~chain.has_room),
        gave_up=waiting_hours * chain.give_up_rates,
        task_hours=total(chain.crews if chain.scenario.assigned else control.working),
        left_at_close=np.zeros(len(arrival_rates)),
        on_time=np.full(len(arrival_rates), np.nan),
        stock_hours=np.zeros(()),
        out_of_stock_hours=np.zeros(()),
    )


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
