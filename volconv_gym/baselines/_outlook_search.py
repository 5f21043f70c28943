"""Tune the outlook rule: find its level, then move its three numbers together by ever smaller steps."""

import math
from typing import NamedTuple

from volconv_gym.baselines._line_search import best_limit, stride
from volconv_gym.baselines._outlook import OutlookRule
from volconv_gym.baselines._selection import Selection
from volconv_gym.engine import RULE_OUTLOOK_HOURS
from volconv_gym.scenario import Scenario, batch_probabilities, loads, mean_hours

_MOST_MOVES = 4
# The search starts with half of a batch counted, and with enough extra volunteers to clear a backlog in a
# quarter of their stay.
_FIRST_BATCH_SHARE, _FIRST_CLEARINGS_PER_STAY = 0.75, 4.0


class Point(NamedTuple):
    """A rule in terms that hardly affect one another's best value, and do not depend on the scenario's scale.

    Attributes:
        level: About the limit on y, for a batch of mean size and the work that is usually in service.
        batch_share: How much of the batch counts towards that limit.
        urgency: How often the first weight of the workload is doubled.
    """

    level: float
    batch_share: float = _FIRST_BATCH_SHARE
    urgency: float = 0.0


def best_outlook_rule(scenario: Scenario, selection: Selection) -> OutlookRule:
    def best(points: list[Point], final: bool) -> Point:
        by_rule = {_rule(scenario, point): point for point in points}
        return by_rule[selection.best(list(by_rule), final)]

    level = best_limit(selection, lambda limit: _rule(scenario, Point(limit)), scenario)
    point = Point(level)
    for scale in (1.0, 0.5):
        for _ in range(_MOST_MOVES):
            previous, point = point, best([point, *_neighbours(point, scale, stride(level))], scale < 1)
            if point == previous:
                break
    return _rule(scenario, point)


def _neighbours(point: Point, scale: float, level_step: int) -> list[Point]:
    # A rule that answers a backlog more strongly can keep fewer on site, so those two also move together.
    moves = [(level_step, 0, 0), (0, 0.25, 0), (0, 0, 1), (-level_step, 0, 1)]
    return [
        Point(*(value + step * change for value, change in zip(point, move, strict=True)))
        for move in moves
        for step in (scale, -scale)
    ]


def _rule(scenario: Scenario, point: Point) -> OutlookRule:
    stay = mean_hours(scenario.volunteers.stay)
    mean_batch = sum(size * share for size, share in enumerate(batch_probabilities(scenario), start=1))
    usual_work = sum(load / task.service_rate for task, load in zip(scenario.tasks, loads(scenario), strict=True))
    per_batch, per_work = max(point.batch_share, 0), _FIRST_CLEARINGS_PER_STAY / stay * 2**point.urgency
    limit = point.level - 0.5 + per_batch * mean_batch - per_work * usual_work
    # The outlook is about this share of y. Four digits, so that a printed rule is the same rule.
    staying = math.exp(-RULE_OUTLOOK_HOURS / stay)
    return OutlookRule(scenario, *(float(f"{staying * value:.4g}") for value in (limit, per_batch, per_work)))
