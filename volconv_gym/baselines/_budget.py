"""The least customers' cost within a budget on the volunteers' cost: for one budget, and for all."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from volconv_gym._display import house_style, panels
from volconv_gym._support import Array, ConvergenceError, InputError, non_negative, warn
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._tables import RandomizedTable
from volconv_gym.evaluation import Report, evaluate
from volconv_gym.exact import (
    RELATIVE_GAP,
    Process,
    ScenarioChain,
    TradeOff,
    checked_tolerance,
    enough_memory,
    mean_cost_at_first,
)
from volconv_gym.scenario import Scenario, ScenarioLike, is_same_problem, load_scenario, require

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# How far the randomized policy, scored afresh, may pass the budget: as a share of its whole cost.
_MOST_OVERSPENT = 1e-6
# A note is given if an episode of the envs' standard length spends this many times the budget.
_EPISODE_STEPS, _NOTABLY_OVERSPENT = 1_000, 1.02


@dataclass(frozen=True, eq=False)
class BudgetSolution:
    """The result of ``solve_within``. Costs are per hour.

    Attributes:
        customer_cost: The least that the budget allows.
        volunteer_cost: What the policy spends: the budget, or less if more would buy nothing.
        bounds: Lower and upper bounds on the least customers' cost.
        price: The Lagrange multiplier: the customers' cost that one more unit of budget would save.
        policy: It randomizes in some states, whatever ``deterministic`` says.
        report: The policy's exact report.
    """

    customer_cost: float
    volunteer_cost: float
    bounds: tuple[float, float]
    price: float
    policy: RandomizedTable = field(repr=False)
    report: Report = field(repr=False)


def solve_within(scenario: ScenarioLike, budget: float, *, progress: bool | None = None) -> BudgetSolution:
    """Minimize the customers' long-run cost per hour, with the volunteers' cost at most ``budget`` per hour.

    The customers' cost is that of holding, waiting and losing them. The volunteers' is that of holding them, of their
    idle time and of rejecting them. This solves for customers' cost + price × volunteers' cost at a dozen or so prices,
    until two optima enclose the budget with none between them. The policy mixes those two.

    Args:
        scenario: An exact scenario without a horizon.
        budget: One that no policy can meet is refused, with the least that can be met.
        progress: As in ``simulate``.
    """
    scenario, budget = _steady_and_exact(scenario, "solve_within"), non_negative("budget", budget)
    with (
        enough_memory(scenario),
        tracked(f"Solving {scenario.name} within a budget", show=progress) as advance,
    ):
        chain = ScenarioChain(scenario)
        trade_off = TradeOff(chain)
        least = trade_off.cheapest.volunteer_cost
        if budget < (1 - RELATIVE_GAP) * least:
            raise InputError(
                f"no policy keeps the volunteers' cost of {scenario.name!r} within a budget of {budget:g} "
                f"per hour; the least budget that can be met is {_rounded_up(least):g}"
            )
        mixture = trade_off.within(max(budget, least), advance)
    policy = RandomizedTable(chain, mixture.control)
    report = evaluate(policy, scenario, progress=False)
    if report.volunteer_cost > budget + _MOST_OVERSPENT * report.cost:
        raise ConvergenceError(
            f"the best policy for a budget of {budget:g} switches between two regimes so seldom that it "
            f"cannot be computed accurately: the policy that was found spends {report.volunteer_cost:.8g}. "
            "Use frontier(), which gives the cost at that budget without a policy."
        )
    notes = _notes_on_an_episode(chain, mixture.control, budget)
    warn(notes)
    report = replace(report, notes=(*report.notes, *notes))
    bounds = min(mixture.lower, report.customer_cost), report.customer_cost
    return BudgetSolution(report.customer_cost, report.volunteer_cost, bounds, mixture.price, policy, report)


def _notes_on_an_episode(chain: ScenarioChain, control: Array, budget: float) -> list[str]:
    """A note if the policy keeps its budget only in a long run that an episode does not reach."""
    spending = Process(chain.with_cost_weights(0.0, 1.0), control)
    hours = _EPISODE_STEPS / chain.period.batch_rate
    # One stage is a rough and quick guess, which rules out most policies.
    if mean_cost_at_first(spending, hours, stages=1) <= _NOTABLY_OVERSPENT * budget:
        return []
    spent = mean_cost_at_first(spending, hours)
    if spent <= _NOTABLY_OVERSPENT * budget:
        return []
    return [
        f"The policy keeps its budget of {budget:g} only in the long run. An episode of {_EPISODE_STEPS:,} steps "
        f"from an empty site spends about {spent:.3g} per hour."
    ]


class Point(NamedTuple):
    """A corner of the frontier."""

    volunteer_cost: float
    customer_cost: float


@dataclass(frozen=True, eq=False)
class Frontier:
    """The result of ``frontier``. Costs are per hour.

    Attributes:
        points: Corners, each with a ``volunteer_cost`` and a ``customer_cost``, by rising volunteers' cost. A policy
            that randomizes reaches any point on the line between two neighbours.
        tolerance: No policy is below that line by more than this share of the customers' cost.
    """

    points: tuple[Point, ...]
    tolerance: float
    scenario: Scenario

    def __repr__(self) -> str:
        return f"Frontier({self.scenario.name!r}, {len(self.points)} points, tolerance={self.tolerance:g})"

    def gap(self, report: Report | BudgetSolution) -> float:
        """The percentage by which a policy's customers' cost exceeds the least that its volunteers' cost could buy."""
        report = self._checked(report)
        budgets, costs = np.array(self.points).T
        least = float(np.interp(report.volunteer_cost, budgets, costs))
        if least == 0:
            return math.inf if report.customer_cost else 0.0
        return 100 * (report.customer_cost / least - 1)

    def plot(self, policies: Mapping[str, Any] | None = None, *, deterministic: bool = True) -> "Figure":
        """A matplotlib figure of the frontier, beside any policies, or reports of policies, by name."""
        reports = {
            name: self._checked(
                one
                if isinstance(one, Report | BudgetSolution)
                else evaluate(one, self.scenario, deterministic=deterministic)
            )
            for name, one in (policies or {}).items()
        }
        with house_style():
            figure, (axes,) = panels(1, 1, (7.5, 3.4))
            axes.plot(*zip(*self.points, strict=True), color="black", linewidth=1.2, label="frontier")
            for name, report in reports.items():
                errors = (
                    {}
                    if report.exact
                    else {"xerr": report.stderr.volunteer_cost, "yerr": report.stderr.customer_cost}
                )
                label = f"{name}, {max(self.gap(report), 0.0):.1f}% above"
                axes.errorbar(report.volunteer_cost, report.customer_cost, fmt="o", label=label, **errors)  # type: ignore[arg-type]
            axes.set(xlabel="volunteers' cost per hour", ylabel="customers' cost per hour", ylim=(0, None))
            axes.set_title(f"{self.scenario.name}: the least customers' cost for each budget")
            axes.legend(frameon=False)
        return figure

    def _checked(self, given: Report | BudgetSolution) -> Report:
        report = given.report if isinstance(given, BudgetSolution) else given
        if not isinstance(report, Report):
            raise InputError(
                f"give the report of a policy, from evaluate or simulate; got {type(given).__name__}"
            )
        scenario, discount_rate = report._problem
        if discount_rate or not is_same_problem(scenario, self.scenario):
            raise InputError(
                f"this frontier is for the long-run cost of {self.scenario.name!r}; score the policy on "
                "that scenario, with no discount rate"
            )
        return report


def frontier(scenario: ScenarioLike, tolerance: float = 1e-3, *, progress: bool | None = None) -> Frontier:
    """The least long-run customers' cost for every budget on the volunteers' cost, as ``solve_within`` gives for one.

    Args:
        scenario: An exact scenario without a horizon.
        tolerance: As a share of the customers' cost. A smaller one takes more solves.
        progress: As in ``simulate``.
    """
    scenario, tolerance = _steady_and_exact(scenario, "frontier"), checked_tolerance(tolerance)
    with (
        enough_memory(scenario),
        tracked(f"Finding the frontier of {scenario.name}", show=progress) as advance,
    ):
        points = TradeOff(ScenarioChain(scenario)).frontier(tolerance, advance)
    return Frontier(tuple(Point(*point) for point in points), tolerance, scenario)


def _steady_and_exact(source: ScenarioLike, by: str) -> Scenario:
    scenario = load_scenario(source)
    require(
        scenario,
        "steady",
        "exact",
        "volunteers",
        by=by,
        otherwise="use plan, which sets a target on the waits",
    )
    return scenario


def _rounded_up(value: float) -> float:
    """To six digits, so that the number in a message can itself be met."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 5)
    return math.ceil((1 - RELATIVE_GAP) * value / unit) * unit
