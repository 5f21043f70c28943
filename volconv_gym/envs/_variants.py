"""What sets the environments apart: which scenarios each takes, and what it shows."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from volconv_gym._support import InputError, warn
from volconv_gym.engine import ObservationLayout
from volconv_gym.scenario import (
    Scenario,
    ScenarioError,
    ScenarioLike,
    batch_probabilities,
    load_scenario,
    require_exact,
    scenario_notes,
)

# Stands for "no cap". Gymnasium's checker warns about infinite bounds.
_UNBOUNDED = float(np.finfo(np.float32).max)


class Variant(NamedTuple):
    env_id: str
    default_scenario: str
    hour: bool = False
    outlook: bool = False

    def layout(self, scenario: Scenario) -> ObservationLayout:
        return ObservationLayout(len(scenario.tasks), self.hour, self.outlook)

    def load(self, source: ScenarioLike | None, low_variance: bool = False) -> Scenario:
        scenario = load_scenario(self.default_scenario if source is None else source)
        if (scenario.horizon is not None) != self.hour:
            has = "has no horizon" if scenario.horizon is None else "has a horizon"
            raise ScenarioError(
                f"{scenario.name!r} {has}, so it does not fit {self.env_id}; use {variant_for(scenario).env_id}."
            )
        if not (self.hour or self.outlook):
            require_exact(scenario, self.env_id, f"use {WEIBULL.env_id}")
        if low_variance and scenario.horizon is not None:
            raise InputError("low_variance needs a constant batch rate and no horizon; leave it out here")
        if isinstance(source, Scenario):  # any other source has just warned
            warn(scenario_notes(scenario))
        return scenario


STANDARD = Variant("VolunteerConvergence-v0", "study1")
WEIBULL = Variant("VolunteerConvergenceWeibull-v0", "study2", outlook=True)
SURGE = Variant("VolunteerConvergenceSurge-v0", "surge", hour=True)
UNIFORMIZED = Variant("VolunteerConvergenceUniformized-v0", "study1")


def variant_for(scenario: Scenario) -> Variant:
    """The batch-step environment that suits a scenario."""
    if scenario.horizon is not None:
        return SURGE
    return STANDARD if scenario.is_exact else WEIBULL


def layout_of(scenario: Scenario) -> ObservationLayout:
    """What the environment that suits a scenario shows."""
    return variant_for(scenario).layout(scenario)


def observation_space(scenario: Scenario, layout: ObservationLayout) -> Box:
    """Each column runs from 0 to its cap."""
    on_site = scenario.volunteers.max_on_site or _UNBOUNDED
    high = [
        *(task.max_queue or _UNBOUNDED for task in scenario.tasks),
        on_site,
        len(batch_probabilities(scenario)),
    ]
    high += [(scenario.horizon or 0.0) if layout.hour else on_site] * (layout.width - layout.counts)
    return Box(np.zeros(len(high), np.float32), np.array(high, np.float32), dtype=np.float32)
