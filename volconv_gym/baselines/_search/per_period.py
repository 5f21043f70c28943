"""The paper's suggestion for a changing day (section 4.1): treat each period as a steady state."""

from dataclasses import replace
from typing import Any

from volconv_gym._support import non_negative
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._schedule import PerPeriod
from volconv_gym.baselines._search.tuner import Method, Tuner, Tuning
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.scenario import (
    Period,
    Scenario,
    ScenarioLike,
    is_overloaded,
    load_scenario,
    periods,
    require,
)

# A steady state only approximates its period, so a precise limit for it would be wasted.
_EFFORT_SHARE = 1 / 32


def tune_per_period(
    scenario: ScenarioLike,
    *,
    method: Method = "auto",
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> PerPeriod:
    """For each period of constant rates, the single threshold that would be best if that period never ended.

    A period whose uncapped queues no policy could carry admits everyone. The steady states have average
    rates and no breaks, and never run out of items. The arguments are ``tune``'s.
    """
    scenario = load_scenario(scenario)
    require(scenario, "shared", "day", by="a threshold per period", otherwise="use tune")
    tuning = Tuning(method, seed, non_negative("effort", effort) * _EFFORT_SHARE, jobs, False)
    day, rules = periods(scenario), []
    with tracked(f"Tuning each period of {scenario.name}", len(day), "periods", progress) as advance:
        for period in day:
            if not period.batch_rate:
                rules.append(Threshold(scenario, 0))
            elif is_overloaded(steady := _steady_state(scenario, period)):
                rules.append(Threshold(scenario, None))
            else:
                rules.append(replace(Tuner(steady, tuning).thresholds.best("single"), scenario=scenario))
            advance(len(rules))
    return PerPeriod([period.start for period in day], rules)


def _steady_state(scenario: Scenario, period: Period) -> Scenario:
    data: dict[str, Any] = scenario.to_dict()
    data |= dict.fromkeys(("horizon", "opens", "day_variation", "breaks", "stock"))
    data["staff"] = period.staff[0] or None
    data["volunteers"].update(arrival_rate=period.batch_rate, day_variation=None)
    for task, rate in zip(data["tasks"], period.arrival_rates, strict=True):
        task.update(arrival_rate=rate, closing_cost=0, target_wait=None, waiting_at_opening=None)
        task.update(makes=None, usable=None, uses=None)
    return Scenario(**data)
