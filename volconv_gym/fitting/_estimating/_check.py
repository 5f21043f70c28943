"""Simulate the fitted scenario on the recorded days, and set its waits beside the log's.

The recorded and the simulated log are measured by the same function, and their times are rounded to the same clock.
So only the model can make them differ.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from volconv_gym._support import Array
from volconv_gym._support.progress import tracked
from volconv_gym.baselines import admit_all
from volconv_gym.evaluation import trace
from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._estimating._customers import waits_of
from volconv_gym.fitting._estimating._days import Demand
from volconv_gym.fitting._estimating._disagreement import what_the_log_shows
from volconv_gym.fitting._estimating._estimate import Estimates
from volconv_gym.fitting._estimating._servers import HeadCount, Servers
from volconv_gym.fitting._estimating._stream import ratio_over_days
from volconv_gym.fitting._measured import Curve, Diagnostics
from volconv_gym.fitting._notes import DISAGREEMENT, MAJOR
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Log, OpeningHours, Records
from volconv_gym.scenario import Scenario, TaskCheck, WaitMeasures, Waits, steps, value_at, with_arrivals

# The check simulates about this many customers. It uses at most this many days, and runs each at most this many times.
_CUSTOMERS, _MOST_DAYS, _MOST_RUNS = 400_000, 400, 100
_FALSE_ALARM_RATE = 0.05


def check_waits(
    scenario: Scenario, records: Records, estimates: Estimates, diagnostics: Diagnostics
) -> list[TaskCheck]:
    """A check for each task that has waits in the log."""
    log, servers, demand = records.log, estimates.servers, estimates.demand
    if log is None or demand is None or not records.has_waits:
        return []
    days = demand.days if servers is None else np.intersect1d(demand.days, servers.days)
    if not len(days):
        return []
    if servers is None:
        diagnostics.notes.add(
            "The records do not show how many volunteers were at work, so the check assumes that all who "
            "came were admitted.",
            0.05,
        )
    counts = demand.counts
    chosen = days[np.unique(np.linspace(0, len(days) - 1, _MOST_DAYS).round().astype(int))]
    runs = int(np.clip(_CUSTOMERS / (counts.mean() * len(days)), 1, _MOST_RUNS))
    # Where single days are huge, even one run of each would be too much.
    stride = max(int(counts.mean() * len(chosen) / (4 * _CUSTOMERS)), 1)
    chosen = chosen[::stride]
    tick, parts = clock_tick(log.came), []
    _warn_of_coarse_clock(scenario, tick, diagnostics)
    with tracked("Checking the fit", len(chosen), "days") as advance:
        for at, day in enumerate(chosen):
            as_it_was = _on_that_day(scenario, day, records, estimates, demand)
            parts.append(_simulated_log(as_it_was, runs, at, tick))
            advance(at + 1)
    recorded = log.where(np.isin(log.day, days))
    recorded, modelled = replace(recorded, day=np.searchsorted(days, recorded.day)), Log.joined(parts)
    if np.isnan(recorded.left[recorded.gave_up]).sum() > recorded.gave_up.sum() / 2:
        modelled = replace(modelled, left=np.where(modelled.gave_up, np.nan, modelled.left))
    return list(
        _compare(scenario, recorded, len(days), modelled, runs * len(chosen), records, servers, diagnostics)
    )


def _warn_of_coarse_clock(scenario: Scenario, tick: float, diagnostics: Diagnostics) -> None:
    targets = [HOUR * task.target_wait for task in scenario.tasks if task.target_wait]
    if targets and tick > min(targets) / 3:
        diagnostics.notes.add(
            f"The log's times go in steps of {tick / MINUTE:g} min, which is too coarse to measure a wait "
            f"of {min(targets) / MINUTE:g} min. The check rounds the model's times in the same way, so its "
            "shares on time differ from those of a plan.",
            1.5 * MAJOR,
        )


def _on_that_day(
    scenario: Scenario, day: float, records: Records, estimates: Estimates, demand: Demand
) -> Scenario:
    """The scenario for one recorded day: its staff are the day's own servers, and its demand follows the day's
    count. If the day was watched only in part, customers come only then.

    The demand must be the day's own, because a door that admits more on busy days would look far worse against
    another day's.
    """
    horizon, servers = scenario.horizon or 24.0, estimates.servers
    changes: dict[str, Any] = {"horizon": horizon}
    at = np.searchsorted(demand.days, day)
    factor = 1.0
    if scenario.day_variation:
        # The posterior of the day's factor, given its count, is a gamma distribution too.
        prior = scenario.day_variation**-2
        count, expected = np.array([demand.counts[at], demand.usual[at]]) / demand.dispersion
        factor = (prior + count) / (prior + expected)
        changes["day_variation"] = (prior + count) ** -0.5
    levels = {name: np.interp(day, stream.days, stream.levels) for name, stream in estimates.streams.items()}
    scenario = with_arrivals(scenario, [factor * levels.get(task.name, 1.0) for task in scenario.tasks])
    data = scenario.to_dict() | changes
    if records.is_partial:
        start, end = records.watched["customers"][np.searchsorted(records.days["customers"], day)] / HOUR
        for task, table in zip(scenario.tasks, data["tasks"], strict=True):
            table["arrival_rate"] = _only_between(start, end, task.arrival_rate)
            table.pop("waiting_at_opening", None)
    if servers is not None:
        data["volunteers"] = {"arrival_rate": 0}
        tables_with_staff = data["tasks"] if scenario.assigned else [data]
        for table, present in zip(tables_with_staff, servers.by_crew, strict=True):
            table["staff"] = _timetable(present, day * DAY + records.hours.opens, horizon)
    return Scenario(**data)


def _only_between(start: float, end: float, rate: Any) -> dict[str, list[float]]:
    """An ``arrival_rate`` table that is 0 outside these hours from opening."""
    hours = sorted({*steps(rate), start, end})
    return {
        "from_hour": hours,
        "rate": [value_at(rate, hour) if start <= hour < end else 0 for hour in hours],
    }


def _timetable(present: HeadCount, opening: float, horizon: float) -> dict[str, list[float]]:
    """The head count as a ``staff`` table. A long day takes steps of two minutes, to stay within 1,000 changes."""
    step = MINUTE if horizon <= 16 else 2 * MINUTE
    seconds = np.arange(0, horizon * HOUR, step)
    counts = present.at(opening + seconds + step / 2)
    changes = np.diff(counts, prepend=-1) != 0
    return {"from_hour": (seconds[changes] / HOUR).tolist(), "count": counts[changes].tolist()}


def _simulated_log(scenario: Scenario, runs: int, seed: int, tick: float) -> Log:
    """A log of simulated days. Each run is one day, and its times count from opening."""
    horizon = scenario.horizon or 0.0
    _, _, customers, run = trace(admit_all(scenario), scenario, runs, horizon, seed)
    came, started, left = (
        np.floor(customers[name] * HOUR / tick + 1e-9) * tick for name in ("arrived", "started", "since")
    )
    closing = np.full(len(run), horizon * HOUR)
    gave_up = np.isnan(started) & (customers["since"] < horizon)
    left = np.where(np.isnan(started) & ~gave_up, closing, left)
    task = customers["task"].astype(int)
    return Log("customers", run, seed * runs + run, came, closing, came, started, left, task, gave_up)


def _compare(
    scenario: Scenario,
    recorded: Log,
    days: int,
    modelled: Log,
    runs: int,
    records: Records,
    servers: Servers | None,
    diagnostics: Diagnostics,
) -> Iterator[TaskCheck]:
    # This is Bonferroni's correction, so that many tasks raise no more false alarms than one.
    standard_errors = ndtri(1 - _FALSE_ALARM_RATE / 2 / len(scenario.tasks))
    curves, timed = [], [log.where(~np.isnan(waits_of(log))) for log in (recorded, modelled)]
    for at, task in enumerate(scenario.tasks):
        real, model = (log.where(log.task == at) for log in timed)
        if not (len(real) and len(model)):
            continue
        of_model = _measures(model, runs, task.target_wait)
        # A few days can look more alike than they are, so the records' error is at least what the model implies.
        of_records = {
            name: (value, max(error, of_model[name][1] * np.sqrt(runs / days)))
            for name, (value, error) in _measures(real, days, task.target_wait).items()
        }
        by_hour = _waits_by_hour(task.name, real, model, records.hours)
        curves.append(by_hour)
        check = TaskCheck.judged(task.name, _waits(of_records), _waits(of_model), standard_errors)
        if check.agrees is False:
            diagnostics.notes.add(
                what_the_log_shows(check, by_hour, scenario, records, servers), DISAGREEMENT
            )
        yield check
    diagnostics.curves[:0] = curves


def _measures(log: Log, days: int, target_wait: float | None) -> dict[str, tuple[float, float]]:
    """The measures of waiting by name, each with its standard error over days."""
    waits = waits_of(log)
    values = {"waiting_time": waits / HOUR, "gave_up_share": log.gave_up}
    if target_wait is not None:
        values["on_time"] = (log.started < log.closing) & (waits <= round(target_wait * HOUR, 3))
    everyone = np.bincount(log.day, minlength=days)
    return {
        name: ratio_over_days(np.bincount(log.day, each, days), everyone, 0.0)
        for name, each in values.items()
    }


def _waits(measures: dict[str, tuple[float, float]]) -> Waits:
    values, errors = (
        {name: round(float(pair[part]), 6) for name, pair in measures.items()} for part in (0, 1)
    )
    return Waits(**values, stderr=WaitMeasures(**errors))


def _waits_by_hour(name: str, real: Log, model: Log, hours: OpeningHours) -> Curve:
    def means(log: Log) -> Array:
        hour = np.searchsorted(hours.edges[1:-1], log.time, "right")
        totals, counts = (
            np.bincount(hour, each, len(hours.edges) - 1) for each in (waits_of(log) / MINUTE, None)
        )
        return np.asarray(totals / np.maximum(counts, 1))

    return Curve(f"Waits: {name}", "mean wait, minutes", hours.edges / HOUR, means(real), means(model))
