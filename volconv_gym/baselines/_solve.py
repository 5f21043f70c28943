"""The optimal policy of an exact scenario."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from volconv_gym._support import Array, check_choice, warn
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._tables import DayPolicy, TablePolicy
from volconv_gym.evaluation import (
    AllocationLike,
    Report,
    checked_discount_rate,
    evaluate,
    tabulate_allocation,
)
from volconv_gym.exact import Chain, Problem, enough_memory, solve_day
from volconv_gym.scenario import (
    Scenario,
    ScenarioLike,
    consult,
    ignored_target_notes,
    load_scenario,
    require,
    scenario_notes,
)


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of ``solve``.

    Attributes:
        cost: The optimal cost per hour; with a horizon or a discount rate, the total from the empty site.
        bounds: Lower and upper bounds on it. With a horizon, the cost ± the integration error.
        policy: The optimal policy.
        values: ``values[x_1, …, x_n, y]``: the discounted cost from each state or, at no discount, what
            starting there adds to starting empty. ``None`` with a horizon. With assigned
            volunteers, y stands for y_1, …, y_n.
    """

    cost: float
    bounds: tuple[float, float]
    policy: TablePolicy | DayPolicy = field(repr=False)
    values: Array | None = field(repr=False)
    scenario: Scenario = field(repr=False)
    discount_rate: float = field(repr=False)

    @cached_property
    def report(self) -> Report:
        """The optimal policy's exact report, computed on first use."""
        return evaluate(self.policy, self.scenario, discount_rate=self.discount_rate)

    @property
    def lost_share(self) -> float:
        """The share of customers lost at the caps. Without a ``lost_cost``, a large share shapes the answer."""
        return self.report.lost_share

    @property
    def _problem(self) -> tuple[Scenario, float]:
        return self.scenario, self.discount_rate


def solve(
    scenario: ScenarioLike,
    discount_rate: float = 0.0,
    method: Literal["auto", "mpi"] = "auto",
    allocation: Literal["priority", "optimal"] | AllocationLike = "priority",
    *,
    progress: bool | None = None,
) -> Solution:
    """Find the optimal admission policy of an exact scenario.

    Solves ``g + α v = min over actions of (cost rate + Q v)``, where Q is the generator, and g = 0 when
    discounting. It stops when bounds that hold for any v lie within 1e-7 of each other, relative to the
    cost (or 1e-12 of the highest cost rate, if that is more). With a horizon it integrates the same equation back
    in time, to 1e-6 relative. Otherwise it raises ``ConvergenceError``.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        discount_rate: α, per hour; 0 means the long-run average.
        method: ``"auto"`` is policy iteration with a Krylov solver; ``"mpi"`` is the paper's modified
            policy iteration.
        allocation: ``"optimal"`` also chooses, in each state, the order in which volunteers fill the tasks.
            A function, as in ``evaluate``, gives the best admission under that allocation.
        progress: As in ``simulate``.
    """
    scenario = load_scenario(scenario)
    require(scenario, "exact", by="solve", otherwise="tune a rule by simulation")
    discount_rate = checked_discount_rate(discount_rate, scenario)
    check_choice("method", method, ("auto", "mpi"))
    is_given = not isinstance(allocation, str)
    if not is_given:
        check_choice("allocation", allocation, ("priority", "optimal"))
    is_free = not is_given and allocation == "optimal"
    if is_free:
        require(scenario, "shared", by='allocation="optimal"', otherwise="leave it out")
    if method == "mpi" or is_free:
        require(scenario, "steady", by='method="mpi" or allocation="optimal"', otherwise="leave both out")
    consult(scenario, "solved")
    warn([*scenario_notes(scenario), *ignored_target_notes(scenario)])
    with enough_memory(scenario), tracked(f"Solving {scenario.name}", show=progress) as advance:
        chain = Chain(scenario)
        if not isinstance(allocation, str):
            chain.working = tabulate_allocation(allocation, chain)
        if scenario.horizon is not None:
            day = solve_day(chain, advance)
            bounds = (day.cost - day.error, day.cost + day.error)
            return Solution(day.cost, bounds, DayPolicy(chain, day, is_given), None, scenario, 0.0)
        problem = Problem(chain, discount_rate, is_free, advance)
        best = problem.modified_policy_iteration() if method == "mpi" else problem.policy_iteration()
        policy = TablePolicy(chain, best.control, is_given or is_free)
    lower, upper = best.bounds.lower / (discount_rate or 1.0), best.bounds.upper / (discount_rate or 1.0)
    cost = (lower + upper) / 2 if lower else 0.0
    values = best.values.above_first() + (cost if discount_rate else 0.0)
    return Solution(cost, (lower, upper), policy, chain.by_state(values), scenario, discount_rate)
