"""Exact computation on the finite Markov chain. Reach it through ``baselines.solve`` and ``evaluate``."""

from volconv_gym.exact._linear import ConvergenceError

__all__ = ["ConvergenceError"]
