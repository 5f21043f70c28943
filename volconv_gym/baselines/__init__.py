"""Policies to compare against: the optimum, threshold rules and shipped agents."""

from volconv_gym.baselines._cmu import cmu_allocation
from volconv_gym.baselines._network import load_agent, pretrained
from volconv_gym.baselines._per_period import tune_per_period
from volconv_gym.baselines._solve import Solution, solve
from volconv_gym.baselines._threshold import Threshold, admit_all, reject_all, stability_rule
from volconv_gym.baselines._tune import tune

__all__ = [
    "Solution",
    "Threshold",
    "admit_all",
    "cmu_allocation",
    "load_agent",
    "pretrained",
    "reject_all",
    "solve",
    "stability_rule",
    "tune",
    "tune_per_period",
]
