"""The benchmark: train on each preset for a fixed number of steps, and get one score.

Users may rely on the names in ``__all__``. The others are for the layers below.
"""

from volconv_gym.suite._counted import BudgetError
from volconv_gym.suite._protocol import BUDGETS, PRESETS, SEEDS, VERSION, Reference, reference, score_policy
from volconv_gym.suite._results import Results, Run, load, published
from volconv_gym.suite._run import can_resume, run
from volconv_gym.suite._task import Task

__all__ = [
    "BUDGETS",
    "PRESETS",
    "SEEDS",
    "VERSION",
    "BudgetError",
    "Reference",
    "Results",
    "Run",
    "Task",
    "load",
    "published",
    "reference",
    "run",
    "score_policy",
]
