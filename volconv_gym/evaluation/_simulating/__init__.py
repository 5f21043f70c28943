"""Score a policy by simulation, with error bars, or trace its runs."""

from volconv_gym.evaluation._simulating._experiments import PROFILE_DAYS, default_hours, experiment_for
from volconv_gym.evaluation._simulating._replicate import Runs, join_runs, seed_words
from volconv_gym.evaluation._simulating._simulate import simulate
from volconv_gym.evaluation._simulating._simulate_model import DEFAULT_MODEL_HOURS
from volconv_gym.evaluation._simulating._trace import trace
