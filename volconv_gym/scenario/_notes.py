"""Notes on a scenario that is valid, but probably not what was meant."""

import math

from volconv_gym.scenario._derived import can_explode, clock_label
from volconv_gym.scenario._model import Scenario, timetables
from volconv_gym.scenario._patience import as_written
from volconv_gym.scenario._piecewise import steps
from volconv_gym.scenario._stays import Stay, mean_hours
from volconv_gym.scenario._time import WrittenWithUnit

# A mean stay or patience above this many hours, on a day that is shorter still, was probably given in minutes.
_LONGEST_LIKELY_HOURS = 12
_LATEST_END_OF_LUNCH = 16


def scenario_notes(scenario: Scenario) -> list[str]:
    """What a scenario says, but its author is unlikely to mean."""
    return [
        *_unused_rate_notes(scenario),
        *_unused_break_notes(scenario),
        *_long_break_notes(scenario),
        *_cost_notes(scenario),
        *_empty_shelf_notes(scenario),
        *_minutes_notes(scenario),
    ]


def costs_anything(scenario: Scenario) -> bool:
    """Whether any of its costs can ever be paid."""
    volunteers = scenario.volunteers
    costs = [volunteers.holding_cost, volunteers.idle_cost, volunteers.rejection_cost]
    if scenario.stock:
        costs.append(scenario.stock.holding_cost)
    for task, never_loses in zip(scenario.tasks, can_explode(scenario), strict=True):
        costs += [
            task.holding_cost,
            task.waiting_cost,
            task.closing_cost,
            0 if never_loses else task.lost_cost,
        ]
    return any(costs)


def _cost_notes(scenario: Scenario) -> list[str]:
    # A target is reason enough to plan by.
    if costs_anything(scenario) or any(task.target_wait is not None for task in scenario.tasks):
        return []
    return [
        "Nothing in this scenario costs anything, so all policies cost the same and none is the best. "
        "Set costs, such as a task's waiting_cost and volunteers.idle_cost."
    ]


def _empty_shelf_notes(scenario: Scenario) -> list[str]:
    if scenario.stock is None or any(task.makes for task in scenario.tasks):
        return []
    return [
        f"Nobody can be served at {task.name!r}, because there are too few items at opening and no task makes "
        "more. Set stock.at_opening."
        for task in scenario.tasks
        if (task.uses or 0) > scenario.stock.at_opening
    ]


def _minutes_notes(scenario: Scenario) -> list[str]:
    volunteers, horizon = scenario.volunteers, scenario.horizon or math.inf
    long_ones = {f"volunteers.{key}": getattr(volunteers, key) for key in ("stay", "batch_stay")}
    short_ones = {"volunteers.briefing": volunteers.briefing}
    for task in scenario.tasks:
        long_ones |= {
            f"tasks.{task.name}.stay": task.stay,
            f"tasks.{task.name}.patience": as_written(task.patience),
        }
        short_ones |= {f"tasks.{task.name}.{key}": getattr(task, key) for key in ("work", "target_wait")}
    longest = dict.fromkeys(long_ones, max(horizon, _LONGEST_LIKELY_HOURS)) | dict.fromkeys(
        short_ones, horizon / 2
    )
    longest["volunteers.briefing"] = min(horizon / 2, mean_hours(volunteers.stay))
    means = {
        field: mean_hours(given) if isinstance(given, Stay) else given
        for field, given in (long_ones | short_ones).items()
        if given and not _has_unit(given)
    }
    beside = f"and the day has only {horizon:g}" if horizon < math.inf else "which is longer than a stay"
    return [
        f"{field}: the mean is {mean:g} hours, {beside}. Was that minutes? A number without a unit is read "
        f'as hours; for {mean:g} minutes, write "{mean:g} min".'
        for field, mean in means.items()
        if mean > longest[field]
    ]


def _has_unit(given: Stay | float) -> bool:
    durations = (given.hours or [given.mean]) if isinstance(given, Stay) else [given]
    return all(isinstance(hours, WrittenWithUnit) for hours in durations)


def _unused_break_notes(scenario: Scenario) -> list[str]:
    return [
        f"breaks: the break from hour {start:g} is never used, because the horizon is {scenario.horizon:g}. "
        'A number counts hours from opening; write a clock time in quotes, as in "12:30".'
        for start, _ in scenario.breaks or ()
        if start >= (scenario.horizon or math.inf)
    ]


def _long_break_notes(scenario: Scenario) -> list[str]:
    """For a lunch break whose end, such as "1:00", could only be read as a time of the night."""
    if scenario.opens is None:
        return []
    return [
        f"breaks: the break from {clock_label(scenario, start)} lasts {end - start:g} hours, until "
        f'{clock_label(scenario, end)}. If it ends in the afternoon, write "{clock_label(scenario, end - 12)}".'
        for start, end in scenario.breaks or ()
        if end - start > 12 and 13 <= scenario.opens + end - 12 <= _LATEST_END_OF_LUNCH
    ]


def _unused_rate_notes(scenario: Scenario) -> list[str]:
    notes, horizon = [], scenario.horizon or math.inf
    for field, timetable in timetables(scenario).items():
        # A value of 0 from the horizon on only says that the day is over.
        changes = steps(timetable).items()
        if late := [
            f"{hour:g}" for hour, value in changes if hour >= horizon and (hour, value) != (horizon, 0)
        ]:
            notes.append(
                f"{field}: the values from hour {' and '.join(late)} are "
                f"never used, because the horizon is {horizon:g}. Hours count from opening, not by the clock."
            )
    return notes
