"""What a plan takes for granted, in sentences that a manager can check against the centre."""

from collections import defaultdict
from itertools import groupby

import numpy as np

from volconv_gym.planning._sheet._formats import (
    counted,
    duration,
    listed,
    period_of_counts,
    short_name,
    span,
    who_comes,
)
from volconv_gym.scenario import (
    Scenario,
    Stay,
    batch_probabilities,
    crews,
    has,
    items_made,
    items_used,
    mean_bunches,
    mean_hours,
    periods,
)

_MOST_TASKS_DESCRIBED, _MOST_BREAKS_LISTED = 3, 4

_MOST_SHIFTS = 4


def assumptions(scenario: Scenario) -> list[str]:
    """One short paragraph each on the customers, any stock, the days, the volunteers and the work."""
    paragraphs = (describe(scenario) for describe in (_customers, _stock, _days, _volunteers, _work))
    return [paragraph for paragraph in paragraphs if paragraph]


def _mean_arrivals(scenario: Scenario) -> tuple[list[float], float]:
    """The mean numbers of each task's customers and of batches: over the horizon, or in one hour if there is none."""
    day = [(period.end - period.start if scenario.horizon else 1.0, period) for period in periods(scenario)]
    customers = [
        (task.waiting_at_opening or 0.0) + sum(hours * period.arrival_rates[at] for hours, period in day)
        for at, task in enumerate(scenario.tasks)
    ]
    return customers, sum(hours * period.batch_rate for hours, period in day)


