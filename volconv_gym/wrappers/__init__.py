"""Gymnasium wrappers that need the exact optimum.

Users may rely on the names in ``__all__``. The others are for the layers below.
"""

from volconv_gym.wrappers._regret import RealSteps, RecordRegret, Regrets, has_regret
from volconv_gym.wrappers._stack import Stack, VecWrapper, WrappedModel, Wrapper, require_scaling_of_training

__all__ = ["RecordRegret"]
