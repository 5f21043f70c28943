"""A policy that has been checked against what it is scored on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import OUTLOOK_HOURS, CompiledPolicy, ObservationLayout
from volconv_gym.envs import ActionMask
from volconv_gym.evaluation._asking._allocation import own_allocation
from volconv_gym.evaluation._asking._asker import Asker
from volconv_gym.evaluation._asking._columns import action_count, layout_read_by
from volconv_gym.evaluation._asking._masks import require_the_envs_masks
from volconv_gym.evaluation._asking._policy import Policy, PolicyLike
from volconv_gym.evaluation._asking._stored import require_known_scaling
from volconv_gym.exact import Chain
from volconv_gym.scenario import Scenario, crews, mean_hours


class CheckedPolicy(Asker):
    """An ``Asker`` that knows what to show its policy: an ``Adapter`` for a scenario, or a ``ModelAdapter``.

    Attributes:
        notes: Why the policy's cost may be misread.
        hour_column: Where an observation has the hour, if the policy reads it.
    """

    hour_column: int | None = None
    _mask: Callable[[Array], Array] | None

    def __init__(self, policy: PolicyLike, action_count: int, deterministic: bool, columns: str) -> None:
        super().__init__(policy, action_count, deterministic, columns)
        self.notes: list[str] = []
        if self.caller.takes_masks:
            require_the_envs_masks(policy)
        require_known_scaling(policy)

    def observations(self, chain: Chain, states: Array, decisions: Array) -> Array:
        """What the policy is shown in each of the states, when its decision is asked. Any hour is 0."""
        raise NotImplementedError

    def probabilities(self, observations: Array) -> Array:
        """The probability of each action but the first (rows), for each observation (columns)."""
        answers = self.answers(observations)
        if answers.ndim == 2:
            return answers.T[1:]
        return np.asarray(answers == np.arange(1, self.action_count)[:, None])

    def answers(self, observations: Any, **keywords: Any) -> Array:
        """As in ``Asker``. An agent that was trained with action masks, as MaskablePPO is, also gets the masks."""
        if self._mask is not None:
            keywords["action_masks"] = self._mask(observations)
        return super().answers(observations, **keywords)

    def notes_after_runs(self) -> list[str]:
        """Any warnings from one of our own policies about the runs that it has just made."""
        return self._policy._notes_on_runs(self.memory) if isinstance(self._policy, Policy) else []


class Adapter(CheckedPolicy):
    """For a scenario's raw observations. Making one refuses a policy that was not made for them.

    Attributes:
        layout: The columns to show the policy.
        allocates: Whether the policy is an agent of the uniformized env, whose actions also choose the first task.
        allocation: The policy's own ``allocation``, unless that is the scenario's priority.
    """

    def __init__(
        self,
        policy: PolicyLike,
        scenario: Scenario,
        deterministic: bool = True,
        outlook: bool = True,
        shown: ObservationLayout | None = None,
    ) -> None:
        """``shown`` gives the columns on offer, if they are not those of the scenario's own env."""
        actions = action_count(policy, scenario)
        self.layout = layout_read_by(policy, scenario, outlook, shown)
        super().__init__(policy, actions, deterministic, str(self.layout))
        self._scenario = scenario
        self.hour_column = self.layout.counts if self.layout.hour else None
        self._mask = ActionMask(scenario) if self.layout.crews and self.caller.takes_masks else None
        self.allocates = self.action_count != self.layout.actions
        self.allocation = own_allocation(policy, scenario)

    @property
    def has_own_allocation(self) -> bool:
        """Whether the policy places volunteers in another way than by priority, which no simulation can follow."""
        return self.allocates or self.allocation is not None

    def compiled(self) -> CompiledPolicy | None:
        """The policy in the form that runs inside the simulation loop, if it has one."""
        if self.builtin is None or (self.builtin._draws and not self._deterministic):
            return None
        return self.builtin._compiled()

    def observations(self, chain: Chain, states: Array, decisions: Array) -> Array:
        layout, counts = self.layout, chain.counts_in(states)
        crew_sizes = counts[:, layout.tasks : layout.tasks + len(crews(self._scenario))]
        rows = np.zeros((len(states), layout.width), np.float32)
        rows[:, : layout.tasks] = counts[:, : layout.tasks]
        rows[:, layout.volunteers], rows[:, layout.batch] = crew_sizes.sum(axis=1), decisions + 1
        if layout.crews:
            rows[:, layout.crew_columns] = crew_sizes
        if layout.outlook:
            remaining = np.exp(-np.array(OUTLOOK_HOURS) / mean_hours(crews(self._scenario)[0].stay))
            rows[:, layout.counts : layout.counts + len(remaining)] = crew_sizes * remaining
        if layout.stock:
            rows[:, -1] = counts[:, -1]
        return rows
