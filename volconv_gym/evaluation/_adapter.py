"""A policy that has been checked against a scenario."""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import CompiledPolicy, ObservationLayout
from volconv_gym.envs import ActionMask
from volconv_gym.evaluation._allocation import own_allocation
from volconv_gym.evaluation._asker import Asker
from volconv_gym.evaluation._fit import action_count, doubts_about, layout_read_by
from volconv_gym.evaluation._masks import doubts_about_masks
from volconv_gym.evaluation._policy import Policy, PolicyLike
from volconv_gym.scenario import Scenario


class Adapter(Asker):
    """Asks a policy about a scenario's raw observations, once it is known to fit them.

    Attributes:
        layout: The columns to show it.
        allocates: Whether it is an agent of the uniformized env whose actions also choose the first task.
        allocation: The policy's own ``allocation``, unless that is the scenario's priority.
        notes: Doubts about whether it fits.
    """

    def __init__(
        self,
        policy: PolicyLike,
        scenario: Scenario,
        deterministic: bool = True,
        outlook: bool = True,
        shown: ObservationLayout | None = None,
    ) -> None:
        """``shown`` are the columns on offer, if they are not those of the scenario's own env."""
        actions = action_count(policy, scenario)
        self.layout = layout_read_by(policy, scenario, outlook, shown)
        super().__init__(policy, actions, deterministic, str(self.layout))
        self._mask = ActionMask(scenario) if self.layout.crews and self.caller.takes_masks else None
        self.allocates = self.action_count != self.layout.actions
        self.allocation = own_allocation(policy, scenario)
        self.notes = doubts_about(policy, scenario)
        if self.caller.takes_masks:
            self.notes += doubts_about_masks(policy, scenario)

    @property
    def has_own_allocation(self) -> bool:
        """Whether it places volunteers otherwise than by priority, which no simulation can follow."""
        return self.allocates or self.allocation is not None

    def compiled(self) -> CompiledPolicy | None:
        """The policy in the form that runs inside the simulation loop, if it has one."""
        if self.builtin is None or (self.builtin._draws and not self._deterministic):
            return None
        return self.builtin._compiled()

    def probabilities(self, observations: Array) -> Array:
        """The chance of each action after rejecting (rows), for each observation (columns)."""
        answers = self.answers(observations)
        return answers.T[1:] if answers.ndim == 2 else answers == np.arange(1, self.action_count)[:, None]

    def answers(self, observations: Any, **keywords: Any) -> Array:
        """A model that was trained with action masks, as MaskablePPO is, is asked with them."""
        if self._mask is not None:
            keywords["action_masks"] = self._mask(observations)
        return super().answers(observations, **keywords)

    def notes_after_runs(self) -> list[str]:
        """Doubts that one of our own policies has about the runs that it has just made."""
        return self._policy._doubts(self.memory) if isinstance(self._policy, Policy) else []
