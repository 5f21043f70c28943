"""The records that kernels work on, and how a scenario is packed into them."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.scenario import (
    LARGEST_SITE_BATCH,
    MAX_BATCH,
    MAX_TASKS,
    Period,
    Scenario,
    Stay,
    batch_probabilities,
    crews,
    give_up_rates,
    items_used,
    mean_bunches,
    periods,
    service_order,
    service_rates,
    shape_and_scale,
)

NO_CAP = 2**62
# How many columns at the end of a new site's observation hold its totals.
TOTAL_COLUMNS = 17
EXPONENTIAL, WEIBULL, GAMMA, LOGNORMAL, OBSERVED = range(5)
_LAW_CODES = {
    "exponential": EXPONENTIAL,
    "weibull": WEIBULL,
    "gamma": GAMMA,
    "lognormal": LOGNORMAL,
    "observed": OBSERVED,
}


def record(*parts: tuple[str, type | np.dtype[np.void]], **lengths: int) -> np.dtype[np.void]:
    """A record type from (space-separated names, type) pairs; a name ending in [] has one entry per task."""
    fields = []
    for names, kind in parts:
        for name in names.split():
            per_task = (MAX_TASKS,) if name.endswith("[]") else ()
            fields.append((name.removesuffix("[]"), kind, (lengths[name],) if name in lengths else per_task))
    return np.dtype(fields, align=True)


STREAM = record(("position", np.uint64))
# `first` and `count` locate an observed law's stays in World.observed.
LAW = record(("shape scale", np.float64), ("code first count", np.int64))
# A scenario's numbers that do not change during a run.
CONSTANTS = record(
    ("tasks largest_batch max_on_site collaborative leave_together max_queue[]", np.int64),
    ("assigned crews max_crew[] anyone_gives_up anything_for_losses", np.int64),
    ("shows_hour shows_outlook shows_briefing shows_totals shows_increments shows_stock", np.int64),
    ("service_rate[] holding_cost[] waiting_cost[] closing_cost[] lost_cost[] give_up_rate[]", np.float64),
    ("fastest_service horizon volunteer_cost idle_cost rejection_cost briefing", np.float64),
    ("priority[]", np.uint64),
    # By crew. Volunteers who move between tasks are crew 0.
    ("stay[] batch_stay[]", LAW),
    # By task, for following each customer. A task without a target has a negative one, and one with a
    # `give_up_rate`, or at which nobody gives up, has a patience of scale 0.
    ("work[] patience[]", LAW),
    ("target_wait[] waiting_at_opening[]", np.float64),
    ("availability demand_variation supply_variation total_waiting_at_opening", np.float64),
    ("finishes_service has_stock max_items items_at_opening makes[] uses[]", np.int64),
    # `bunch_goes_on` is the chance that one more customer of a bunch follows.
    ("item_cost usable[] bunch_goes_on[]", np.float64),
    ("batch_cdf", np.float64),
    batch_cdf=MAX_BATCH,
)
PERIOD = record(
    ("end batch_rate total_arrival_rate arrival_rate[]", np.float64),
    ("staff[] is_break", np.int64),
    # A customer who comes alone is a bunch of one.
    ("total_bunch_rate bunch_rate[]", np.float64),
)
# Volunteers who leave at the same moment. They are `due` when their briefing ends, and then when they leave.
GROUP = record(("due came leaves", np.float64), ("size crew", np.int32))
SITE = record(
    # The state. `door` is the size of the batch that awaits a decision, or 0.
    ("now next_batch", np.float64),
    ("period door volunteers groups queue[]", np.int64),
    ("order[]", np.uint64),
    # The size of the last batch, negative if it was rejected.
    ("last_decision last_crew", np.int64),
    # Two streams, so that what a policy does never changes which volunteers come.
    ("volunteer_stream queue_stream", STREAM),
    # With assigned volunteers: each task's crew, the hour up to which its queue has run, and its random stream.
    ("crew[]", np.int64),
    ("task_clock[]", np.float64),
    ("task_position[]", np.uint64),
    ("stay_stream", STREAM),
    # Totals since the episode began. An env takes the cost out at each step, up to `paid_until`.
    ("cost paid_until volunteer_hours idle_hours queue_hours[] waiting_hours[] task_hours[]", np.float64),
    ("came rejected left arrived[] lost[] served[] gave_up[]", np.int64),
    # How often the door was answered, over all episodes.
    ("answers", np.int64),
    # How many of a simulation's snapshots have been taken.
    ("snapshots", np.int64),
    # Whether the queue stream restarts at each batch, from a point that no decision affects.
    ("couples_queues", np.int64),
    # Whether to run event by event where most ticks would be wasted. An env never does, to keep its trajectories.
    ("avoids_waste", np.int64),
    # Where each customer is followed. A step that finds no room for one is paused, and must then be resumed.
    ("customers logged arrivals_period is_paused is_opening", np.int64),
    ("next_customer cost_at_door", np.float64),
    # What those who gave up have cost in this step, where their patience has no rate to take an expectation by.
    ("unforeseen_cost", np.float64),
    # The stock, with its totals; and how many at the front of each line are being served.
    ("stock_hours out_of_stock_hours", np.float64),
    ("items items_made items_thrown_away in_service[]", np.int64),
    # The next customer, drawn early from `ahead_stream`, a copy of the queue stream as it stood at `drawn_from`.
    ("next_work next_patience next_gap", np.float64),
    ("next_task next_items drawn_from", np.uint64),
    ("ahead_stream", STREAM),
    # The day's factors on the arrivals of customers and of batches; and those at the doors who have yet to get in.
    ("demand supply", np.float64),
    ("at_opening", np.int64),
    # Those of each crew who are in their briefing; and each task's customers who were on time.
    ("briefing[] on_time[]", np.int64),
    # By size, and counted only where the totals are shown.
    ("batches", np.int64),
    # A new site's totals at its last decision, where only their increments are shown. Otherwise they stay 0.
    ("totals_at_decision", np.float64),
    batches=LARGEST_SITE_BATCH,
    totals_at_decision=TOTAL_COLUMNS,
)


class World(NamedTuple):
    """A scenario as read-only arrays. Kernels take them one by one, which numba dispatches fastest."""

    constants: Array
    periods: Array
    observed: Array


@lru_cache(maxsize=32)
def pack(scenario: Scenario, **shows: bool) -> World:
    """``shows`` names the optional columns of an observation, as ``ObservationLayout`` does."""
    tasks, volunteers = scenario.tasks, scenario.volunteers
    probabilities = batch_probabilities(scenario)
    observed: list[float] = []
    constants = np.zeros(1, CONSTANTS)
    constants["tasks"] = len(tasks)
    for columns, is_shown in shows.items():
        constants[f"shows_{columns}"] = is_shown
    constants["crews"], constants["briefing"] = len(crews(scenario)), volunteers.briefing or 0.0
    constants["collaborative"] = scenario.collaborative
    constants["horizon"] = scenario.horizon or math.inf
    for field in ("holding_cost", "waiting_cost", "closing_cost", "lost_cost", "waiting_at_opening"):
        constants[field][0, : len(tasks)] = [getattr(task, field) or 0.0 for task in tasks]
    constants["total_waiting_at_opening"] = constants["waiting_at_opening"].sum()
    constants["demand_variation"] = scenario.day_variation or 0.0
    constants["supply_variation"] = volunteers.day_variation or 0.0
    constants["availability"] = scenario.availability or 1.0
    constants["service_rate"][0, : len(tasks)] = service_rates(scenario)
    constants["max_queue"][0, : len(tasks)] = [task.max_queue or NO_CAP for task in tasks]
    constants["priority"][0, : len(tasks)] = service_order(scenario)
    constants["fastest_service"] = max(service_rates(scenario))
    constants["max_on_site"] = volunteers.max_on_site or NO_CAP
    constants["volunteer_cost"] = volunteers.holding_cost
    constants["idle_cost"] = volunteers.idle_cost
    constants["rejection_cost"] = volunteers.rejection_cost
    constants["largest_batch"] = len(probabilities)
    constants["batch_cdf"][0, : len(probabilities)] = np.cumsum(probabilities)
    constants["leave_together"] = volunteers.batch_stay is not None
    constants["assigned"] = scenario.assigned
    constants["give_up_rate"][0, : len(tasks)] = give_up_rates(scenario)
    constants["anyone_gives_up"], constants["anything_for_losses"] = (
        constants["give_up_rate"].any(),
        constants["lost_cost"].any(),
    )
    constants["finishes_service"] = bool(scenario.finish_service)
    constants["bunch_goes_on"][0, : len(tasks)] = 1 - 1 / np.array(mean_bunches(scenario))
    if stock := scenario.stock:
        constants["has_stock"], constants["max_items"] = True, stock.max_items or NO_CAP
        constants["items_at_opening"], constants["item_cost"] = stock.at_opening, stock.holding_cost
        constants["makes"][0, : len(tasks)] = [task.makes or 0 for task in tasks]
        constants["usable"][0, : len(tasks)] = [task.usable or 1.0 for task in tasks]
        constants["uses"][0, : len(tasks)] = items_used(scenario)
    laws: dict[Stay, Array] = {}
    for index, crew in enumerate(crews(scenario)):
        constants["max_crew"][0, index] = crew.cap or NO_CAP
        for field, stay in (("stay", crew.stay), ("batch_stay", crew.batch_stay or crew.stay)):
            if stay not in laws:
                laws[stay] = _pack_law(stay, observed)
            constants[field][0, index] = laws[stay]
    for index, task in enumerate(tasks):
        constants["target_wait"][0, index] = -1.0 if task.target_wait is None else task.target_wait
        exponential = np.array((1.0, 1 / task.service_rate, EXPONENTIAL, 0, 0), LAW)
        constants["work"][0, index] = _pack_law(task.work, observed) if task.work else exponential
        if isinstance(task.patience, Stay):
            constants["patience"][0, index] = _pack_law(task.patience, observed)
    timetable = [_pack_period(period, mean_bunches(scenario)) for period in periods(scenario)]
    world = World(constants, np.array(timetable, PERIOD), np.array(observed, np.float64))
    for array in world:
        array.flags.writeable = False
    return world


def _pack_period(period: Period, bunch_sizes: list[float]) -> tuple[Any, ...]:
    bunch_rates = tuple(rate / size for rate, size in zip(period.arrival_rates, bunch_sizes, strict=True))
    return (
        period.end,
        period.batch_rate,
        sum(period.arrival_rates),
        _padded(period.arrival_rates),
        _padded(period.staff),
        period.is_break,
        sum(bunch_rates),
        _padded(bunch_rates),
    )


def _padded(values: tuple[float, ...]) -> tuple[float, ...]:
    return values + (0,) * (MAX_TASKS - len(values))


def _pack_law(stay: Stay, observed: list[float]) -> Array:
    hours = sorted(stay.hours or ())
    law = np.array((*shape_and_scale(stay), _LAW_CODES[stay.distribution], len(observed), len(hours)), LAW)
    observed += hours
    return law
