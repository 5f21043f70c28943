"""What a plan says of the records that its scenario was fitted to."""

import math

from volconv_gym._display import Grid, Part
from volconv_gym.planning._findings import Findings
from volconv_gym.planning._numbers import amount, percent
from volconv_gym.scenario import Check, Waits


def doubt(check: Check | None) -> str:
    """The clause that keeps a verdict from being green, if the records give cause."""
    if check is not None and not check.days_are_alike:
        return "the days in the centre's records are not alike"
    if check is not None and check.agrees is False:
        return "the model does not match the centre's records"
    return ""


def warnings(check: Check | None) -> list[str]:
    return [] if check is None else [f"From the records: {warning}" for warning in check.warnings]


def room_for_error(plan: Findings) -> list[str]:
    """The fitted numbers carry the luck of their few days, much as those days' own share on time does."""
    check, error = plan.scenario.check, plan._outcome.one_days_error
    if check is None:
        return []
    days = "1 day" if check.days == 1 else f"{check.days:,} days"
    if not math.isfinite(error):
        return [f"The plan rests on {days} of records."]
    points = max(round(100 * 2 * error / math.sqrt(check.days)), 1)
    return [
        f"The plan rests on {days} of records, so the true share on time may well be up to "
        f"{'1 point' if points == 1 else f'{points} points'} higher or lower."
    ]


def beside_the_records(check: Check | None) -> list[Part]:
    if check is None:
        return []
    if check.agrees is None:
        return ["The model was fitted to records without waits, so it could not be checked against them."]
    rows = []
    for task in check.tasks:
        rows.append([f"{task.task}, as recorded", *_cells(task.recorded), ""])
        rows.append([f"{task.task}, in the model", *_cells(task.modelled), "yes" if task.agrees else "no"])
    return [
        "The model as it was fitted, with the volunteers that the centre had then, and not under this plan:",
        Grid(["", "On time", "Average wait", "Gave up", "Agree?"], rows),
    ]


def _cells(waits: Waits) -> list[str]:
    errors = waits.stderr
    return [
        "–" if waits.on_time is None else percent(waits.on_time, errors.on_time or 0.0),
        amount(60 * waits.waiting_time, 60 * errors.waiting_time, unit=" min"),
        percent(waits.gave_up_share, errors.gave_up_share),
    ]
