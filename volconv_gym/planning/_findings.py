"""What a plan found, as plain data for its words and its figure."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from volconv_gym.evaluation import Profile, Report
from volconv_gym.planning._limits import PlainRule
from volconv_gym.planning._trials import REPORT_SEEDS, Trials, ratio
from volconv_gym.scenario import Scenario

# A share within so many standard errors of the target is too close to call.
_CLOSE = 2
# With fewer, a standard error would itself be a guess.
_FEWEST_RUNS = 16


class Outcome(NamedTuple):
    """A rule in one scenario, on seeds that played no part in choosing it.

    Attributes:
        growing: Per task, whether its queue grows without bound.
        meets_target: Whether no queue does, and no task misses the target by more than sampling error.
        unserved: The share of all customers who give up or find their queue full, and its standard error.
        left: The number of all customers present at closing, and its standard error.
    """

    report: Report
    growing: tuple[bool, ...]
    meets_target: bool | None
    unserved: tuple[float, float]
    left: tuple[float, float]


def outcome_of(trials: Trials, rule: PlainRule, share: float = 1.0) -> Outcome:
    (runs,) = trials.run([rule], trials.seeds(REPORT_SEEDS, max(share, min(_FEWEST_RUNS / trials.size, 1))))
    totals, (_, margins, errors) = runs.totals, trials.score(runs, is_wary=False)
    unserved = ratio((totals.lost + totals.gave_up).sum(axis=1), totals.arrived.sum(axis=1))
    left = ratio(totals.left_at_close.sum(axis=1), np.ones_like(totals.hours))
    return Outcome(
        trials.experiment.report(runs),
        tuple(trials.growing(runs).tolist()),
        None if trials.target is None else bool((margins >= -_CLOSE * errors).all()),
        (float(unserved[0]), float(unserved[1])),
        (float(left[0]), float(left[1])),
    )


@dataclass(frozen=True, repr=False, eq=False)
class Findings:
    """The fields of ``Plan``, which describes them."""

    scenario: Scenario
    on_time: float | None
    rule: PlainRule
    more_staff: tuple[int | None, ...]
    seed: int
    effort: float
    _outcome: Outcome
    _what_ifs: dict[str, Outcome]
    _profile: Profile | None

    @property
    def report(self) -> Report:
        return self._outcome.report

    @property
    def meets_target(self) -> bool | None:
        return self._outcome.meets_target

    @property
    def what_if(self) -> dict[str, Report]:
        return {key: outcome.report for key, outcome in self._what_ifs.items()}
