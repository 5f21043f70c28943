"""Refuse a policy that is cheapest only because the scenario left out what its customers' troubles cost."""

from collections.abc import Sequence

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._tables import DayPolicy
from volconv_gym.exact import Process, ScenarioChain, Stretch, costs_less_than, run_day, slices
from volconv_gym.scenario import Scenario, ScenarioError, can_explode, has, peak

_MOST_FREE_LOSS = 0.02
_ROUGH_SLICES = 24


class UnpricedError(ScenarioError):
    """The cheapest policy neglects customers, because the scenario does not say what that costs."""


def unpriced_tasks(scenario: Scenario) -> list[int]:
    """The tasks whose customers a policy could lose, and that do not say what that costs. Loads are exempt."""
    if not has(scenario, "volunteers"):
        return []  # there is no policy to choose
    return [
        index
        for index, (task, loses_nobody) in enumerate(zip(scenario.tasks, can_explode(scenario), strict=True))
        if not (task._states_lost_cost or loses_nobody or task.makes)
    ]


def require_priced_losses(scenario: Scenario, lost_by_task: Sequence[float]) -> None:
    """Call this on each policy that was chosen for its low cost, with its shares of customers lost."""
    for index in unpriced_tasks(scenario):
        task, share = scenario.tasks[index], lost_by_task[index]
        if share > _MOST_FREE_LOSS:
            wider = ", or raise its max_queue if that is no real limit" if task.max_queue else ""
            raise UnpricedError(
                f"tasks.{task.name}.lost_cost: is not given, so losing customers is free, and the cheapest policy "
                f"that was found for {scenario.name!r} loses {100 * share:.3g}% of this task's. Set lost_cost to what "
                f"one lost customer costs{wider}. If losses are meant to be free, write lost_cost = 0."
            )


def require_priced_waits(scenario: Scenario) -> None:
    """Call this before choosing a policy for its low cost, which a target wait does not affect."""
    tasks = scenario.tasks
    is_priced = any(t.holding_cost or t.waiting_cost or t.closing_cost or t._states_lost_cost for t in tasks)
    if not is_priced and has(scenario, "volunteers") and any(t.target_wait is not None for t in tasks):
        raise UnpricedError(
            f"customers' waits cost nothing in {scenario.name!r}, since a target_wait is not a cost, so the cheapest "
            "policy would serve nobody. To meet the target, use plan, as in `volconv plan SCENARIO --on-time 80%`. "
            "Otherwise give the tasks a waiting_cost."
        )


def surely_loses_few(chain: ScenarioChain, control: Array, discount_rate: float) -> bool:
    """Whether a rough solve proves that ``require_priced_losses`` would pass, which spares a whole report."""
    scenario, lost_share = chain.scenario, np.zeros(chain.size)
    for index in unpriced_tasks(scenario):
        if arrival_rate := peak(scenario.tasks[index].arrival_rate):
            lost_share += chain.flat(chain.rows.loss_rate(index)) / arrival_rate
    return costs_less_than(Process(chain, control, lost_share), _MOST_FREE_LOSS, discount_rate)


def day_loses_few(chain: ScenarioChain, policy: DayPolicy) -> bool:
    """The same for a day. The policy changes its decisions less often here, so it must pass by a wide margin."""
    rough = [
        Stretch(period, start, end, np.asarray(policy._table(chain, (start + end) / 2)))
        for period, start, end in slices(chain, _ROUGH_SLICES)
    ]
    totals, tasks = run_day(chain, rough, np.array([rough[-1].end])).totals, unpriced_tasks(chain.scenario)
    return bool(((totals.lost + totals.gave_up)[tasks] <= _MOST_FREE_LOSS / 4 * totals.arrived[tasks]).all())
