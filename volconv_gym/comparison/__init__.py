"""Set policies beside the baselines: which baselines, their rows, the tables, the files and the figures."""

from volconv_gym.comparison._compare import Interrupted, compare, compare_presets
from volconv_gym.comparison._single import describe_policy, describe_solution, describe_stored_bracket
from volconv_gym.comparison._table import Comparison, PresetComparisons
