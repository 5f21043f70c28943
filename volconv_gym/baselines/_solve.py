"""The optimal policy of an exact scenario, or of a model."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar, overload

import numpy as np

from volconv_gym._support import Array, InputError, check_choice, warn
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._bound import yardstick_advice
from volconv_gym.baselines._losses import (
    day_loses_few,
    require_priced_losses,
    require_priced_waits,
    surely_loses_few,
    unpriced_tasks,
)
from volconv_gym.baselines._tables import DayPolicy, ModelPolicy, TablePolicy
from volconv_gym.evaluation import (
    AllocationLike,
    checked_discount_rate,
    evaluate,
    tabulate_allocation,
)
from volconv_gym.exact import (
    Chain,
    Iterate,
    Problem,
    ScenarioChain,
    ScenarioProcess,
    enough_memory,
    occupancy,
    solve_day,
)
from volconv_gym.models import Model, snapshot
from volconv_gym.scenario import Scenario, ScenarioLike, load_scenario, require, scenario_notes

Method = Literal["auto", "mpi"]
# A note is given if the optimal allocation loses this many times as many customers as the priority would.
_NOTABLY_MORE_LOST, _NEGLIGIBLE_SHARE = 1.1, 1e-4
ProblemType = TypeVar("ProblemType", Scenario, Model)


@dataclass(frozen=True, eq=False)
class Solution(Generic[ProblemType]):
    """The result of ``solve``.

    Attributes:
        cost: The optimal cost per hour; with a horizon or a discount rate, the total from the start.
        bounds: Lower and upper bounds on it. With a horizon, the cost ± the integration error.
        policy: The optimal policy.
        values: The discounted cost from each state or, at no discount, what starting there adds to the usual start.
            It has an axis for each of a model's counts, or for a scenario's queues, crews and any items. It is
            ``None`` with a horizon, and NaN where the model's reference says so.
        scenario: What was solved: a scenario, or a model as it stood. ``model`` is another name for it.
    """

    cost: float
    bounds: tuple[float, float]
    policy: TablePolicy | DayPolicy | ModelPolicy = field(repr=False)
    values: Array | None = field(repr=False)
    scenario: ProblemType = field(repr=False)
    discount_rate: float = field(repr=False)

    @property
    def model(self) -> ProblemType:
        return self.scenario

    @cached_property
    def report(self) -> Any:
        """The optimal policy's exact ``Report`` or ``ModelReport``, computed on first use."""
        return evaluate(self.policy, self.scenario, discount_rate=self.discount_rate)

    @property
    def lost_share(self) -> float:
        """The share of a scenario's customers who are lost at the caps; NaN for a model."""
        return float(self.report.lost_share) if isinstance(self.scenario, Scenario) else math.nan

    @property
    def _problem(self) -> tuple[ProblemType, float]:
        return self.scenario, self.discount_rate


