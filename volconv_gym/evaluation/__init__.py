"""Score a policy: exactly with ``evaluate``, or with error bars with ``simulate``."""

from volconv_gym.evaluation._evaluate import evaluate
from volconv_gym.evaluation._report import Report
from volconv_gym.evaluation._simulate import simulate

__all__ = ["Report", "evaluate", "simulate"]
