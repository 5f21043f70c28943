"""What a plan says of the records that its scenario was fitted to."""

import math

from volconv_gym._display import Grid, Part
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import reserve_for
from volconv_gym.planning._sheet._formats import amount, counted, percent, target_percent
from volconv_gym.scenario import Check, Waits


def warning_headline(plan: PlanData) -> str:
    """The headline for a plan whose records give cause for doubt; otherwise an empty string."""
    check = plan.scenario.check
    if check is None:
        return ""
    if not (check.days_are_alike or check.next_demand):
        return "Do not rely on this plan: the days in the centre's records are not alike."
    if check.agrees is False:
        return "Do not rely on this plan: the model does not match the centre's records."
    if check.agrees is None:
        return "Use with care: the records cannot tell whether the model is right."
    if check.warnings:
        return "Use with care: the records leave a question open, which the manager should settle."
    if plan.meets_target and not plan._outcome.has_reserve:
        return "Use with care: the target is met only if the records give just the right picture."
    return ""


def warnings(plan: PlanData) -> list[str]:
    check = plan.scenario.check
    return [f"From the records: {warning}" for warning in check.warnings] if check else []


def demand_planned_for(plan: PlanData) -> list[str]:
    """Which day's demand the plan is for, where that is not simply the scenario's."""
    check, sentences = plan.scenario.check, []
    usual = "the demand on an average recorded day" if check else "the usual demand"
    if check and check.trends:
        sentences, usual = [*check.trends, "The plan starts from that day's arrivals."], "that day's demand"
    if plan.demand is not None:
        sentences.append(f"The plan is for {target_percent(plan.demand)} of {usual}.")
    if check and check.next_demand:
        sentences.append(f"The trend points to {check.next_demand:.0%} for the day after the records end.")
    return sentences


def result_of_check(check: Check | None) -> list[str]:
    if check is None:
        return []
    if not check.tasks:
        return ["The records have no waits, so the check cannot tell whether the model would reproduce them."]
    if check.agrees is None:
        return [
            "The model's waits differ from the recorded ones, but the days are too few to rule out chance."
        ]
    return [f"The model {check.verdict} with the recorded waits."]


def aims_higher(plan: PlanData) -> bool:
    """Whether the records are few enough for the search to have asked for more than the target."""
    return bool(plan.on_time) and bool(0 < reserve_for(plan._outcome.error_of_records) < math.inf)


def margin_of_error(plan: PlanData) -> list[str]:
    """How far the true share on time may be from the plan's, because the scenario was fitted to only a few days."""
    check, error = plan.scenario.check, plan._outcome.error_of_records
    if check is None:
        return []
    days = counted(check.days, "day")
    if not math.isfinite(error):
        return [f"The plan rests on {days} of records."]
    points = max(round(100 * 2 * error), 1)
    reserve = ""
    if aims_higher(plan) and plan._is_confirmed:
        reserve = " So the limits keep a reserve, which should hold any miss of the target to ten points."
    return [
        f"The plan rests on {days} of records, so the real share on time may well be up to "
        f"{counted(points, 'point')} higher or lower.{reserve} The ± covers only the simulation."
    ]


def check_against_records(check: Check | None) -> list[Part]:
    if check is None:
        return []
    if not check.tasks:
        return ["The model was fitted to records without waits, so it could not be checked against them."]
    rows = []
    for task in check.tasks:
        rows.append([f"{task.task}, as recorded", *_cells(task.recorded), ""])
        rows.append([f"{task.task}, in the model", *_cells(task.modelled), task.verdict])
    return [
        "When the records were read, the recorded days were replayed in the model, with the volunteers "
        "that the centre had on those days. Other tables average over all possible days, and include any "
        "settings that were changed since.",
        Grid(["", "On time", "Average wait", "Gave up", "Check"], rows),
        "The model agrees if the two shares on time are within five points (without a target, if the two waits are "
        "close). Where they are further apart but chance could explain that, the check cannot tell.",
    ]


def _cells(waits: Waits) -> list[str]:
    errors = waits.stderr
    return [
        "–" if waits.on_time is None else percent(waits.on_time, errors.on_time or 0.0),
        amount(60 * waits.waiting_time, 60 * errors.waiting_time, unit=" min"),
        percent(waits.gave_up_share, errors.gave_up_share),
    ]
