"""What an env pays: the whole cost, its two parts, or one part with the other as a constraint."""

import math
from typing import Literal, get_args

import numpy as np
from gymnasium.spaces import Box

from volconv_gym._support import Array, InputError, check_choice, warn
from volconv_gym.engine import Accounts, NewSites, Sites
from volconv_gym.scenario import Scenario, ScenarioError, require

Objective = Literal["total", "vector", "budget", "on_time"]
_USUAL_TOLERANCE, _EPISODE_STEPS = 1e-3, 1_000


def check_objective(objective: Objective, scenario: Scenario) -> None:
    check_choice("objective", objective, get_args(Objective))
    if objective == "on_time" and all(task.target_wait is None for task in scenario.tasks):
        raise ScenarioError(
            f'objective="on_time" needs a task with a target_wait, and {scenario.name!r} has none; set one, or '
            'use objective="budget".'
        )


class Payer:
    """Turns the steps of some sites into the rewards and infos of an objective other than ``"total"``."""

    def __init__(self, objective: Objective, sites: Sites, low_variance: bool) -> None:
        self._objective, self._accounts = objective, Accounts(sites, low_variance)

    def pay(self, commands: Array, rewards: Array) -> tuple[Array, dict[str, Array]]:
        """From the rewards of ``"total"``, this objective's, and the entries that it sets in ``info``."""
        parts = self._accounts.settle(commands)
        if self._objective == "on_time":
            late = parts.late.sum(axis=1, dtype=np.float64)
            return -parts.volunteer_hours, {"cost": late, "late": parts.late, "arrived": parts.arrived}
        # Rounding must not turn a cost of 0 into a gain.
        customer_rewards = np.minimum(rewards + parts.volunteer_cost, 0.0)
        if self._objective == "budget":
            return customer_rewards, {"cost": parts.volunteer_cost}
        return np.column_stack([customer_rewards, -parts.volunteer_cost]).astype(np.float32), {}


class HasObjective:
    """What the single and the vector envs share of objectives, MO-Gymnasium's attributes among it."""

    _sites: Sites

    def _choose_objective(self, objective: Objective, low_variance: bool) -> None:
        self.objective = objective
        self._payer = None if objective == "total" else Payer(objective, self._sites, low_variance)
        if objective == "vector":
            self.reward_space, self.reward_dim = Box(-np.inf, 0.0, (2,), np.float32), 2

    def pareto_front(self, gamma: float, tolerance: float = _USUAL_TOLERANCE) -> list[Array]:
        """The best discounted returns of ``objective="vector"``, as MO-Gymnasium's envs give them.

        Each entry is one policy's expected return, as minus (customers' cost, volunteers' cost), with no time limit.
        They are corners of a convex front, and a policy that randomizes reaches the line between two neighbours. No
        policy beats that line by more than about ``tolerance`` times the customers' cost.
        """
        # The solver's libraries would add to the time of every first step.
        from volconv_gym.exact import (
            RELATIVE_GAP,
            ScenarioChain,
            checked_gamma,
            checked_tolerance,
            enough_memory,
            pareto_front,
        )

        if isinstance(self._sites, NewSites):
            raise InputError(
                "each new site has its own Pareto front; give one site as the scenario of VolunteerConvergence-v0"
            )
        scenario = self._sites.scenario
        require(scenario, "exact", "steady", by="pareto_front", otherwise="compare policies with simulate")
        gamma, tolerance = checked_gamma(gamma), checked_tolerance(tolerance)
        # The solver's error is a share of the cost from the empty site, of which an episode's is only about γ.
        solver_error, allowed = RELATIVE_GAP / gamma, max(tolerance, _USUAL_TOLERANCE)
        if solver_error > allowed:
            raise InputError(
                f"at gamma={gamma:g}, the front would only be right to about {solver_error:.1%} of the customers' "
                "cost; raise gamma or tolerance"
            )
        with enough_memory(scenario):
            front = pareto_front(ScenarioChain(scenario), gamma, tolerance)
        warn(_notes_on_front(gamma, allowed))
        return front


def _notes_on_front(gamma: float, tolerance: float) -> list[str]:
    left_out = gamma**_EPISODE_STEPS
    if left_out > tolerance:
        return [
            f"This front has no time limit. An episode that is cut after {_EPISODE_STEPS:,} steps leaves out "
            f"{left_out:.1%} of the weight at gamma={gamma:g}, so its return can beat the front. Make the env with "
            f"max_episode_steps={math.ceil(math.log(tolerance) / math.log(gamma)):_} or more to compare them."
        ]
    return []
