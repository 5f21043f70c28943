"""Score a policy: exactly with ``evaluate``, or with error bars with ``simulate``."""

from volconv_gym.evaluation._adapter import Adapter, sb3_probabilities
from volconv_gym.evaluation._allocation import AllocationLike, tabulate_allocation
from volconv_gym.evaluation._answers import as_actions, as_probabilities
from volconv_gym.evaluation._caller import Caller
from volconv_gym.evaluation._evaluate import checked_discount_rate, evaluate, exact_score
from volconv_gym.evaluation._fit import attached_scaler
from volconv_gym.evaluation._policy import (
    DivergedError,
    MisfitError,
    NoExactValueError,
    Policy,
    PolicyError,
    PolicyLike,
)
from volconv_gym.evaluation._replicate import Runs, join_runs, seed_words
from volconv_gym.evaluation._report import Estimate, Report, announced
from volconv_gym.evaluation._simulate import (
    default_replications,
    plan,
    replicate,
    shortest_fair_run,
    simulate,
    summarize,
)
from volconv_gym.evaluation._tabulate import Tabulator
from volconv_gym.evaluation._views import (
    PROFILE_DAYS,
    AdmissionMap,
    Profile,
    admission_limits,
    simulated_profile,
)

__all__ = [
    "PROFILE_DAYS",
    "Adapter",
    "AdmissionMap",
    "AllocationLike",
    "Caller",
    "DivergedError",
    "Estimate",
    "MisfitError",
    "NoExactValueError",
    "Policy",
    "PolicyError",
    "PolicyLike",
    "Profile",
    "Report",
    "Runs",
    "Tabulator",
    "admission_limits",
    "announced",
    "as_actions",
    "as_probabilities",
    "attached_scaler",
    "checked_discount_rate",
    "default_replications",
    "evaluate",
    "exact_score",
    "join_runs",
    "plan",
    "replicate",
    "sb3_probabilities",
    "seed_words",
    "shortest_fair_run",
    "simulate",
    "simulated_profile",
    "summarize",
    "tabulate_allocation",
]
