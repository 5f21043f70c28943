"""The benchmarks: train on each preset for a fixed number of steps, or learn at sites never seen before.

Users may rely on the names in ``__all__``. The others are for the package's other layers.
"""

from volconv_gym.suite._counted import BudgetError
from volconv_gym.suite._new_sites import score_new_sites
from volconv_gym.suite._protocol import BUDGETS, PRESETS, SEEDS, VERSION, Reference, reference, score_policy
from volconv_gym.suite._results import Results, Run, load, published
from volconv_gym.suite._run import can_resume, run
from volconv_gym.suite._site_score import SiteScore, SiteScores, load_new_sites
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
    "SiteScore",
    "Task",
    "load",
    "load_new_sites",
    "published",
    "reference",
    "run",
    "score_new_sites",
    "score_policy",
]
