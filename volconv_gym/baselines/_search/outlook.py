"""Tune the outlook rule: find its level, climb by coarse steps, and then fit a bowl to the costs nearby."""

import math
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._outlook import OutlookRule
from volconv_gym.baselines._search.line import best_limit, highest_limit, stride, with_least_limits
from volconv_gym.baselines._search.simulated_selection import SimulatedSelection
from volconv_gym.baselines._search.tuner import Tuner
from volconv_gym.engine import RULE_OUTLOOK_HOURS
from volconv_gym.scenario import Scenario, batch_probabilities, loads, mean_hours

_MOST_MOVES = 6
# The search starts with most of a batch counted, and enough extra volunteers to clear a backlog in a quarter of a stay.
_FIRST_BATCH_SHARE, _FIRST_CLEARINGS_PER_STAY = 0.75, 4.0
# In steps. A rule that answers a backlog more strongly can keep fewer on site, so those two also move together.
_MOVES = np.array([(1, 0, 0), (0, 1, 0), (0, 0, 1), (-1, 0, 1)])
# Box and Behnken's design for a quadratic: the centre of a cube, and the midpoints of its edges.
_DESIGN = np.array([at for at in product((-1, 0, 1), repeat=3) if np.count_nonzero(at) in (0, 2)])
_CANDIDATES = np.array(list(product(np.linspace(-1, 1, 21), repeat=3)))


class OutlookPoint(NamedTuple):
    """A rule in terms that hardly affect one another's best value, and do not depend on the scenario's scale.

    Attributes:
        level: About the limit on y, for a batch of mean size and the work that is usually in service.
        batch_share: How much of the batch counts towards that limit.
        urgency: How often the workload's first factor is doubled.
    """

    level: float
    batch_share: float = _FIRST_BATCH_SHARE
    urgency: float = 0.0


def best_outlook_rule(tuner: Tuner) -> OutlookRule:
    scenario, selection = tuner.scenario, tuner.selection
    assert isinstance(selection, SimulatedSelection)  # no exact scenario shows the outlook
    point = OutlookPoint(best_limit(selection, lambda limit: _rule(scenario, OutlookPoint(limit)), scenario))
    steps = np.array(OutlookPoint(stride(int(point.level)), 0.25, 1.0))

    def moved(moves: Array) -> list[OutlookPoint]:
        return [OutlookPoint(*values) for values in (point + moves * steps).tolist()]

    def best(others: list[OutlookPoint]) -> OutlookPoint:
        by_rule = {_rule(scenario, one): one for one in (point, *others)}
        return by_rule[selection.best(list(by_rule))]

    for _ in range(_MOST_MOVES):
        previous, point = point, best(moved(np.vstack([_MOVES, -_MOVES])))
        if point == previous:
            break
    # Finer steps would drown in noise, which a fit averages out.
    costs = selection.mean_costs([_rule(scenario, one) for one in moved(_DESIGN)])
    fitted = _quadratic_terms(_CANDIDATES) @ np.linalg.lstsq(_quadratic_terms(_DESIGN), costs, rcond=None)[0]
    bottom = moved(_CANDIDATES)[fitted.argmin()]
    if selection.is_as_good(_rule(scenario, bottom), _rule(scenario, point), 1.0):
        point = bottom

    def at_level(levels: list[int]) -> OutlookRule:
        return _rule(scenario, point._replace(level=point.level - whole + levels[0]))

    whole = max(int(point.level), 0)
    return with_least_limits(selection, at_level, [whole], highest_limit(scenario))


def _quadratic_terms(points: Array) -> Array:
    factors = [np.ones(len(points)), *points.T]
    return np.column_stack([one * other for one, other in combinations_with_replacement(factors, 2)])


def _rule(scenario: Scenario, point: OutlookPoint) -> OutlookRule:
    stay = mean_hours(scenario.volunteers.stay)
    mean_batch = sum(size * share for size, share in enumerate(batch_probabilities(scenario), start=1))
    usual_work = sum(
        load / task.service_rate for task, load in zip(scenario.tasks, loads(scenario), strict=True)
    )
    per_batch, per_work = max(point.batch_share, 0), _FIRST_CLEARINGS_PER_STAY / stay * 2**point.urgency
    limit = point.level - 0.5 + per_batch * mean_batch - per_work * usual_work
    # The outlook is about this share of y. Four digits, so that a printed rule is the same rule.
    staying = math.exp(-RULE_OUTLOOK_HOURS / stay)
    return OutlookRule(scenario, *(float(f"{staying * value:.4g}") for value in (limit, per_batch, per_work)))
