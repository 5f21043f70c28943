"""Rules that change with the hour."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from volconv_gym._support import Array, InputError, non_negative, warn, whole_number
from volconv_gym.baselines._rule import Rule
from volconv_gym.baselines._threshold import Threshold
from volconv_gym.engine import NO_CAP, CompiledPolicy, ObservationLayout
from volconv_gym.evaluation import Policy
from volconv_gym.scenario import ScenarioLike, load_scenario, periods, require, since_opening, time_label

_LOWEST_LIMIT = -1_000_000


class _ByHour(Policy):
    """Follows the threshold ``rules[k]`` from the hour ``from_hour[k]``."""

    from_hour: Sequence[float]
    rules: Sequence[Threshold]

    @property
    def _layout(self) -> ObservationLayout:
        return self.rules[0]._layout._replace(hour=True)

    def _in_force(self, rows: Array) -> Array:
        """For each observation, the index of its rule."""
        hours = rows[:, -1].astype(np.float32)
        return np.maximum(np.searchsorted(np.array(self.from_hour, np.float32), hours, "right") - 1, 0)

    def _compiled(self) -> CompiledPolicy:
        parts = [rule._compiled() for rule in self.rules]
        thresholds = np.concatenate([part.parameters for part in parts], dtype=parts[0].parameters.dtype)
        thresholds["from_hour"] = self.from_hour
        return parts[0]._replace(parameters=thresholds)

    def _change_hours(self) -> Sequence[float]:
        return self.from_hour


class PerPeriod(_ByHour):
    """Follows the threshold ``rules[k]`` from the hour ``from_hour[k]``."""

    def __init__(self, from_hour: list[float], rules: list[Threshold]) -> None:
        self.from_hour, self.rules = tuple(from_hour), tuple(rules)

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        in_force, admits = self._in_force(rows), np.zeros(len(rows), bool)
        for index in np.flatnonzero(np.bincount(in_force)).tolist():
            admits[in_force == index] = self.rules[index].predict(rows[in_force == index])[0]
        return admits

    def __str__(self) -> str:
        times = (time_label(load_scenario(self.rules[0].scenario), hour) for hour in self.from_hour)
        return ". ".join(f"From {time}, {rule}" for time, rule in zip(times, self.rules, strict=True))


@dataclass(frozen=True, repr=False)
class Schedule(_ByHour, Rule):
    """A limit by hour: from ``from_hour[k]``, admit a batch if fewer than ``limit[k]`` are on site.

    With ``one_more_per``, the limit also follows the crowd: it is ``limit[k] + customers // one_more_per``, where
    the customers are all who wait or are in service.

    Attributes:
        scenario: One with a horizon.
        from_hour: Hours since opening; they start at 0 and increase. If the scenario ``opens``, also clock times.
        limit: One for each hour. ``None`` is no limit. With ``one_more_per``, a limit may be negative.
        one_more_per: How many more customers raise the limit by one.
        counts_loads: Whether loads of donations count as customers.
        rules: For each hour, the ``Threshold`` that is in force while no customer is there.
    """

    scenario: ScenarioLike
    from_hour: Sequence[Any]
    limit: Sequence[int | None]
    one_more_per: int | None = None
    counts_loads: bool = True

    def __post_init__(self) -> None:
        scenario = load_scenario(self.scenario)
        require(scenario, "day", by="a schedule", otherwise="use Threshold")
        if np.ndim(np.array(self.limit, object)) != 1 or np.shape(self.from_hour) != (len(self.limit),):
            raise InputError(
                "from_hour and limit must be lists of one length, as in from_hour=[0, 3], limit=[5, 12]; "
                f"got {self.from_hour!r} and {self.limit!r}"
            )
        hours = tuple(
            non_negative("from_hour", hour)
            for hour in since_opening(self.from_hour, scenario.opens, scenario.horizon)
        )
        if hours[:1] != (0,) or any(earlier >= later for earlier, later in pairwise(hours)):
            raise InputError(f"from_hour must start at 0 and increase; got {list(hours)}")
        if late := [hour for hour in hours if hour >= periods(scenario)[-1].end]:
            warn([f"from_hour: any limit from hour {late[0]:g} on is never used. Hours count from opening."])
        lowest = 0
        if self.one_more_per is not None:
            self._settle(one_more_per=whole_number("one_more_per", self.one_more_per, 1))
            lowest = _LOWEST_LIMIT
        limits = tuple(None if one is None else whole_number("limit", one, lowest) for one in self.limit)
        rules = tuple(Threshold(scenario, None if limit is None else max(limit, 0)) for limit in limits)
        self._settle(scenario=scenario, from_hour=hours, limit=limits, rules=rules)

    def _compiled(self) -> CompiledPolicy:
        policy = super()._compiled()
        if self.one_more_per is not None:
            policy.parameters["one_more_per"] = min(self.one_more_per, NO_CAP)
            policy.parameters["skips_loads"] = not self.counts_loads
            for thresholds, limit in zip(policy.parameters, self.limit, strict=True):
                if limit is not None and limit < 0:
                    thresholds["limit"] = limit
        return policy

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        layout = self._layout
        limits = np.array([np.inf if limit is None else limit for limit in self.limit], float)[
            self._in_force(rows)
        ]
        if self.one_more_per is not None:
            tasks = load_scenario(self.scenario).tasks
            counted = [at for at, task in enumerate(tasks) if self.counts_loads or not task.makes]
            limits += rows[:, counted].sum(axis=1) // self.one_more_per
        return np.asarray(rows[:, layout.volunteers] < limits)

    def __str__(self) -> str:
        scenario = load_scenario(self.scenario)
        limits = ", ".join("any" if limit is None else str(limit) for limit in self.limit)
        if scenario.opens is None:
            times = "hour " + ", ".join(f"{hour:g}" for hour in self.from_hour)
        else:
            times = ", ".join(time_label(scenario, hour) for hour in self.from_hour)
        if self.one_more_per is None:
            return f"admit if y < {limits}; from {times}"
        customers = "customer" if self.one_more_per == 1 else f"{self.one_more_per} customers"
        loads = "" if self.counts_loads else ", not counting loads"
        return f"admit if y < {limits}; from {times}; and one more for every {customers}{loads}"
