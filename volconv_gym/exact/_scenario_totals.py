"""From the time spent in each state of a scenario's chain to what a policy costs and achieves."""

from collections.abc import Iterable

import numpy as np

from volconv_gym._support import Array
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._stationary import Process
from volconv_gym.exact._totals import Totals
from volconv_gym.scenario import give_up_rates


def totals(chain: ScenarioChain, control: Array, hours_in_state: Array) -> Totals:
    """What happens while the chain spends ``hours_in_state`` under ``control``."""
    rows, events, tasks = chain.rows, chain.table._events, range(len(chain.rows.queues))

    def each(arrays: Iterable[Array]) -> Array:
        return np.array([chain.total(array, hours_in_state) for array in arrays])

    def let_in(task: int) -> Array:
        rises = [event.change[task] * event.rate for event in events.values() if event.change[task] > 0]
        return np.asarray(sum(rises))

    hours, sizes = np.asarray(hours_in_state.sum()), np.arange(1, len(chain.decision_rates) + 1)
    coming = sizes * chain.decision_rates
    rejecting = sum(rate * chain.chance(control, 0, decision) for decision, rate in enumerate(coming))
    waiting_hours = each(map(rows.waiting, tasks))
    return Totals(
        hours=hours,
        cost=(chain.cost_rate(control) * hours_in_state).sum(),
        volunteer_hours=each(rows.crews).sum(),
        idle_hours=each(map(rows.idle, range(len(rows.crews)))).sum(),
        came=coming.sum() * hours,
        rejected=(rejecting * hours_in_state).sum(),
        queue_hours=each(rows.queues),
        waiting_hours=waiting_hours,
        let_in=each(map(let_in, tasks)),
        lost=each(events[f"{queue}: overflow"].rate for queue in rows.names.queues),
        gave_up=waiting_hours * give_up_rates(chain.scenario),
        task_hours=each(rows.crews if chain.scenario.assigned else rows.working),
        left_at_close=np.zeros(len(tasks)),
        on_time=np.full(len(tasks), np.nan),
        stock_hours=each([rows.items]).sum(),
        out_of_stock_hours=each([rows.is_out_of_stock()]).sum(),
    )


class ScenarioProcess(Process):
    """A steady scenario under one policy."""

    chain: ScenarioChain

    def totals(self, shares: Array) -> Totals:
        """The totals of one hour that is spread over the states by ``shares``."""
        return totals(self.chain, self.control, shares)
