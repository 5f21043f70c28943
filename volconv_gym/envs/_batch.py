"""The environments in which a step is one arriving batch."""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import RESTART, RESUME, Sites, step_one
from volconv_gym.envs import _variants
from volconv_gym.envs._base import SiteEnv, StepResult
from volconv_gym.envs._objectives import HasObjective, Objective, check_objective
from volconv_gym.scenario import ScenarioLike


class BatchEnv(HasObjective, SiteEnv):
    """A step answers the batch at the door, and runs the site until the next one."""

    _sites: Sites

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        low_variance: bool = False,
        *,
        outlook: bool = True,
        reset_info: bool = False,
        objective: Objective = "total",
    ) -> None:
        loaded = self._variant.load(scenario, low_variance)
        layout = self._variant.layout(loaded, outlook)
        check_objective(objective, loaded)
        super().__init__(loaded, layout, layout.actions, render_mode, reset_info, objective == "on_time")
        self._low_variance = True if low_variance else None  # as `step_one` takes it
        self._choose_objective(objective, bool(low_variance))

    def _restart(self) -> Array:
        observation = np.empty(self._width, np.float32)
        self._run(RESTART, observation)
        self._reset_entries = self._paid(RESTART, 0.0)[1] if self._payer else {}
        return observation

    def _info_at_reset(self) -> dict[str, Any]:
        return super()._info_at_reset() | self._reset_entries

    def _paid(self, command: int, reward: float) -> tuple[Any, dict[str, Any]]:
        """The objective's reward, and its entries in ``info``."""
        assert self._payer is not None
        rewards, entries = self._payer.pay(np.array([command]), np.array([reward]))
        return _only_row(rewards), {key: _only_row(values) for key, values in entries.items()}

    def _run(self, command: int, observation: Array) -> tuple[float, float, float, bool]:
        """Give a command, and make room for its customers until it has run to the end."""
        sites = self._sites
        result = step_one(
            *sites.arrays, command, self._low_variance, sites.by_events, sites.is_wide, observation
        )
        return self._run(RESUME, observation) if result[4] and sites.make_room()[0] else result[:4]

    def step(self, action: Any) -> StepResult:
        # Python's overhead is most of a step, so the usual actions skip the full check.
        kind = type(action)
        if not ((kind is int or kind is np.int64) and 0 <= action < self._actions and self._is_running):
            action = self._checked(action)
        observation, sites = np.empty(self._width, np.float32), self._sites
        reward, cost, hours, ended, crowded = step_one(
            *sites.arrays, action, self._low_variance, sites.by_events, sites.is_wide, observation
        )
        if crowded and sites.make_room()[0]:
            reward, cost, hours, ended = self._run(RESUME, observation)
        if ended:
            self._is_running = False
        if self.render_mode:
            self._renderer.notice()
        if self._payer is None:
            return observation, reward, ended, False, {"cost": cost, "hours": hours}
        reward, entries = self._paid(action, reward)
        return observation, reward, ended, False, {"cost": cost, "hours": hours} | entries


def _only_row(values: Array) -> Any:
    return values.item() if values.ndim == 1 else values[0]


class StandardEnv(BatchEnv):
    """``VolunteerConvergence-v0``

    ## Description
    Batches of volunteers come to a reception centre. Each is admitted or rejected whole; those on site
    serve the tasks' queues in priority order until they leave. Takes exact, steady scenarios with shared
    volunteers.

    ## Actions
    ``Discrete(2)``: 0 rejects the batch at the door and 1 admits it. One that would pass ``max_on_site``
    is rejected whatever the action.

    ## Observations
    ``[x_1, …, x_n, y, B]`` as float32: the customers of each task, the volunteers on site, and the size
    of the batch at the door. On this and the other ids, a scenario with stock appends the number of items last.

    ## Rewards
    Minus the cost until the next batch. ``info`` has that ``cost`` and the step's ``hours``.

    ## Start
    The site opens empty and runs until the first batch comes.

    ## End
    Truncated after 1,000 steps.

    ## Arguments
    ``scenario`` (default ``"study1"``) and ``render_mode``. With ``low_variance=True`` the reward uses the
    cost per hour at the next arrival ÷ the batch rate, which has the same mean and less noise. With
    ``reset_info=True``, ``reset`` returns the keys of a step's ``info``, at 0.

    ``objective`` chooses what is paid. ``"total"`` is the default above. ``"vector"`` pays minus (customers' cost,
    volunteers' cost), as MO-Gymnasium expects. ``"budget"`` pays minus the customers' cost, and ``info["cost"]`` is
    then the volunteers'. ``"on_time"`` pays minus the volunteer-hours, and ``info["cost"]`` is then the number of
    customers who turned out late; ``info["late"]`` and ``info["arrived"]`` count by task.
    """

    _variant = _variants.STANDARD


