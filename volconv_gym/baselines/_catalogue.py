"""The table of baselines, from which ``compare``, ``tune``, the command and the stored rules all read."""

from collections.abc import Callable
from typing import Any, NamedTuple

from volconv_gym.baselines._assigning import CrewTargets, LargestDemand
from volconv_gym.baselines._outlook import NEEDS_OF_OUTLOOK, OutlookRule
from volconv_gym.baselines._schedule import Schedule
from volconv_gym.baselines._search.crews import best_demand_limit, best_targets
from volconv_gym.baselines._search.outlook import best_outlook_rule
from volconv_gym.baselines._search.per_period import tune_per_period
from volconv_gym.baselines._search.schedule import best_crowd_schedule, best_schedule
from volconv_gym.baselines._search.tuner import Tuner
from volconv_gym.baselines._threshold import Threshold, admit_all, stability_rule
from volconv_gym.scenario import Trait


class Baseline(NamedTuple):
    """One kind of row in a comparison.

    Attributes:
        name: The label of its row.
        needs: The traits of the scenarios that it suits.
        make: Makes its policy. ``compare`` makes the optimum and the shipped agents itself.
        rounds: About how many rounds of selection that takes, at least 1. It paces the progress bar, and quick rows
            are made first.
        rule: For a family that ``tune`` searches, the class of its rules.
        is_main: Whether a comparison on all presets shows it.
        is_expensive: Whether it tries hundreds of rules, too many if each costs a whole day's integration.
        seeks_least_cost: Whether its policy is chosen for the scenario's costs.
    """

    name: str
    needs: tuple[Trait, ...] = ()
    make: Callable[[Tuner], Any] | None = None
    rounds: int = 1
    rule: Any = None
    is_main: bool = True
    is_expensive: bool = False
    seeks_least_cost: bool = True


def _thresholds(family: str) -> Callable[[Tuner], Threshold]:
    return lambda tuner: tuner.thresholds.best(family)


def _per_period(tuner: Tuner) -> Any:
    return tune_per_period(tuner.scenario, **tuner.tuning._asdict())


# By key, in the order of a comparison's rows.
BASELINES = {
    "optimal": Baseline("optimal", ("exact",)),
    "shipped": Baseline("shipped agents", rounds=100, seeks_least_cost=False),
    "index": Baseline(
        "index policy", ("assigned", "no stock", "exact", "volunteers"), lambda tuner: tuner.bound.policy, 2
    ),
    "targets": Baseline("best crew targets", ("assigned",), best_targets, 30, CrewTargets),
    "demand": Baseline(
        "best largest demand", ("assigned",), best_demand_limit, 8, LargestDemand, is_main=False
    ),
    "schedule": Baseline("best schedule", ("shared", "day"), best_schedule, 45, Schedule),
    "crowd": Baseline(
        "best crowd schedule",
        ("shared", "day"),
        best_crowd_schedule,
        90,
        Schedule,
        is_main=False,
        is_expensive=True,
    ),
    "single": Baseline("best single threshold", ("shared",), _thresholds("single"), 8, Threshold),
    "two": Baseline(
        "best two thresholds",
        ("shared",),
        _thresholds("two"),
        14,
        Threshold,
        is_main=False,
        is_expensive=True,
    ),
    "batch": Baseline(
        "best with ceilings", ("shared",), _thresholds("batch"), 20, Threshold, is_expensive=True
    ),
    "outlook": Baseline("best outlook rule", NEEDS_OF_OUTLOOK, best_outlook_rule, 21, OutlookRule),
    "per_period": Baseline("threshold per period", ("shared", "day"), _per_period, 60, is_main=False),
    "stability": Baseline(
        "stability rule",
        ("shared", "steady", "volunteers"),
        lambda tuner: stability_rule(tuner.scenario),
        is_main=False,
        seeks_least_cost=False,
    ),
    "admit_all": Baseline(
        "admit all", (), lambda tuner: admit_all(tuner.scenario), is_main=False, seeks_least_cost=False
    ),
}
FAMILIES = tuple(key for key, baseline in BASELINES.items() if baseline.rule)
