"""Test whether a rule meets the target. The winner of a search was partly lucky, so the test has its own seeds."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array
from volconv_gym.baselines import Rule
from volconv_gym.evaluation import Runs, join_runs
from volconv_gym.planning._search._simulator import CONFIRM_SEEDS, Simulator, ratio_of_means

# The confidence levels at which a confirmation passes early, passes at its end, and fails early.
_PASS_EARLY, _PASS_AT_END, _FAIL_EARLY = 0.9999, 0.975, 0.95
# A test ends once its errors are within this factor of what all of its seeds would give.
_PRECISE_ENOUGH = 1.15


def confirms(
    simulator: Simulator, rule: Rule, tasks: Sequence[int] | slice = slice(None), similar: Runs | None = None
) -> bool:
    """Whether these tasks meet the target beyond sampling error, by a sequential test that doubles its runs.

    Args:
        similar: Many runs of a similar rule on the seeds for confirming. The test then has as many seeds. It uses
            far fewer, since the difference between the two rules varies much less than either rule does.
    """
    most = simulator.size if similar is None else len(similar.counts)
    seeds = simulator.seeds(CONFIRM_SEEDS, most / simulator.size)
    count = max(math.ceil(most / 16), 4 * simulator.experiment.runs_per_sample)
    (runs,) = simulator.run([rule], seeds[:count])
    while True:
        _, margins, errors = simulator.score(runs)
        least_errors = errors * math.sqrt(count / most)
        if similar is not None:
            margins, errors = _without_luck(runs, similar, margins, errors)
        margins, errors, least_errors = margins[tasks], errors[tasks], least_errors[tasks]
        t_to_pass, t_at_end, t_to_fail = stdtrit(count - 1, [_PASS_EARLY, _PASS_AT_END, _FAIL_EARLY])
        if (errors <= _PRECISE_ENOUGH * least_errors).all():
            return bool((margins >= t_at_end * errors).all())
        if (margins >= t_to_pass * errors).all():
            return True
        if (margins + t_to_fail * errors < 2 * least_errors).any():
            return False
        runs = join_runs([runs, *simulator.run([rule], seeds[count : 2 * count])])
        count = len(runs.counts)


def _without_luck(runs: Runs, similar: Runs, margins: Array, errors: Array) -> tuple[Array, Array]:
    """The margins of a few runs and their errors, less the luck that the similar rule had on the same seeds.

    With n of the N seeds, the variance is that of the rule ÷ N, plus that of the difference × (1/n − 1/N). A task
    keeps its own estimate if that is the more precise.
    """
    count, share_run = len(runs.counts), len(runs.counts) / len(similar.counts)
    on_time, arrived = similar.totals.on_time, similar.totals.arrived
    luck = ratio_of_means(on_time[:count], arrived[:count])[0] - ratio_of_means(on_time, arrived)[0]
    # Every rule meets the same customers, so both shares have the same denominator.
    _, difference_errors = ratio_of_means(runs.totals.on_time - on_time[:count], arrived[:count])
    paired_errors = np.sqrt(share_run * errors**2 + (1 - share_run) * difference_errors**2)
    helps = paired_errors < errors
    return np.where(helps, margins - luck, margins), np.where(helps, paired_errors, errors)
