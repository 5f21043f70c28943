"""A plan's numbers, names and hours as text. Each simulated figure has its standard error."""

import datetime
import math
from collections.abc import Iterable, Sequence

from volconv_gym.scenario import Scenario, clock_label

LONGEST_NAME = 24


def short_name(scenario: Scenario, task: int) -> str:
    """A task's name. A long one is shortened and numbered, as in the table of tasks, so that no two look alike."""
    name = scenario.tasks[task].name
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 5].rstrip()}… ({task + 1})"


def who_comes(scenario: Scenario, tasks: Iterable[int] | None = None) -> str:
    """What comes for these tasks, or for any: "customers", "loads", or "customers and loads"."""
    chosen = scenario.tasks if tasks is None else [scenario.tasks[at] for at in tasks]
    return " and ".join(sorted({"loads" if task.makes else "customers" for task in chosen}))


def those_who(scenario: Scenario, tasks: Iterable[int] | None = None) -> str:
    """The same, ready for a verb: "customers who", or "loads that"."""
    noun = who_comes(scenario, tasks)
    return f"{noun} who" if noun == "customers" else f"{noun} that"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def long_date(date: datetime.date) -> str:
    return f"{date:%A} {date.day} {date:%B %Y}"


def period_of_counts(scenario: Scenario) -> str:
    """The words after a number that was counted over the horizon, or over one hour if there is none."""
    if scenario.horizon is None:
        return "an hour"
    return "a day" if scenario.horizon <= 24 else "in all"


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def duration(hours: float) -> str:
    if hours >= 2:
        return f"{hours:,.3g} h"
    if 0 < 60 * hours < 1:
        return f"{3600 * hours:.3g} s"
    return f"{60 * hours:.3g} min"


def target_percent(share: float) -> str:
    return f"{100 * share:g}%"


def amount(value: float, error: float, gap: str = "\n", unit: str = "") -> str:
    """A value and its error, to one decimal. The error is rounded up, so that it never looks like 0."""
    if error > 0:
        return f"{value:,.1f}{unit}{gap}± {math.ceil(10 * error) / 10:,.1f}"
    return f"{value:,.1f}{unit}"


def percent(share: float, error: float, gap: str = "\n") -> str:
    return amount(100 * share, 100 * error, gap, "%")


def span(scenario: Scenario, start: float, end: float) -> str:
    """A stretch of the day, as in "09:00–10:30" or "hours 0–1.5"."""
    if scenario.opens is None:
        return f"hours {start:.4g}–{end:.4g}"
    times = [clock_label(scenario, hour) for hour in (start, end)]
    if (scenario.horizon or 0.0) <= 24:
        return "–".join(times)
    first, last = (int(scenario.opens + hour) // 24 + 1 for hour in (start, end))
    if first == last:
        return f"day {first}, {'–'.join(times)}"
    return f"day {first}, {times[0]} to day {last}, {times[1]}"
