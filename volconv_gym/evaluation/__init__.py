"""Score a policy: exactly with ``evaluate``, or with error bars with ``simulate``."""

from volconv_gym.evaluation._action_costs import ActionCosts
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._allocation import AllocationLike, tabulate_allocation
from volconv_gym.evaluation._answers import actions_or_probabilities, as_actions
from volconv_gym.evaluation._asker import Asker, sb3_probabilities
from volconv_gym.evaluation._caller import Caller
from volconv_gym.evaluation._collect import collect
from volconv_gym.evaluation._columns import layout_read_by
from volconv_gym.evaluation._comparable import Estimate, estimate_mean
from volconv_gym.evaluation._evaluate import checked_discount_rate, evaluate, exact_score
from volconv_gym.evaluation._experiments import PROFILE_DAYS, experiment_for
from volconv_gym.evaluation._global_seeds import seeded_globally
from volconv_gym.evaluation._hidden_state import BATCH_DEPENDENT, STEPS_REPLAYED, ReplayCheck, runs_for_replay
from volconv_gym.evaluation._last_step import LAST_STEP
from volconv_gym.evaluation._measures import MEASURES
from volconv_gym.evaluation._model_adapter import ModelAdapter
from volconv_gym.evaluation._model_report import ModelReport
from volconv_gym.evaluation._policy import (
    DivergedError,
    MisfitError,
    NoExactValueError,
    Policy,
    PolicyError,
    PolicyLike,
    was_given_an_observation,
)
from volconv_gym.evaluation._replicate import Runs, join_runs, seed_words
from volconv_gym.evaluation._report import Report, announced
from volconv_gym.evaluation._simulate import simulate
from volconv_gym.evaluation._stored import attached_scaler, has_scaling_built_in, is_raw, require_scaled_once
from volconv_gym.evaluation._tabulate import Tabulator
from volconv_gym.evaluation._trace import trace
from volconv_gym.evaluation._values import values
from volconv_gym.evaluation._views import AdmissionMap, Profile, admission_limits
