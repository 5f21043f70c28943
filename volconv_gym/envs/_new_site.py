"""The environments that open a new site at each reset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from volconv_gym._support import Array, InputError
from volconv_gym.engine import RESTART, NewSites
from volconv_gym.envs import _variants
from volconv_gym.envs._autoreset import VectorStepResult
from volconv_gym.envs._base import EnvBase
from volconv_gym.envs._batch import BatchEnv
from volconv_gym.envs._objectives import Objective
from volconv_gym.envs._vector import BatchVectorEnv
from volconv_gym.scenario import (
    Scenario,
    ScenarioLike,
    SiteByLabel,
    SiteFunction,
    SiteList,
    load_site,
    load_sites,
    site_by_label,
)


def _split(options: dict[str, Any] | None, envs: int) -> tuple[dict[int, Scenario], dict[str, Any]]:
    """The sites that the options give, by env and checked before anything changes; and the other options."""
    others = dict(options or {})
    source = others.pop("scenario", None)
    sources = [] if source is None else source if isinstance(source, list | tuple) else [source]
    if source is not None and len(sources) not in (1, envs):
        raise InputError(f'options["scenario"] must be one scenario or a list of {envs}; got {len(sources)}')
    scenarios = [load_site(one, 'options["scenario"]') for one in sources]
    return dict(enumerate(scenarios * envs if len(scenarios) == 1 else scenarios)), others


class _OpensSites(EnvBase):
    """What the single and the vector env share: the arguments ``sites`` and ``totals``."""

    _variant: _variants.Variant

    def _choose_sites(self, sites: SiteList | SiteFunction | None, totals: bool) -> None:
        self.totals = bool(totals)
        self._variant = _variants.NEW_SITE._replace(shows_increments=not totals)
        self._source = sites if sites is None or callable(sites) else load_sites(sites)
        self._own_sites: SiteByLabel | None = None if self._source is None else site_by_label(self._source)

    def _plain_arguments(self, arguments: dict[str, Any]) -> dict[str, Any]:
        if isinstance(self._source, list):
            return {"sites": [site.to_dict() for site in self._source]}
        return {}


class NewSiteEnv(_OpensSites, BatchEnv):
    """``VolunteerConvergenceNewSite-v0``

    ## Description
    As ``VolunteerConvergence-v0``, at a site that is drawn anew at each reset. Its costs are shown and its rates are
    not. ``scenario`` is the present site, whose rates a policy must not read.

    ## Actions, rewards, start
    As ``VolunteerConvergence-v0``.

    ## Observations
    26 float32 columns: ``[x_1, x_2, y, B]``; both holding costs, both lost costs and the rejection cost; and the
    totals since opening. Those are the hours; the batches of 1, 2, 3 and 4, with the one at the door; the volunteers
    who left, and the volunteer-hours; and for each task the customers who arrived, those served, the hours in
    service, those who gave up, and the hours waited. With ``totals=False``, those 17 columns hold only what happened
    since the last decision.

    ## End
    Truncated after 100 steps.

    ## Arguments
    ``totals``, ``render_mode``, ``low_variance``, ``reset_info`` and ``objective``. ``sites`` replaces the
    generator in every episode: with a list of scenarios or a folder of files, each equally likely, or with a function
    from a NumPy ``Generator`` to a scenario. ``reset(options={"scenario": mine})`` opens a site for one episode.
    """

    _sites: NewSites

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        low_variance: bool = False,
        *,
        outlook: bool = True,
        reset_info: bool = False,
        sites: SiteList | SiteFunction | None = None,
        totals: bool = True,
        objective: Objective = "total",
    ) -> None:
        self._choose_sites(sites, totals)
        super().__init__(
            scenario, render_mode, low_variance, outlook=outlook, reset_info=reset_info, objective=objective
        )

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._given, others = _split(options, 1)
        return super().reset(seed=seed, options=others)

    def _restart(self) -> Array:
        self._sites.renew([0], self._given, self._own_sites)
        return super()._restart()


class NewSiteVectorEnv(_OpensSites, BatchVectorEnv):
    """Each env has a site of its own. ``options["scenario"]`` may also be a list, with one for each env."""

    _sites: NewSites

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        render_mode: str | None = None,
        low_variance: bool = False,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        *,
        outlook: bool = True,
        reset_info: bool = False,
        sites: SiteList | SiteFunction | None = None,
        totals: bool = True,
        objective: Objective = "total",
    ) -> None:
        self._choose_sites(sites, totals)
        super().__init__(
            num_envs,
            scenario,
            render_mode,
            low_variance,
            max_episode_steps,
            autoreset_mode,
            threads,
            outlook=outlook,
            reset_info=reset_info,
            objective=objective,
        )

    @property
    def scenario(self) -> Scenario:
        raise AttributeError("each env has a site of its own; read .scenarios")

    @property
    def scenarios(self) -> list[Scenario]:
        """Each env's present site."""
        return [self._sites.scenario_at(index) for index in range(self.num_envs)]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._given, others = _split(options, self.num_envs)
        try:
            return super().reset(seed=seed, options=others)
        finally:
            self._given = {}

    def _run(self, commands: Array) -> VectorStepResult:
        if opening := np.flatnonzero(commands == RESTART).tolist():
            self._sites.renew(opening, self._given, self._own_sites)
        return super()._run(commands)
