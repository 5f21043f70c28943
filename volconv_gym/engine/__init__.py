"""The compiled dynamics and random streams behind every environment and ``simulate``."""

from volconv_gym.engine._layout import NO_CAP, SITE
from volconv_gym.engine._observe import OUTLOOK_HOURS, ObservationLayout
from volconv_gym.engine._runs import THRESHOLD, CompiledPolicy, run_compiled, run_in_step
from volconv_gym.engine._sites import SEED_WORDS, Sites
from volconv_gym.engine._steps import (
    COST,
    ENDED,
    HOLD,
    HOURS,
    RESTART,
    REWARD,
    step_many,
    step_one,
    step_uniformized,
)

__all__ = [
    "COST",
    "ENDED",
    "HOLD",
    "HOURS",
    "NO_CAP",
    "OUTLOOK_HOURS",
    "RESTART",
    "REWARD",
    "SEED_WORDS",
    "SITE",
    "THRESHOLD",
    "CompiledPolicy",
    "ObservationLayout",
    "Sites",
    "run_compiled",
    "run_in_step",
    "step_many",
    "step_one",
    "step_uniformized",
]
