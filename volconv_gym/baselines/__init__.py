"""Policies to compare against: the optimum, threshold rules and shipped agents.

Users may rely on the names in ``__all__``. The others are for the layers below.
"""

from volconv_gym.baselines._assigning import CrewTargets, LargestDemand
from volconv_gym.baselines._bound import LowerBound as LowerBound
from volconv_gym.baselines._bound import index_policy, lower_bound
from volconv_gym.baselines._cmu import cmu_allocation
from volconv_gym.baselines._network import Network as Network
from volconv_gym.baselines._network import load_agent
from volconv_gym.baselines._outlook import OutlookRule
from volconv_gym.baselines._per_period import tune_per_period
from volconv_gym.baselines._rule import Rule as Rule
from volconv_gym.baselines._schedule import PerPeriod as PerPeriod
from volconv_gym.baselines._schedule import Schedule
from volconv_gym.baselines._shipped import pretrained
from volconv_gym.baselines._shipped import shipped_agents as shipped_agents
from volconv_gym.baselines._shipped import stored_reference as stored_reference
from volconv_gym.baselines._shipped import stored_rule as stored_rule
from volconv_gym.baselines._solve import Solution, solve
from volconv_gym.baselines._threshold import Threshold, admit_all, reject_all, stability_rule
from volconv_gym.baselines._tune import Tuner as Tuner
from volconv_gym.baselines._tune import Tuning as Tuning
from volconv_gym.baselines._tune import is_scored_exactly as is_scored_exactly
from volconv_gym.baselines._tune import tune

__all__ = [
    "CrewTargets",
    "LargestDemand",
    "OutlookRule",
    "Schedule",
    "Solution",
    "Threshold",
    "admit_all",
    "cmu_allocation",
    "index_policy",
    "load_agent",
    "lower_bound",
    "pretrained",
    "reject_all",
    "solve",
    "stability_rule",
    "tune",
    "tune_per_period",
]
