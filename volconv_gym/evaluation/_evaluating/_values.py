"""The exact expected returns of a policy in the env, and its action values."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array, InputError, check_choice, warn
from volconv_gym.envs import layout_of
from volconv_gym.evaluation._asking import (
    Adapter,
    CheckedPolicy,
    MisfitError,
    ModelAdapter,
    PolicyLike,
    Tabulator,
)
from volconv_gym.evaluation._evaluating._action_costs import ActionCosts
from volconv_gym.evaluation._evaluating._evaluate import allocated_chain
from volconv_gym.exact import ByStep, Chain, ScenarioChain, checked_gamma, enough_memory
from volconv_gym.models import Model, columns_of, with_steps
from volconv_gym.scenario import ScenarioLike, load_scenario, require

# The factors on the customers' and the volunteers' costs.
_WEIGHTS = {"customers": (1.0, 0.0), "volunteers": (0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class StepValues:
    """The result of ``values``. Like the env's rewards, these are minus costs.

    Attributes:
        start: The expected discounted return of an episode.
        gamma: The discount factor for each step.
    """

    start: float
    gamma: float
    _action_costs: ActionCosts = field(repr=False)
    _name: str = field(repr=False)
    _columns: str = field(repr=False)

    def q(self, observations: ArrayLike) -> Array:
        """The expected discounted return of taking each action and then following the policy.

        It has the shape of ``observations``, with the actions in place of the columns. An action that is not allowed,
        as when its batch does not fit, has the value of the first.
        """
        given, width = np.asarray(observations), self._action_costs.width
        if given.ndim == 0 or given.shape[-1] < width:
            raise InputError(f"an observation is {self._columns}; got the shape {given.shape}")
        rows = given[..., :width].reshape(-1, width)
        if not (is_possible := self._action_costs.are_possible(rows)).all():
            raise InputError(
                f"{self._name!r} never shows {rows[~is_possible][0].tolist()}; give the env's raw "
                f"observations, {self._columns}"
            )
        costs = self._action_costs(rows.astype(np.int64))
        return -costs.reshape(*given.shape[:-1], self._action_costs.actions)


def values(
    policy: PolicyLike | None,
    scenario: ScenarioLike | Model,
    gamma: float,
    *,
    deterministic: bool = True,
    part: Literal["customers", "volunteers"] | None = None,
) -> StepValues:
    """The exact returns of a policy in the env, discounted by the step and with no time limit.

    Their relative error is at most 1e-7. If that cannot be proved, this raises
    ``ConvergenceError``.

    Args:
        policy: Whatever ``evaluate`` takes, or ``None`` for the policy that is optimal at this ``gamma``.
        scenario: An exact scenario without a horizon, or a ``Model``.
        gamma: The discount factor for each step, above 0 and below 1.
        deterministic: As in ``evaluate``.
        part: Count only this part of a scenario's cost. With ``objective="budget"``, the env's rewards return the
            customers' values, and its ``info["cost"]`` minus the volunteers'. The optimal policy stays that of the
            whole cost.
    """
    gamma = checked_gamma(gamma)
    check_choice("part", part, (None, *_WEIGHTS))
    if isinstance(scenario, Model):
        if part is not None:
            raise InputError(
                "a model's cost has no such parts; leave out part, and remove the rows that should not count"
            )
        model = with_steps(scenario)
        with enough_memory(model):
            chain = Chain(model)
            asker = None if policy is None else ModelAdapter(policy, chain, deterministic)
            return _step_values(chain, _control(asker, chain, gamma), gamma, str(columns_of(model)))
    scenario = load_scenario(scenario)
    require(
        scenario, "exact", "steady", "volunteers", by="values", otherwise="average the returns from collect"
    )
    adapter = None if policy is None else Adapter(policy, scenario, deterministic)
    if adapter and adapter.allocates:
        raise MisfitError(
            "values discounts by the batch, and this agent acts at every tick; score it with evaluate"
        )
    with enough_memory(scenario):
        chain = ScenarioChain(scenario) if adapter is None else allocated_chain(adapter, scenario, None)
        control = _control(adapter, chain, gamma)
        counted = chain if part is None else chain.with_cost_weights(*_WEIGHTS[part])
        return _step_values(counted, control, gamma, str(layout_of(scenario)))


def _control(adapter: CheckedPolicy | None, chain: Chain, gamma: float) -> Array:
    if adapter is None:
        return ByStep(chain, gamma).optimal_control()
    control = Tabulator(adapter, chain).control_at(0.0)
    warn(adapter.notes)
    return control


def _step_values(chain: Chain, control: Array, gamma: float, columns: str) -> StepValues:
    by_step = ByStep(chain, gamma)
    costs = by_step.costs_after_decision(control)
    action_costs = ActionCosts(chain, chain.by_state(costs))
    return StepValues(-by_step.episode_cost(control, costs), gamma, action_costs, chain.table.name, columns)
