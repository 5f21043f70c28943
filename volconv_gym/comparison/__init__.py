"""Set policies beside the baselines: which baselines, their rows, the tables, the files and the figures."""

from volconv_gym.comparison._baselines import ROW_NAMES
from volconv_gym.comparison._canvas import house_style, panels, png
from volconv_gym.comparison._compare import Interrupted, compare, compare_presets
from volconv_gym.comparison._display import Grid, Part, Shown, show
from volconv_gym.comparison._results import document, finite
from volconv_gym.comparison._single import describe_policy, describe_solution
from volconv_gym.comparison._table import Comparison, PresetComparisons

__all__ = [
    "ROW_NAMES",
    "Comparison",
    "Grid",
    "Interrupted",
    "Part",
    "PresetComparisons",
    "Shown",
    "compare",
    "compare_presets",
    "describe_policy",
    "describe_solution",
    "document",
    "finite",
    "house_style",
    "panels",
    "png",
    "show",
]
