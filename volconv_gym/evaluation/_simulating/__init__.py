"""Score a policy by simulation, with error bars, or trace its runs."""

from volconv_gym.evaluation._simulating._experiments import (
    PROFILE_DAYS,
    OpenRuns,
    default_hours,
    experiment_for,
)
from volconv_gym.evaluation._simulating._replicate import Experiment, Runs, join_runs, seed_words
from volconv_gym.evaluation._simulating._settling import (
    DEFAULT_HOURS,
    USUAL_BUDGET,
    EventBudget,
    UnsettledError,
)
from volconv_gym.evaluation._simulating._simulate import simulate, simulated_score
from volconv_gym.evaluation._simulating._simulate_model import simulate_model
from volconv_gym.evaluation._simulating._trace import trace
