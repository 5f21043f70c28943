"""The compiled dynamics and random streams behind every environment and ``simulate``."""

from volconv_gym.engine._accounts import Accounts
from volconv_gym.engine._crowd import ARRIVED, ON_TIME
from volconv_gym.engine._layout import NO_CAP, SITE
from volconv_gym.engine._loops import loop_for
from volconv_gym.engine._networks import WIDEST_LAYER
from volconv_gym.engine._new_sites import NewSites
from volconv_gym.engine._observe import (
    BATCH_TOTALS,
    FIRST_TOTAL,
    NEW_SITE_ROW,
    OUTLOOK_HOURS,
    RULE_OUTLOOK_HOURS,
    ObservationLayout,
    mark_allowed,
)
from volconv_gym.engine._policies import (
    DEMAND,
    INDEX,
    NETWORK,
    OUTLOOK,
    RULE_PARAMETERS,
    SCORE_TIE,
    TABLE,
    TARGETS,
    THRESHOLDS,
    CompiledPolicy,
)
from volconv_gym.engine._runs import run_compiled
from volconv_gym.engine._sites import SEED_WORDS, Sites
from volconv_gym.engine._slices import EVENTS_PER_CALL
from volconv_gym.engine._steps import (
    COST,
    ENDED,
    HOLD,
    HOURS,
    RESTART,
    RESUME,
    REWARD,
    step_one,
    step_uniformized,
)
from volconv_gym.engine._walks import QUICKER_EVENTS, Walks, WalkTable
