"""What a plan takes for granted, in sentences that a manager can check against the centre."""

from volconv_gym.planning._sheet._formats import duration, listed, short_name, span
from volconv_gym.scenario import (
    Scenario,
    batch_probabilities,
    crews,
    has,
    mean_hours,
    periods,
    service_order,
    total_at_opening,
)

_MOST_TASKS_DESCRIBED, _MOST_BREAKS_LISTED = 3, 4


def assumptions(scenario: Scenario) -> list[str]:
    """One short paragraph each on the customers, the days, the volunteers and the work."""
    return [_customers(scenario), _days(scenario), _volunteers(scenario), _work(scenario)]


def _mean_arrivals(scenario: Scenario) -> tuple[list[float], float]:
    """The mean numbers of each task's customers and of batches: over the horizon, or in one hour if there is none."""
    day = [(period.end - period.start if scenario.horizon else 1.0, period) for period in periods(scenario)]
    customers = [
        (task.waiting_at_opening or 0.0) + sum(hours * period.arrival_rates[at] for hours, period in day)
        for at, task in enumerate(scenario.tasks)
    ]
    return customers, sum(hours * period.batch_rate for hours, period in day)


def _period_of_counts(scenario: Scenario) -> str:
    if scenario.horizon is None:
        return "an hour"
    return "a day" if scenario.horizon <= 24 else "in all"


def _about(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 else f"{number:.2g}"


def _roughly(hours: float) -> str:
    """A duration to two digits, since the third digit of a fitted number is noise."""
    per_hour = 1 if hours >= 2 else 60
    return duration(float(f"{hours * per_hour:.2g}") / per_hour)


def _customers(scenario: Scenario) -> str:
    counts = _mean_arrivals(scenario)[0]
    if len(counts) > _MOST_TASKS_DESCRIBED:
        return f"About {_about(sum(counts))} customers come {_period_of_counts(scenario)}, for {len(counts)} tasks."
    sentences = []
    for at, (task, count) in enumerate(zip(scenario.tasks, counts, strict=True)):
        leaving = f"give up after {_roughly(task.patience)} on average" if task.patience else "never give up"
        sentences.append(
            f"About {_about(count)} customers {_period_of_counts(scenario)} come for "
            f"{short_name(scenario, at)}. Each takes about {_roughly(1 / task.service_rate)}, and those who "
            f"wait {leaving}."
        )
    return " ".join(sentences)


def _days(scenario: Scenario) -> str:
    if scenario.horizon is None:
        return "The centre never closes, and every hour is as busy as any other."
    if scenario.day_variation:
        sentences = [f"A day's demand typically differs from the average by {scenario.day_variation:.0%}."]
    else:
        sentences = ["Every day has the same expected demand, with no busy or quiet days."]
    if at_opening := total_at_opening(scenario):
        sentences.append(f"About {_about(at_opening)} customers are waiting when the doors open.")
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


def _volunteers(scenario: Scenario) -> str:
    if not has(scenario, "volunteers"):
        return "No volunteers come."
    volunteers, sizes = scenario.volunteers, list(enumerate(batch_probabilities(scenario), start=1))
    people = _mean_arrivals(scenario)[1] * sum(size * share for size, share in sizes)
    sentences = [f"About {_about(people)} volunteers {_period_of_counts(scenario)} offer to help."]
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
        sentences = [f"The number of paid staff is {min(staff)} to {max(staff)}."]
    if (scenario.availability or 1) < 1:
        sentences.append(
            f"Everyone works at one speed, and spends {scenario.availability:.0%} of the time on customers."
        )
    else:
        sentences.append("Everyone works at one speed, and never pauses while a customer waits.")
    if len(scenario.tasks) > 1 and not scenario.assigned:
        first = short_name(scenario, service_order(scenario)[0])
        sentences.append(f"Everyone drops any other task at once when a customer comes for {first}.")
    return " ".join(sentences)