class WeibullEnv(BatchEnv):
    """``VolunteerConvergenceWeibull-v0``

    ## Description
    As ``VolunteerConvergence-v0``, with any stay law, groups that leave together, and optional caps.

    ## Observations
    ``[x_1, …, x_n, y, B]`` and the outlook: how many of those on site are expected to be there still in
    0.5, 1, 2 and 4 hours, given how long each has stayed. With a briefing, the number in it comes next.

    ## Actions, rewards, start, end, arguments
    As ``VolunteerConvergence-v0``. The default scenario is ``"study2"``. ``outlook=False`` leaves out
    the outlook, whose cost grows with the number on site.
    """

    _variant = _variants.WEIBULL


class SurgeEnv(BatchEnv):
    """``VolunteerConvergenceSurge-v0``

    ## Description
    One finite day with arrival rates that change. Takes scenarios with a horizon, and any stay law.

    ## Actions
    As ``VolunteerConvergence-v0``.

    ## Observations
    ``[x_1, …, x_n, y, B, hour]``. B is 0 at the horizon. With a briefing, the number in it comes next.

    ## Rewards
    Minus the cost until the next batch. The first step also pays for the time before it and the last
    pays the closing costs, so an episode's rewards add up to minus its whole cost.

    ## Start
    The site opens empty and runs until the first batch. If none comes, the episode is one step long.

    ## End
    Terminated at the horizon.

    ## Arguments
    ``scenario`` (default ``"surge"``), ``render_mode`` and ``objective``.
    """

    _variant = _variants.SURGE


class AssignEnv(BatchEnv):
    """``VolunteerConvergenceAssign-v0``

    ## Description
    Each batch is rejected or sent whole to one task, where it stays until it leaves. Takes any scenario with
    ``assigned = true``: any stay law, with or without caps and a horizon.

    ## Actions
    ``Discrete(n + 1)``: 0 rejects the batch, and i sends it to task i. One that would pass that task's
    ``max_crew``, or ``max_on_site``, is rejected. ``info["action_mask"]`` and ``action_masks()`` mark the
    actions that do what they say.

    ## Observations
    ``[x_1, …, x_n, y, B, y_1, …, y_n]`` as float32, where y_i is task i's crew; then the hour, with a horizon;
    and then the number in briefing, with a briefing.

    ## Rewards, start
    As ``VolunteerConvergence-v0`` or, with a horizon, as ``VolunteerConvergenceSurge-v0``. ``reset`` returns the
    same ``info`` keys as ``step``.

    ## End
    A day is terminated at the horizon. A steady scenario is truncated after 1,000 steps.

    ## Arguments
    ``scenario`` (default ``"warehouse"``), ``render_mode``, ``low_variance`` and ``objective``.
    """

    _variant = _variants.ASSIGN

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        low_variance: bool = False,
        *,
        objective: Objective = "total",
    ) -> None:
        super().__init__(scenario, render_mode, low_variance, reset_info=True, objective=objective)
        self._mask = _variants.ActionMask(self.scenario)

    def _info_at_reset(self) -> dict[str, Any]:
        return super()._info_at_reset() | {"action_mask": self.action_masks().view(np.int8)}

    def step(self, action: Any) -> StepResult:
        result = super().step(action)
        result[4]["action_mask"] = self._mask(result[0], np.int8)
        return result

    def action_masks(self) -> Array:
        """The mask as booleans, under the name that sb3-contrib's MaskablePPO looks for."""
        return self._mask(self._state_row())
