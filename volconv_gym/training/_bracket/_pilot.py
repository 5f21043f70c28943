"""The pilot: a tuned rule, whose runs show how far the queues and the crew must be followed."""

import math
from typing import Any, NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines import tune
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import collect
from volconv_gym.scenario import Scenario, ScenarioError
from volconv_gym.training._bracket._groups import Groups
from volconv_gym.training._bracket._subsets import count_subsets, require_few_subsets

_EFFORT = 0.25
# The shares of the decisions that count as rare. A long queue costs a great deal, and a large crew saves little.
_RARE_QUEUE, _RARE_CREW = 1e-3, 1e-2
# The grid reaches so many times as far as the rule goes but for rare moments, and then so much further.
_BEYOND_QUEUES, _BEYOND_CREW = (1.5, 8), (1.2, 2)
# Even a cap that is seldom reached raises the bound a little. So it is up to doubled while the subsets stay this few.
_FEW_SUBSETS = 900
_LARGEST_GRID = 3_000_000


class Pilot(NamedTuple):
    """The rule with its report, and the grid.

    Attributes:
        usual, longest: Each queue's mean length, and the length that it seldom passes.
        cuts: Where each queue is cut off, or capped.
        most_on_site: The bound is for the policies that never have more on site.
    """

    rule: Any
    usual: Array
    longest: Array
    cuts: list[int]
    most_on_site: int


def run_pilot(scenario: Scenario, groups: Groups, seed: int, jobs: int) -> Pilot:
    layout = layout_of(scenario)
    family = "outlook" if layout.outlook else "single"
    rule = tune(scenario, family, seed=seed, effort=_EFFORT, jobs=jobs, progress=False)
    seen = collect(rule, scenario, seed=seed, progress=False).observations.reshape(-1, layout.width)
    queues, crew = seen[:, : layout.tasks], seen[:, layout.volunteers]
    longest, most = np.quantile(queues, 1 - _RARE_QUEUE, axis=0), np.quantile(crew, 1 - _RARE_CREW)
    cuts = [
        _beyond(length, *_BEYOND_QUEUES, task.max_queue)
        for task, length in zip(scenario.tasks, longest, strict=True)
    ]
    cap = scenario.volunteers.max_on_site
    needed = _beyond(max(most, groups.sizes.max()), *_BEYOND_CREW, cap)
    require_few_subsets(scenario, groups, needed)
    wider = range(needed + 1, _beyond(needed, 2, 0, cap) + 1)
    most_on_site = max([needed, *(size for size in wider if count_subsets(groups, size)[0] <= _FEW_SUBSETS)])
    if (most_on_site + 1) * math.prod(cut + 1 for cut in cuts) > _LARGEST_GRID:
        raise ScenarioError(
            f"bracket would have to follow up to {most_on_site} volunteers and queues of {cuts} in {scenario.name!r}, "
            "which is too many; set max_queue or max_on_site, or tune a rule by simulation."
        )
    return Pilot(rule, queues.mean(axis=0), longest, cuts, most_on_site)


def _beyond(seen: float, factor: float, margin: int, cap: int | None) -> int:
    return math.ceil(min(factor * seen + margin, cap or math.inf))
