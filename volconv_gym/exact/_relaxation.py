"""A lower bound for assigned volunteers, from letting each task take any batch at a price.

The tasks share only the stream of batches. With a price p_b on each batch of size b, task i alone has the
optimal cost g_i(p), and Σ g_i(p) − Σ ν_b p_b is below the true optimum for every p ≥ 0 (Lagrangian relaxation).
That is concave in p, so cutting planes find its maximum: each policy of a task is one plane.
"""

import math
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array, ConvergenceError
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._optimize import Iterate, Problem
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._stationary import Process, occupancy
from volconv_gym.scenario import Scenario, task_alone

_MOST_ROUNDS = 300
_RELATIVE_SLACK = 1e-9
_TIE = 1e-6


class Relaxation(NamedTuple):
    """The bound, how much higher the best prices could make it, and the prices that gave it.

    ``gains[i][B − 1, y_i, x_i]`` is what sending a batch to task i saves there at those prices, before its price.
    """

    bound: float
    slack: float
    prices: Array
    gains: list[Array]


class _TaskProblem:
    """One task's own problem. It pays the scenario's rejection cost, and the price of what it admits."""

    def __init__(self, scenario: Scenario, index: int) -> None:
        self.chain = ScenarioChain(task_alone(scenario, index))
        nothing = Process(self.chain, np.zeros_like(self.chain.fits))
        self.cost_of_taking_nothing = float((nothing.cost * occupancy(nothing).shares).sum())
        self.best: Iterate | None = None
        # For each policy so far: its cost without prices, and the batches of each size that it takes per hour.
        self.planes: dict[bytes, tuple[float, Array]] = {}

    def solve(self, prices: Array) -> float:
        """A certified lower bound on the optimal cost at these prices."""
        fees = self.chain.fees.copy()
        fees[1, :, 0] += prices
        priced = self.chain.with_decisions(fees=fees)
        self.best = Problem(priced, 0.0).policy_iteration(self.best and self.best.values)
        if (key := self.best.control.tobytes()) not in self.planes:
            process, taken = Process(self.chain, self.best.control), np.zeros(len(prices))
            shares = occupancy(process).shares
            taken[: process.control.shape[1]] = (process.control[0] * shares).sum(axis=1)
            self.planes[key] = (process.cost * shares).sum(), taken * self.chain.decision_rates
        return self.best.bounds.lower

    def gains(self) -> Array:
        assert self.best is not None
        admitting, rejecting = self.chain.worth(self.best.values)
        gains = np.where(self.chain.fits, admitting - rejecting, 0.0).reshape(-1, *self.chain.shape)
        # At the best prices some task is indifferent to some batch. Rounding must not make that a gain.
        return np.where(np.abs(gains) > _TIE * np.abs(gains).max(initial=0.0), gains, 0.0)


def relax(scenario: Scenario, advance: Advance = unwatched) -> Relaxation:
    """The bound comes from each task's certified lower bound, and so holds however far the prices got."""
    tasks = [_TaskProblem(scenario, index) for index in range(len(scenario.tasks))]
    batch_rates = tasks[0].chain.decision_rates
    # Every task's chain charges for every batch that it does not take, and only one charge is real.
    extra_fee = (len(tasks) - 1) * scenario.volunteers.rejection_cost
    overcharge = extra_fee * math.fsum(batch_rates * np.arange(1, len(batch_rates) + 1))
    prices, best = np.zeros(len(batch_rates)), Relaxation(-math.inf, math.inf, np.zeros(0), [])
    for _ in range(_MOST_ROUNDS):
        planes = sum(len(task.planes) for task in tasks)
        bound = math.fsum(task.solve(prices) for task in tasks) - (batch_rates * prices).sum() - overcharge
        if bound > best.bound:
            best = Relaxation(float(bound), math.inf, prices, [task.gains() for task in tasks])
        # With no new plane the next prices would be the same, so these are the best.
        is_last = planes == sum(len(task.planes) for task in tasks)
        prices, highest = _best_prices(tasks, batch_rates)
        best = best._replace(slack=max(highest - overcharge - best.bound, 0.0))
        if is_last or best.slack <= _RELATIVE_SLACK * abs(best.bound):
            break
        advance(math.log(min(best.slack / (abs(best.bound) + best.slack), 1.0)) / math.log(_RELATIVE_SLACK))
    return best._replace(bound=max(best.bound, 0.0))


def _best_prices(tasks: list[_TaskProblem], batch_rates: Array) -> tuple[Array, float]:
    """The prices that maximize the bound if the known policies were all, and that maximum."""
    from scipy.optimize import linprog  # slow to import

    rows, limits = [], []
    for task, unit in zip(tasks, np.eye(len(tasks)), strict=True):
        # Taking nothing is always possible, which keeps the prices finite.
        for cost, taken in (*task.planes.values(), (task.cost_of_taking_nothing, 0 * batch_rates)):
            rows.append(np.concatenate([unit, -taken]))
            limits.append(cost)
    bounds = [(None, None)] * len(tasks) + [(0, None if rate else 0) for rate in batch_rates]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    objective = np.concatenate([-np.ones(len(tasks)), batch_rates])
    found = linprog(objective, np.array(rows), limits, bounds=bounds, options=tight)  # type: ignore[call-overload]
    if not found.success:
        raise ConvergenceError(f"the prices of the lower bound could not be found: {found.message}")
    return np.maximum(found.x[len(tasks) :], 0.0), -found.fun
