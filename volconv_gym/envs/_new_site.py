"""The environments that open a new site at each reset."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.engine import RESTART, NewSites
from volconv_gym.envs import _variants
from volconv_gym.envs._batch import BatchEnv
from volconv_gym.envs._vector import BatchVectorEnv
from volconv_gym.scenario import Scenario, load_scenario, site_numbers


def _split(options: dict[str, Any] | None, envs: int) -> tuple[dict[int, Scenario], dict[str, Any]]:
    """The sites that the options give, by env and checked before anything changes; and the other options."""
    others = dict(options or {})
    source = others.pop("scenario", None)
    sources = [] if source is None else source if isinstance(source, list | tuple) else [source]
    if source is not None and len(sources) not in (1, envs):
        raise InputError(f'options["scenario"] must be one scenario or a list of {envs}; got {len(sources)}')
    scenarios = [load_scenario(one) for one in sources]
    for scenario in scenarios:
        site_numbers(scenario)
    return dict(enumerate(scenarios * envs if len(scenarios) == 1 else scenarios)), others


class NewSiteEnv(BatchEnv):
    """``VolunteerConvergenceNewSite-v0``

    ## Description
    As ``VolunteerConvergence-v0``, at a site that is drawn anew at each reset. Its costs are shown and its rates are
    not. ``reset(options={"scenario": mine})`` takes a given site of the same shape, for that episode.
    ``scenario`` is the present site, whose rates a policy must not read.

    ## Actions, rewards, start
    As ``VolunteerConvergence-v0``.

    ## Observations
    26 float32 columns: ``[x_1, x_2, y, B]``; both holding costs, both lost costs and the rejection cost; and the
    totals since opening. Those are the hours; the batches of 1, 2, 3 and 4, with the one at the door; the volunteers
    who left, and the volunteer-hours; and for each task the customers who arrived, those served, the hours in
    service, those who gave up, and the hours waited.

    ## End
    Truncated after 100 steps.

    ## Arguments
    ``render_mode``, ``low_variance`` and ``reset_info``.
    """

    _variant = _variants.NEW_SITE
    _sites: NewSites

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        self._given, others = _split(options, 1)
        return super().reset(seed=seed, options=others)

    def _restart(self) -> Array:
        self._sites.renew([0], self._given)
        return super()._restart()


class NewSiteVectorEnv(BatchVectorEnv):
    """Each env has a site of its own. ``options["scenario"]`` may also be a list, with one for each env."""

    _variant = _variants.NEW_SITE
    _sites: NewSites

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

    def _run(self, commands: Array) -> tuple[Array, Array]:
        if opening := np.flatnonzero(commands == RESTART).tolist():
            self._sites.renew(opening, self._given)
        return super()._run(commands)
