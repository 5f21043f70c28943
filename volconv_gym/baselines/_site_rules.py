"""Rules for new sites, which act on running estimates. Their defaults come from ``agents/new_site_rules.py``."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from volconv_gym._support import Array, InputError, non_negative
from volconv_gym._support.parallel import nested_jobs, run_jobs
from volconv_gym.baselines._estimates import NEW_SITE_LAYOUT, estimate_sites, named_columns
from volconv_gym.baselines._solve import solve
from volconv_gym.engine import ObservationLayout
from volconv_gym.evaluation import Policy
from volconv_gym.scenario import site_scenario


@dataclass(frozen=True)
class _SiteRule(Policy):
    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not non_negative(name, value) and name == "prior_weight":
                raise InputError(
                    "prior_weight must be above 0, because a site that has just opened has no data to "
                    "estimate from"
                )

    @property
    def _layout(self) -> ObservationLayout:
        return NEW_SITE_LAYOUT


@dataclass(frozen=True)
class SquareRootStaffing(_SiteRule):
    """Admit a batch of B if ``y + per_batch × B <= L + safety × √L + extra``, where L is the estimated load.

    ``prior_weight`` is that of ``estimate_sites``.
    """

    safety: float = 1.25
    extra: float = 1.78
    per_batch: float = 0.26
    prior_weight: float = 2.19

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        seen, site = named_columns(rows), estimate_sites(rows, self.prior_weight)
        load = (site["arrival_rate"] / site["service_rate"]).sum(axis=1)
        wanted = load + self.safety * np.sqrt(load) + self.extra
        return np.asarray(seen["volunteers"] + self.per_batch * seen["batch"] <= wanted)


class _EstimatedOptimum(NamedTuple):
    """The optimum of a site as it was estimated after so many batches."""

    batches: float
    policy: Policy


@dataclass(frozen=True)
class EstimateThenSolve(_SiteRule):
    """Follow the optimal policy of the estimated site.

    Attributes:
        growth: It solves again whenever the number of batches has grown by this factor.
        prior_weight: That of ``estimate_sites``.
        margin: Each estimated arrival rate is raised by this many of its load's standard errors, since too few
            volunteers cost more than too many.
    """

    growth: float = 1.25
    prior_weight: float = 2.75
    margin: float = 0.25
    _has_independent_rows = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """As SB3's ``predict``. Pass the state back in, or it solves at every call."""
        given = self._read(observation)
        rows = np.atleast_2d(given)
        seen, plans = named_columns(rows), list(state or [None] * len(rows))
        batches = seen["batches"].sum(axis=1)
        # A site's first batch always brings a new plan, so episode_start is not needed.
        due = [
            index
            for index, plan in enumerate(plans)
            if plan is None or not plan.batches < batches[index] < self.growth * plan.batches
        ]
        solves = [partial(solve, site_scenario(site), progress=False) for site in self._sites(rows[due])]
        for index, solution in zip(due, run_jobs(solves, nested_jobs() if len(due) > 1 else 1), strict=True):
            plans[index] = _EstimatedOptimum(batches[index], solution.policy)
        actions = [plan.policy.predict(row)[0] for plan, row in zip(plans, rows, strict=True)]
        return np.reshape(actions, given.shape[:-1]), plans

    def _sites(self, rows: Array) -> Array:
        sites, tasks = estimate_sites(rows, self.prior_weight), named_columns(rows)["tasks"]
        sites["arrival_rate"] *= 1 + self.margin * np.sqrt(
            1 / (tasks["arrived"] + 2) + 1 / (tasks["served"] + 4)
        )
        return np.asarray(sites)
