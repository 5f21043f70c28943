"""The environment in which a step is one tick of the uniformized chain."""

from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import RESTART, step_uniformized
from volconv_gym.envs import _variants
from volconv_gym.envs._base import SiteEnv, StepResult
from volconv_gym.exact import TabularModel, tabular_model
from volconv_gym.scenario import ScenarioLike, service_order, uniformization_rate


class UniformizedEnv(SiteEnv):
    """``VolunteerConvergenceUniformized-v0``

    ## Description
    The textbook discrete-time MDP: ticks come at a constant rate, and each brings at most one event.
    Takes the scenarios of ``VolunteerConvergence-v0`` that have no stock or bunches. ``exact_model()`` gives its
    matrices.

    ## Actions
    ``Discrete(2)``: 0 rejects and 1 admits; with nobody at the door they are alike. With
    ``allocate=True``, ``Discrete(2n)``: ``admit + 2 × task``, where that task is served first during the
    tick and the others follow in priority order.

    ## Observations
    ``[x_1, …, x_n, y, B]`` as float32, with B = 0 when nobody is at the door.

    ## Rewards
    Minus the rejection cost and one tick's expected running cost after the decision. ``info`` has that ``cost``
    and the tick's ``hours``.

    ## Start
    An empty site with nobody at the door.

    ## End
    Truncated after 100,000 steps.

    ## Arguments
    ``scenario`` (default ``"study1"``), ``render_mode``, ``allocate`` and ``reset_info``.
    """

    _variant = _variants.UNIFORMIZED

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        allocate: bool = False,
        *,
        reset_info: bool = False,
    ) -> None:
        loaded = self._variant.load(scenario)
        self._first_tasks = list(range(len(loaded.tasks))) if allocate else service_order(loaded)[:1]
        super().__init__(
            loaded, self._variant.layout(loaded), 2 * len(self._first_tasks), render_mode, reset_info
        )
        self._allocate = bool(allocate)
        self._rate = uniformization_rate(loaded)

    def exact_model(self) -> TabularModel:
        """This environment's transition matrices and rewards."""
        return tabular_model(self.scenario, self._allocate)

    def _restart(self) -> Array:
        return self._tick(RESTART, 0)[0]

    def step(self, action: Any) -> StepResult:
        choice, admit = divmod(self._checked(action), 2)
        observation, cost = self._tick(admit, self._first_tasks[choice])
        self._renderer.notice()
        return observation, -cost, False, False, {"cost": cost, "hours": 1 / self._rate}

    def _tick(self, command: int, first_task: int) -> tuple[Array, float]:
        observation, sites = np.empty(self._width, np.float32), self._sites
        cost = step_uniformized(
            sites.world.constants,
            sites.world.periods,
            sites.state,
            command,
            first_task,
            self._rate,
            observation,
        )
        return observation, cost
