"""Check that a policy fits, ask it, and read its answers. Nothing here scores it."""

from volconv_gym.evaluation._asking._adapter import Adapter, CheckedPolicy
from volconv_gym.evaluation._asking._allocation import AllocationLike, tabulate_allocation
from volconv_gym.evaluation._asking._answers import USE_PROBABILITIES, actions_or_probabilities, as_actions
from volconv_gym.evaluation._asking._asker import Asker, sb3_probabilities
from volconv_gym.evaluation._asking._caller import Caller
from volconv_gym.evaluation._asking._columns import layout_read_by
from volconv_gym.evaluation._asking._global_seeds import seeded_globally
from volconv_gym.evaluation._asking._hidden_state import (
    BATCH_DEPENDENT,
    STEPS_REPLAYED,
    ReplayCheck,
    runs_for_replay,
)
from volconv_gym.evaluation._asking._last_step import LAST_STEP, StepMeter
from volconv_gym.evaluation._asking._model_adapter import ModelAdapter, adapter_for
from volconv_gym.evaluation._asking._policy import (
    DivergedError,
    MisfitError,
    NoExactValueError,
    Policy,
    PolicyError,
    PolicyLike,
    was_given_an_observation,
)
from volconv_gym.evaluation._asking._stored import (
    attached_scaler,
    is_from_train,
    is_raw,
    layers_of,
    may_lack_its_vec_normalize,
    require_scaled_once,
)
from volconv_gym.evaluation._asking._stretches import stretches
from volconv_gym.evaluation._asking._tabulate import Tabulator
