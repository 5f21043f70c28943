"""A table of events as a Markov chain: the value of one policy, and the optimum. A scenario is one such table."""

from volconv_gym._linalg import Values
from volconv_gym.exact._allocation import allocate
from volconv_gym.exact._bounds import RELATIVE_GAP
from volconv_gym.exact._by_step import ByStep, checked_gamma, pareto_front
from volconv_gym.exact._chain import Chain
from volconv_gym.exact._day import Flow, Stretch, run_day
from volconv_gym.exact._horizon import DayOptimum, slices, solve_day
from volconv_gym.exact._memory import enough_memory
from volconv_gym.exact._optimize import Iterate, Problem
from volconv_gym.exact._relaxation import relax
from volconv_gym.exact._scenario_chain import ScenarioChain, copies_that_fit, is_solvable
from volconv_gym.exact._scenario_rows import ScenarioRows, batch_name, count_caps, count_names, start_counts
from volconv_gym.exact._scenario_totals import ScenarioProcess
from volconv_gym.exact._stationary import (
    NoSingleLongRunError,
    Occupancy,
    Process,
    cost_unless_above,
    costs_less_than,
    mean_cost_at_first,
    occupancy,
)
from volconv_gym.exact._table import CostRow, DecisionRow, EventRow, EventTable, Option, option_label
from volconv_gym.exact._tabular import TabularModel, tabular_model
from volconv_gym.exact._ticks import TickProcess
from volconv_gym.exact._totals import Totals, cost_parts
from volconv_gym.exact._trade_off import TradeOff, checked_tolerance