def _about(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def _roughly(hours: float) -> str:
    """A duration to two digits, since the third digit of a fitted number is noise."""
    per_hour = 1 if hours >= 2 else 60
    return duration(float(f"{hours * per_hour:.2g}") / per_hour)


def _customers(scenario: Scenario) -> str:
    counts, tasks = _mean_arrivals(scenario)[0], range(len(scenario.tasks))
    if len(tasks) <= _MOST_TASKS_DESCRIBED:
        return " ".join(_task(scenario, at, counts[at]) for at in tasks)
    bunches = [bunch for bunch in mean_bunches(scenario) if bunch > 1]
    if bunches:
        how = f"For {len(bunches)} of the tasks they come in bunches, of up to {_about(max(bunches))} on average."
    else:
        how = "They come one by one."
    return (
        f"About {_about(sum(counts))} {who_comes(scenario)} come {period_of_counts(scenario)}, for {len(tasks)} "
        f"tasks. {how}"
    )


def _task(scenario: Scenario, at: int, count: float) -> str:
    task, bunch = scenario.tasks[at], mean_bunches(scenario)[at]
    how = f"in bunches of {_about(bunch)} on average" if bunch > 1 else "one by one"
    coming = (
        f"About {_about(count)} {who_comes(scenario, [at])} {period_of_counts(scenario)} come for "
        f"{short_name(scenario, at)}, {how}."
    )
    work = f"Each takes about {_roughly(1 / task.service_rate)}"
    patience = mean_hours(task.patience) if isinstance(task.patience, Stay) else task.patience
    if task.makes:
        items = counted(task.makes, "item")
        gain = f"{task.usable:.0%} of them give {items} each" if (task.usable or 1) < 1 else f"gives {items}"
        loss = f" A load that waits is lost after {_roughly(patience)} on average." if patience else ""
        return f"{coming} {work}, and {gain}.{loss}"
    if task.uses:
        work += f" and needs {counted(task.uses, 'item')}"
    leaving = f"give up after {_roughly(patience)} on average" if patience else "never give up"
    return f"{coming} {work}, and those who wait {leaving}."


def _stock(scenario: Scenario) -> str:
    if scenario.stock is None:
        return ""
    sentences = []
    if scenario.horizon:
        sentences.append(f"The shelf has {counted(scenario.stock.at_opening, 'item')} at opening.")
    if scenario.stock.max_items:
        sentences.append(
            f"There is room for {counted(scenario.stock.max_items, 'item')}; more are thrown away."
        )
    return " ".join([*sentences, supply_and_need(scenario)])


def supply_and_need(scenario: Scenario) -> str:
    """A sentence on the items that the loads hold, and those that the customers need."""
    counts, period = _mean_arrivals(scenario)[0], period_of_counts(scenario)
    made, used = (float(np.dot(counts, items(scenario))) for items in (items_made, items_used))
    if not used:
        return f"If all are sorted, the loads give about {_about(made)} items {period}."
    supply = f"the loads give about {_about(made)} if all are sorted" if made else "no more come in"
    return f"Customers need about {_about(used)} items {period}, and {supply}."


def _days(scenario: Scenario) -> str:
    if scenario.horizon is None:
        return "The centre never closes, and every hour is as busy as any other."
    if scenario.day_variation:
        sentences = [f"A day's demand typically differs from the average by {scenario.day_variation:.0%}."]
        if any(task.makes for task in scenario.tasks):
            sentences.append("The number of loads rises and falls with it.")
    else:
        sentences = ["Every day has the same expected demand, with no busy or quiet days."]
    waiting: dict[str, float] = defaultdict(float)
    for at, task in enumerate(scenario.tasks):
        waiting[who_comes(scenario, [at])] += task.waiting_at_opening or 0.0
    if lines := [f"{_about(count)} {who}" for who, count in waiting.items() if count]:
        sentences.append(f"About {listed(lines)} are waiting when the doors open.")
    else:
        sentences.append("Nobody is waiting when the doors open.")
    breaks = [span(scenario, *hours) for hours in scenario.breaks or ()]
    if len(breaks) > _MOST_BREAKS_LISTED:
        sentences.append(f"No service starts during any of {len(breaks)} breaks.")
    elif breaks:
        sentences.append(f"No service starts during {listed(breaks)}.")
    else:
        sentences.append("There is no break.")
    return " ".join(sentences)


def volunteers_who_offer(scenario: Scenario) -> str:
    """Roughly how many offer to help, in the period for which the sheet gives its counts."""
    mean_batch = sum(size * share for size, share in enumerate(batch_probabilities(scenario), start=1))
    return _about(_mean_arrivals(scenario)[1] * mean_batch)


def _volunteers(scenario: Scenario) -> str:
    if not has(scenario, "volunteers"):
        return "No volunteers come."
    volunteers = scenario.volunteers
    sentences = [
        f"About {volunteers_who_offer(scenario)} volunteers {period_of_counts(scenario)} offer to help."
    ]
    if volunteers.day_variation:
        sentences.append(
            f"On a given day, that number typically differs from the average by {volunteers.day_variation:.0%}."
        )
    laws = [law for crew in crews(scenario) for law in (crew.stay, crew.batch_stay) if law]
    means = [mean_hours(law) for law in laws]
    shortest, longest = _roughly(min(means)), _roughly(max(means))
    if shortest == longest:
        sentences.append(f"They stay {shortest} on average.")
    else:
        sentences.append(f"Their average stay is {shortest} to {longest}, depending on their group or task.")
    if volunteers.briefing:
        sentences.append(f"The first {duration(volunteers.briefing)} of a stay go to the briefing.")
    return " ".join(sentences)


def _work(scenario: Scenario) -> str:
    staff = [sum(period.staff) for period in periods(scenario)]
    if not any(staff):
        sentences = ["There are no paid staff."]
    elif min(staff) == max(staff):
        sentences = [f"The number of paid staff is {staff[0]}."]
    else:
        shifts = []
        for count, same in groupby(periods(scenario), key=lambda period: sum(period.staff)):
            stretch = list(same)
            shifts.append(f"{count} during {span(scenario, stretch[0].start, stretch[-1].end)}")
        numbers = listed(shifts) if len(shifts) <= _MOST_SHIFTS else f"{min(staff)} to {max(staff)}"
        sentences = [f"The number of paid staff is {numbers}."]
    if (scenario.availability or 1) < 1:
        sentences.append(
            f"Everyone works at one speed, and spends {scenario.availability:.0%} of the time on "
            f"{who_comes(scenario)}."
        )
    else:
        sentences.append("Everyone works at one speed, and never pauses while there is work to do.")
    if scenario.finish_service:
        sentences.append(
            "Everyone finishes the job in hand, even when it is time to go; that overtime is not counted."
        )
    else:
        sentences.append("Whoever goes home breaks off the job in hand, and leaves it to the others.")
    return " ".join(sentences)
