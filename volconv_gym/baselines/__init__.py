"""Policies to compare against: the optimum, simple rules and shipped agents.

Users may rely on the names in ``__all__``. The others are for the layers below.
"""

from volconv_gym.baselines._assigning import CrewTargets, LargestDemand
from volconv_gym.baselines._bound import LowerBound, describe_bracket, index_policy, yardstick_advice
from volconv_gym.baselines._budget import frontier, solve_within
from volconv_gym.baselines._catalogue import BASELINES, FAMILIES
from volconv_gym.baselines._cmu import cmu_allocation
from volconv_gym.baselines._estimates import estimate_rates, estimate_sites, site_features
from volconv_gym.baselines._losses import UnpricedError, require_priced_losses, require_priced_waits
from volconv_gym.baselines._network import Network, load_agent, site_network
from volconv_gym.baselines._outlook import OutlookRule
from volconv_gym.baselines._own_rule import OwnRule
from volconv_gym.baselines._rule import Rule
from volconv_gym.baselines._schedule import PerPeriod, Schedule
from volconv_gym.baselines._search.line import best_limit, highest_limit, with_least_limits
from volconv_gym.baselines._search.per_period import tune_per_period
from volconv_gym.baselines._search.schedule import best_crowd_schedule
from volconv_gym.baselines._search.slots import CROWD_STEPS, lowest_limit, schedule_of, slot_starts
from volconv_gym.baselines._search.tuner import Tuner, Tuning
from volconv_gym.baselines._shipped import (
    lower_bound,
    pretrained,
    shipped_agents,
    stored_bracket,
    stored_reference,
    stored_rule,
)
from volconv_gym.baselines._site_rules import EstimateThenSolve, SquareRootStaffing
from volconv_gym.baselines._solve import Solution, solve
from volconv_gym.baselines._threshold import Threshold, admit_all, reject_all, stability_rule
from volconv_gym.baselines._tune import make_baseline, tune

__all__ = [
    "CrewTargets",
    "EstimateThenSolve",
    "LargestDemand",
    "OutlookRule",
    "Schedule",
    "Solution",
    "SquareRootStaffing",
    "Threshold",
    "admit_all",
    "cmu_allocation",
    "estimate_rates",
    "estimate_sites",
    "frontier",
    "index_policy",
    "load_agent",
    "lower_bound",
    "pretrained",
    "reject_all",
    "site_features",
    "site_network",
    "solve",
    "solve_within",
    "stability_rule",
    "tune",
    "tune_per_period",
]
