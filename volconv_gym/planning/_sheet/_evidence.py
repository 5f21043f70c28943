"""What a plan says of the records that its scenario was fitted to."""

import math

from volconv_gym._display import Grid, Part
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._sheet._formats import amount, percent
from volconv_gym.scenario import Check, Waits


def warning_headline(check: Check | None) -> str:
    """The headline for a plan whose records give cause for doubt; otherwise an empty string."""
    if check is not None and not check.days_are_alike:
        return "Do not rely on this plan: the days in the centre's records are not alike."
    if check is not None and check.agrees is False:
        return "Do not rely on this plan: the model does not match the centre's records."
    return ""


def warnings(check: Check | None) -> list[str]:
    return [] if check is None else [f"From the records: {warning}" for warning in check.warnings]


def margin_of_error(plan: PlanData) -> list[str]:
    """How far the true share on time may be from the plan's, because the scenario was fitted to only a few days.

    The margin is two standard errors of the share on time over that many days.
    """
    check, error = plan.scenario.check, plan._outcome.one_days_error
    if check is None:
        return []
    days = "1 day" if check.days == 1 else f"{check.days:,} days"
    if not math.isfinite(error):
        return [f"The plan rests on {days} of records."]
    points = max(round(100 * 2 * error / math.sqrt(check.days)), 1)
    return [
        f"The plan rests on {days} of records, so the real share on time may well be up to "
        f"{'1 point' if points == 1 else f'{points} points'} higher or lower. The ± covers only the "
        "simulation."
    ]


def check_against_records(check: Check | None) -> list[Part]:
    if check is None:
        return []
    if check.agrees is None:
        return ["The model was fitted to records without waits, so it could not be checked against them."]
    rows = []
    for task in check.tasks:
        rows.append([f"{task.task}, as recorded", *_cells(task.recorded), ""])
        rows.append([f"{task.task}, in the model", *_cells(task.modelled), "yes" if task.agrees else "no"])
    return [
        "When the records were read, the recorded days were replayed in the model, with the volunteers "
        "that the centre had on those days. Other tables average over all possible days, and include any "
        "settings that were changed since.",
        Grid(["", "On time", "Average wait", "Gave up", "Agree?"], rows),
        '"Yes" means that the two shares on time are close (without a target, the two waits), or that the '
        "recorded days are too few to tell them apart.",
    ]


def _cells(waits: Waits) -> list[str]:
    errors = waits.stderr
    return [
        "–" if waits.on_time is None else percent(waits.on_time, errors.on_time or 0.0),
        amount(60 * waits.waiting_time, 60 * errors.waiting_time, unit=" min"),
        percent(waits.gave_up_share, errors.gave_up_share),
    ]
