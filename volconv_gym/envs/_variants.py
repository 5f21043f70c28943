"""What sets the environments apart: which scenarios each takes, and what it shows."""

import math
from collections.abc import Set
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict

from volconv_gym._support import Array, InputError, warn
from volconv_gym.engine import BATCH_TOTALS, NewSites, ObservationLayout, Sites, mark_allowed
from volconv_gym.scenario import (
    BASIC_KEYS,
    SITE_SHAPE,
    Scenario,
    ScenarioLike,
    Trait,
    batch_probabilities,
    crews,
    has,
    load_scenario,
    require,
    require_keys,
    scenario_notes,
)

# Releases before 0.4.0 gave this bound to a column without a cap, and users' SB3 zips still hold it.
_LARGEST_FLOAT32 = np.finfo(np.float32).max


class Variant(NamedTuple):
    """One env id, and the traits of its scenarios. Without ``keys``, it takes all that the engine does."""

    env_id: str
    default_scenario: ScenarioLike
    needs: tuple[Trait, ...]
    shows_outlook: bool = False
    draws_sites: bool = False
    shows_increments: bool = False
    keys: Set[str] | None = None

    def layout(self, scenario: Scenario, outlook: bool = True) -> ObservationLayout:
        shown = (
            scenario.horizon is not None,
            self.shows_outlook and outlook,
            bool(scenario.volunteers.briefing),
            self.draws_sites,
            self.shows_increments,
        )
        return ObservationLayout(len(scenario.tasks), scenario.assigned, *shown, stock=has(scenario, "stock"))

    def sites(self, scenario: Scenario, count: int, layout: ObservationLayout, measures_waits: bool) -> Sites:
        return NewSites(count, layout) if self.draws_sites else Sites(scenario, count, layout, measures_waits)

    def load(self, source: ScenarioLike | None, low_variance: bool = False) -> Scenario:
        if self.draws_sites and source is not None:
            raise InputError(
                f"{self.env_id} draws its own sites. Give yours as sites=[...], or give one site for one "
                f'episode with reset(options={{"scenario": mine}})'
            )
        scenario = load_scenario(self.default_scenario if source is None else source)
        use_another = f"use {variant_for(scenario).env_id}"
        require(scenario, *self.needs, by=self.env_id, otherwise=use_another)
        if self.keys is not None:
            require_keys(scenario, self.keys, by=self.env_id, otherwise=use_another)
        if has(scenario, "steady"):  # without a batch, the first step would never come
            require(
                scenario,
                "volunteers",
                by=self.env_id,
                otherwise="there is nothing to decide, so use simulate",
            )
        if low_variance:
            require(scenario, "steady", by="low_variance", otherwise="leave it out")
        if isinstance(source, Scenario):  # any other source has just warned
            warn(scenario_notes(scenario))
        return scenario


STANDARD = Variant("VolunteerConvergence-v0", "study1", ("shared", "steady", "exact"))
WEIBULL = Variant("VolunteerConvergenceWeibull-v0", "study2", ("shared", "steady"), shows_outlook=True)
SURGE = Variant("VolunteerConvergenceSurge-v0", "surge", ("shared", "day"))
UNIFORMIZED = Variant(
    "VolunteerConvergenceUniformized-v0", "study1", STANDARD.needs, keys=BASIC_KEYS | {"tasks.patience"}
)
ASSIGN = Variant("VolunteerConvergenceAssign-v0", "warehouse", ("assigned",))
NEW_SITE = Variant("VolunteerConvergenceNewSite-v0", SITE_SHAPE, STANDARD.needs, draws_sites=True)


def variant_for(scenario: Scenario) -> Variant:
    """The batch-step environment that suits a scenario."""
    return next(variant for variant in (ASSIGN, SURGE, STANDARD, WEIBULL) if has(scenario, *variant.needs))


def layout_of(scenario: Scenario) -> ObservationLayout:
    """What the environment that suits a scenario shows."""
    return variant_for(scenario).layout(scenario)


def observation_space(scenario: Scenario, layout: ObservationLayout) -> Box:
    """Each column runs from 0 to its cap, or to infinity if it has none."""
    crew_caps = [crew.cap or math.inf for crew in crews(scenario)]
    on_site = min(sum(crew_caps), scenario.volunteers.max_on_site or math.inf)
    high = [
        *(task.max_queue or math.inf for task in scenario.tasks),
        on_site,
        len(batch_probabilities(scenario)),
    ]
    if layout.crews:
        high += crew_caps
    if layout.hour:
        high.append(scenario.horizon or 0.0)
    high += [math.inf if layout.totals else on_site] * (layout.width - len(high))
    if layout.stock:
        high[-1] = (scenario.stock and scenario.stock.max_items) or math.inf
    if layout.increments:
        # One batch comes in a step. By this bound, a saved model shows what it was trained on.
        high[BATCH_TOTALS] = [1] * len(high[BATCH_TOTALS])
    return Box(np.zeros(len(high), np.float32), np.array(high, np.float32), dtype=np.float32)


def upgraded_space(space: Any) -> Any:
    """A saved model's space as today's envs would give it, with infinity for the bound of earlier releases."""
    if isinstance(space, Dict):
        return Dict({key: upgraded_space(part) for key, part in space.items()})
    if not (isinstance(space, Box) and (space.high == _LARGEST_FLOAT32).any()):
        return space
    high = np.where(space.high == _LARGEST_FLOAT32, np.inf, space.high)
    return Box(space.low, high, dtype=high.dtype.type)


class ActionMask:
    """Which actions of an assigned scenario do what they say: rejecting, and each task where the batch fits."""

    def __init__(self, scenario: Scenario) -> None:
        layout = layout_of(scenario)
        self._caps, self._actions = observation_space(scenario, layout).high, layout.actions

    def __call__(self, observations: Array, dtype: type = np.bool_) -> Array:
        """A row of booleans for one observation, or for each of a batch."""
        mask: Array = np.empty((*observations.shape[:-1], self._actions), dtype)
        mark_allowed(observations, self._caps, mask)
        return mask
