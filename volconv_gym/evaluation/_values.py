"""The exact expected returns of a policy in the env, and its action values."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array, InputError, warn
from volconv_gym.envs import layout_of, observation_space
from volconv_gym.evaluation._action_costs import ActionCosts
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._allocation import tabulate_allocation
from volconv_gym.evaluation._policy import MisfitError, PolicyLike
from volconv_gym.evaluation._tabulate import Tabulator
from volconv_gym.exact import ByStep, Chain, Control, Values, checked_gamma, enough_memory
from volconv_gym.scenario import Scenario, ScenarioLike, consult, load_scenario, require


@dataclass(frozen=True, eq=False)
class StepValues:
    """The result of ``values``. Like the env's rewards, these are minus costs.

    Attributes:
        start: The expected discounted return of an episode.
        gamma: The discount factor for each step.
    """

    start: float
    gamma: float
    _scenario: Scenario = field(repr=False)
    _costs: Array = field(repr=False)

    def q(self, observations: ArrayLike) -> Array:
        """The expected discounted return of taking each action and then following the policy.

        It has the shape of ``observations``, with the actions in place of the columns. An action whose batch does not
        fit has the value of rejecting.
        """
        given, layout = np.asarray(observations), layout_of(self._scenario)
        if given.ndim == 0 or given.shape[-1] < layout.counts:
            raise InputError(f"an observation is {layout}; got the shape {given.shape}")
        rows = given[..., : layout.counts].reshape(-1, layout.counts)
        if not (is_possible := self._are_possible(rows)).all():
            raise InputError(
                f"{self._scenario.name!r} never shows {rows[~is_possible][0].tolist()}; give the env's raw "
                f"observations, {layout}"
            )
        costs = self._action_costs(rows.astype(np.int64))
        return -costs.reshape(*given.shape[:-1], layout.actions)

    @cached_property
    def _action_costs(self) -> ActionCosts:
        return ActionCosts(self._scenario, self._costs)

    def _are_possible(self, rows: Array) -> Array:
        layout = layout_of(self._scenario)
        caps = observation_space(self._scenario, layout).high[: layout.counts].copy()
        caps[: layout.tasks] = np.subtract(self._costs.shape[: layout.tasks], 1)  # 0 where nobody comes
        is_possible = ((rows >= 0) & (rows <= caps) & (rows == np.round(rows))).all(axis=1)
        if layout.crews:
            is_possible &= rows[:, layout.volunteers] == rows[:, layout.crew_columns].sum(axis=1)
        return np.asarray(is_possible & (rows[:, layout.batch] > 0))


def values(
    policy: PolicyLike | None, scenario: ScenarioLike, gamma: float, *, deterministic: bool = True
) -> StepValues:
    """The exact returns of a policy in the env, discounted by the step and with no time limit.

    Their error is at most 1e-7 of the return from the empty site. If that cannot be proved, this raises
    ``ConvergenceError``.

    Args:
        policy: Whatever ``evaluate`` takes, or ``None`` for the policy that is optimal at this ``gamma``.
        scenario: An exact scenario without a horizon.
        gamma: The discount factor for each step, above 0 and below 1.
        deterministic: As in ``evaluate``.
    """
    scenario = load_scenario(scenario)
    require(
        scenario, "exact", "steady", "volunteers", by="values", otherwise="average the returns from collect"
    )
    gamma = checked_gamma(gamma)
    consult(scenario, "solved" if policy is None else "evaluated")
    with enough_memory(scenario):
        chain = Chain(scenario)
        given = None if policy is None else _control_of(Adapter(policy, scenario, deterministic), chain)
        by_step = ByStep(chain, gamma)
        control = by_step.optimal_control() if given is None else given
        costs = by_step.costs_after_decision(control)
        at_door = _costs_at_door(chain, control, costs)
        return StepValues(-float(by_step.first_states() @ at_door), gamma, scenario, chain.by_state(costs))


def _control_of(adapter: Adapter, chain: Chain) -> Control:
    if adapter.allocates:
        raise MisfitError(
            "values discounts by the batch, and this agent acts at every tick; score it with evaluate"
        )
    if adapter.allocation is not None:
        chain.working = tabulate_allocation(adapter.allocation, chain)
    control = Control(Tabulator(adapter, chain).admit_at(0.0), chain.working)
    warn(adapter.notes)
    return control


def _costs_at_door(chain: Chain, control: Control, costs_after: Array) -> Array:
    """The expected cost from each state when a batch of unknown size has just come."""
    rejecting = costs_after + chain.scenario.volunteers.rejection_cost * chain.mean_batch
    savings = (control.admit * chain.admission_gain(Values.of(costs_after))).sum(axis=0)
    return np.asarray(rejecting - chain.batch_law[: len(savings)] @ savings)
