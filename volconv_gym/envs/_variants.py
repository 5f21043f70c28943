"""What sets the environments apart: which scenarios each takes, and what it shows."""

from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box

from volconv_gym._support import InputError
from volconv_gym.engine._observe import PLAIN, WITH_HOUR, WITH_OUTLOOK
from volconv_gym.envs import _registry
from volconv_gym.scenario._derived import batch_probabilities, require_exact
from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._load import ScenarioLike, load_scenario
from volconv_gym.scenario._model import Scenario

# Stands for "no cap". Gymnasium's checker warns about infinite bounds.
_UNBOUNDED = float(np.finfo(np.float32).max)


class Variant(NamedTuple):
    env_id: str
    default_scenario: str
    extra_columns: int

    def load(self, source: ScenarioLike | None, low_variance: bool = False) -> Scenario:
        scenario = load_scenario(self.default_scenario if source is None else source)
        if (scenario.horizon is not None) != (self.extra_columns == WITH_HOUR):
            has = "has no horizon" if scenario.horizon is None else "has a horizon"
            raise ScenarioError(
                f"{scenario.name!r} {has}, so it does not fit {self.env_id}; use {variant_for(scenario).env_id}."
            )
        if self.extra_columns == PLAIN:
            require_exact(scenario, self.env_id, f"use {_registry.WEIBULL}")
        if low_variance and scenario.horizon is not None:
            raise InputError("low_variance needs a constant batch rate and no horizon; leave it out here")
        return scenario


STANDARD = Variant(_registry.STANDARD, "study1", PLAIN)
WEIBULL = Variant(_registry.WEIBULL, "study2", WITH_OUTLOOK)
SURGE = Variant(_registry.SURGE, "surge", WITH_HOUR)
UNIFORMIZED = Variant(_registry.UNIFORMIZED, "study1", PLAIN)


def variant_for(scenario: Scenario) -> Variant:
    """The batch-step environment that suits a scenario."""
    if scenario.horizon is not None:
        return SURGE
    return STANDARD if scenario.is_exact else WEIBULL


def observation_space(scenario: Scenario, extra_columns: int) -> Box:
    on_site = scenario.volunteers.max_on_site or _UNBOUNDED
    high = [
        *(task.max_queue or _UNBOUNDED for task in scenario.tasks),
        on_site,
        len(batch_probabilities(scenario)),
    ]
    high += [scenario.horizon or 0.0] if extra_columns == WITH_HOUR else [on_site] * extra_columns
    return Box(np.zeros(len(high), np.float32), np.array(high, np.float32), dtype=np.float32)
