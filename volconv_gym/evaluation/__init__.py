"""Score a policy: exactly with ``evaluate``, or with error bars with ``simulate``."""

from volconv_gym.evaluation._adapter import Adapter, sb3_probabilities
from volconv_gym.evaluation._evaluate import checked_discount_rate, evaluate, exact_day, exact_score
from volconv_gym.evaluation._fit import attached_scaler
from volconv_gym.evaluation._policy import MisfitError, Policy, PolicyError, PolicyLike
from volconv_gym.evaluation._replicate import Runs, join_runs, seed_words
from volconv_gym.evaluation._report import Report, announced, exact_report
from volconv_gym.evaluation._simulate import plan, replicate, shortest_fair_run, simulate, summarize
from volconv_gym.evaluation._views import (
    PROFILE_DAYS,
    Profile,
    admission_boundary,
    admission_map,
    simulated_profile,
)

__all__ = [
    "PROFILE_DAYS",
    "Adapter",
    "MisfitError",
    "Policy",
    "PolicyError",
    "PolicyLike",
    "Profile",
    "Report",
    "Runs",
    "admission_boundary",
    "admission_map",
    "announced",
    "attached_scaler",
    "checked_discount_rate",
    "evaluate",
    "exact_day",
    "exact_report",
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
]