@overload
def solve(
    scenario: Model, discount_rate: float = ..., method: Method = ..., *, progress: bool | None = ...
) -> Solution[Model]: ...
@overload
def solve(
    scenario: ScenarioLike,
    discount_rate: float = ...,
    method: Method = ...,
    allocation: Literal["priority", "optimal"] | AllocationLike = ...,
    *,
    progress: bool | None = ...,
) -> Solution[Scenario]: ...
def solve(
    scenario: ScenarioLike | Model,
    discount_rate: float = 0.0,
    method: Method = "auto",
    allocation: Literal["priority", "optimal"] | AllocationLike = "priority",
    *,
    progress: bool | None = None,
) -> Solution[Any]:
    """Find the optimal policy of an exact scenario, or of a model.

    Solves ``g + α v = min over actions of (cost rate + Q v)``, where Q is the generator, and g = 0 when
    discounting. It stops when bounds that hold for any v lie within 1e-7 of each other, relative to the
    cost. With a horizon it integrates the same equation back in time, to 1e-6 relative. Otherwise it raises
    ``ConvergenceError``.

    It raises ``ScenarioError`` if the optimum loses over 2% of the customers of a task without a ``lost_cost``.

    Args:
        scenario: Whatever ``load_scenario`` takes, or a ``Model``.
        discount_rate: α, per hour; 0 means the long-run average.
        method: ``"auto"`` is policy iteration with a Krylov solver; ``"mpi"`` is the paper's modified
            policy iteration.
        allocation: ``"optimal"`` also chooses, in each state, the order in which volunteers fill the tasks.
            A function, as in ``evaluate``, gives the best admission under that allocation.
        progress: As in ``simulate``.
    """
    check_choice("method", method, ("auto", "mpi"))
    if isinstance(scenario, Model):
        if not (isinstance(allocation, str) and allocation == "priority"):
            raise InputError("a model's own rows say who works where; leave out allocation")
        return _solve_model(
            snapshot(scenario), checked_discount_rate(discount_rate, scenario), method, progress
        )
    scenario = load_scenario(scenario)
    if not scenario.is_exact:
        require(scenario, "exact", by="solve", otherwise=yardstick_advice(scenario))
    discount_rate = checked_discount_rate(discount_rate, scenario)
    is_given = not isinstance(allocation, str)
    if not is_given:
        check_choice("allocation", allocation, ("priority", "optimal"))
    is_free = not is_given and allocation == "optimal"
    if is_free:
        require(scenario, "shared", "no stock", by='allocation="optimal"', otherwise="leave it out")
    if method == "mpi" or is_free:
        require(scenario, "steady", by='method="mpi" or allocation="optimal"', otherwise="leave both out")
    require_priced_waits(scenario)
    warn(scenario_notes(scenario))
    is_priced = not unpriced_tasks(scenario)
    with enough_memory(scenario), tracked(f"Solving {scenario.name}", show=progress) as advance:
        chain = ScenarioChain(scenario)
        if not isinstance(allocation, str):
            chain = chain.with_allocation(tabulate_allocation(allocation, chain))
        if scenario.horizon is not None:
            day = solve_day(chain, advance)
            bounds = (day.cost - day.error, day.cost + day.error)
            by_hour = DayPolicy(chain, day, is_given)
            solution = Solution(day.cost, bounds, by_hour, None, scenario, 0.0)
            is_sound = is_priced or day_loses_few(chain, by_hour)
        else:
            problem = Problem(chain, discount_rate, chain.with_best_allocation if is_free else None, advance)
            best = _optimum(problem, method)
            assert isinstance(best.chain, ScenarioChain)
            policy = TablePolicy(best.chain, best.control, is_given or is_free)
            cost, bounds, values = _costs(problem, best)
            solution = Solution(cost, bounds, policy, values, scenario, discount_rate)
            is_sound = is_priced or surely_loses_few(best.chain, best.control, discount_rate)
            if is_free:
                warn(_notes_on_overflow(chain, best.chain, best.control, discount_rate))
    if not is_sound:
        require_priced_losses(scenario, solution.report.lost_by_task)
    return solution


def _solve_model(
    model: Model, discount_rate: float, method: Method, progress: bool | None
) -> Solution[Model]:
    with enough_memory(model), tracked(f"Solving {model.name}", show=progress) as advance:
        problem = Problem(Chain(model), discount_rate, advance=advance)
        best = _optimum(problem, method)
    cost, bounds, values = _costs(problem, best)
    return Solution(cost, bounds, ModelPolicy(best.chain, best.control), values, model, discount_rate)


def _optimum(problem: Problem, method: Method) -> Iterate:
    return problem.modified_policy_iteration() if method == "mpi" else problem.policy_iteration()


def _costs(problem: Problem, best: Iterate) -> tuple[float, tuple[float, float], Array]:
    """A solution's cost, bounds and values."""
    bounds, hours = best.bounds, 1 / (problem.discount_rate or 1.0)
    if problem.discount_rate:
        values = bounds.discounted_costs(best.values, problem.discount_rate)
    else:
        values = problem.relative_values(best)
    return hours * bounds.middle, (hours * bounds.lower, hours * bounds.upper), best.chain.by_state(values)


def _notes_on_overflow(
    by_priority: ScenarioChain, optimal: ScenarioChain, control: Array, discount_rate: float
) -> list[str]:
    """A note if the optimal allocation lets a queue overflow more often, where that costs nothing."""
    is_free = np.array([not task.lost_cost for task in optimal.scenario.tasks])
    if not is_free.any() or np.array_equal(by_priority.working, optimal.working):
        return []

    def lost_share(chain: ScenarioChain) -> float:
        process = ScenarioProcess(chain, control)
        totals = process.totals(occupancy(process, discount_rate).shares)
        return float(totals.lost[is_free].sum() / totals.arrived.sum())

    usual, now = lost_share(by_priority), lost_share(optimal)
    if now <= max(_NOTABLY_MORE_LOST * usual, _NEGLIGIBLE_SHARE):
        return []
    return [
        f"The optimal allocation loses {now:.2%} of the customers at a full queue, where the priority would lose "
        f"{usual:.2%}. Those customers cost nothing, so the caps may be all that it gains by. Raise max_queue, or "
        "set a lost_cost."
    ]
