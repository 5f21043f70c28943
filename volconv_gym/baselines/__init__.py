"""Policies to compare against: the optimum, threshold rules and shipped agents.

Users may rely on the names in ``__all__``. The others are for the layers below.
"""

from volconv_gym.baselines._cmu import cmu_allocation
from volconv_gym.baselines._network import Network as Network
from volconv_gym.baselines._network import load_agent, pretrained
from volconv_gym.baselines._network import shipped_agents as shipped_agents
from volconv_gym.baselines._per_period import PerPeriod as PerPeriod
from volconv_gym.baselines._per_period import tune_per_period
from volconv_gym.baselines._solve import Solution, solve
from volconv_gym.baselines._threshold import Threshold, admit_all, reject_all, stability_rule
from volconv_gym.baselines._tune import Method as Method
from volconv_gym.baselines._tune import tune
from volconv_gym.baselines._tune import tune_families as tune_families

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
