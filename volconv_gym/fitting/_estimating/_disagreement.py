"""What the log shows of a task whose waits the model does not reproduce."""

import numpy as np

from volconv_gym.fitting._estimating._servers import Servers, changes_in, head_count, in_service
from volconv_gym.fitting._measured import Curve
from volconv_gym.fitting._records import DAY, HOUR, Log, OpeningHours, Records
from volconv_gym.scenario import Scenario, TaskCheck, service_order

# A pattern is named if it holds for this share of the time waited, or of the services that began.
_MOST_WAITING, _MANY_STARTS = 0.5, 0.1


def what_the_log_shows(
    check: TaskCheck, by_hour: Curve, scenario: Scenario, records: Records, servers: Servers | None
) -> str:
    """A note on how the recorded waits differ from the model's, and on any pattern in the log that would explain it."""
    log, recorded, modelled = records.log, check.recorded, check.modelled
    assert log is not None
    if recorded.on_time is None or modelled.on_time is None:
        are_longer = recorded.waiting_time > modelled.waiting_time
    else:
        are_longer = recorded.on_time < modelled.on_time
    task = [task.name for task in scenario.tasks].index(check.task)
    cause = ""
    if servers is None:
        cause = (
            "The records do not show how many were at work. Give the sign-in sheet, and staff in the base."
        )
    elif are_longer and records.has_work and not scenario.collaborative:
        cause = _waited_beside_free_servers(log, task, servers, scenario, records.hours)
    cause = cause or _served_out_of_order(log, scenario)
    gaps = by_hour.recorded - by_hour.fitted
    hour = int(gaps.argmax() if are_longer else gaps.argmin())
    start, end = (records.hours.label(HOUR * edge) for edge in by_hour.x[hour : hour + 2])
    return (
        f"The model does not reproduce the recorded waits for {check.task}, which are "
        f"{'longer' if are_longer else 'shorter'} than the model's. The gap is widest from {start} to {end}, with "
        f"a mean wait of {by_hour.recorded[hour]:.1f} min in the log and {by_hour.fitted[hour]:.1f} min in the "
        f"model. {cause or 'Check the staff in the base for that hour.'}"
    )


def _waited_beside_free_servers(
    log: Log, task: int, servers: Servers, scenario: Scenario, hours: OpeningHours
) -> str:
    log = log.where(np.isin(log.day, servers.days))
    crew_of = servers.crew_of(log)
    crew = crew_of[log.task == task][0]
    own = log.where((log.task == task) & ~np.isnan(log.wait_ends))
    waiting, busy = head_count([(own.came, own.wait_ends, 1)]), in_service(log.where(crew_of == crew))
    present = servers.by_crew[crew]
    moments = changes_in(waiting, busy, present)
    starts = moments[:-1]
    waited = waiting.at(starts) * np.diff(moments)
    hour = (starts - hours.opens) % DAY / HOUR
    for start, end in scenario.breaks or ():
        waited[(start <= hour) & (hour < end)] = 0
    share = waited[busy.at(starts) < present.at(starts)].sum() / max(waited.sum(), 1)
    if share < _MOST_WAITING:
        return ""
    return (
        f"In the log, people waited while servers were free: that was so for {share:.0%} of the time waited. Either "
        "fewer were serving than the base says, or something else holds people up, such as a form, a phone menu "
        "or an empty shelf. If it is a step before the queue, take the end of that step as the arrival."
    )


def _served_out_of_order(log: Log, scenario: Scenario) -> str:
    """A sentence on the first task that was often served while a more urgent one had somebody waiting."""
    if scenario.assigned:
        return ""
    order, log = list(service_order(scenario)), log.where(~np.isnan(log.wait_ends))
    for rank, task in enumerate(order[1:], start=1):
        urgent = log.where(np.isin(log.task, order[:rank]))
        starts = log.started[(log.task == task) & ~np.isnan(log.started)]
        jumped = head_count([(urgent.came, urgent.wait_ends, 1)]).at(starts) > 0
        if jumped.sum() > _MANY_STARTS * len(starts):
            return (
                f"In the log, {jumped.mean():.0%} of the services for {scenario.tasks[task].name} began while "
                "somebody waited for a task that the model serves first. Correct priority in the base or, if "
                "people keep to one task, set assigned = true."
            )
    return ""
