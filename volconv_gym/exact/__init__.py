"""An exact scenario as a Markov chain: the value of one policy, and the optimum."""

from volconv_gym.exact._allocation import allocate
from volconv_gym.exact._chain import Chain, Control, enough_memory
from volconv_gym.exact._horizon import Day, DayOptimum, Slice, run_day, solve_day
from volconv_gym.exact._optimize import Problem
from volconv_gym.exact._stationary import Occupancy, occupancy
from volconv_gym.exact._tabular import TabularModel, tabular_model, uniformization_rate
from volconv_gym.exact._totals import Totals, totals

__all__ = [
    "Chain",
    "Control",
    "Day",
    "DayOptimum",
    "Occupancy",
    "Problem",
    "Slice",
    "TabularModel",
    "Totals",
    "allocate",
    "enough_memory",
    "occupancy",
    "run_day",
    "solve_day",
    "tabular_model",
    "totals",
    "uniformization_rate",
]
