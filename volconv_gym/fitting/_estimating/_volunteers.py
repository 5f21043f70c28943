"""What the sign-in sheet tells: how often batches come, how large they are, and how long people stay."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._clock import is_spike, true_spans
from volconv_gym.fitting._estimating._arrivals import arrival_rate
from volconv_gym.fitting._estimating._days import daily_counts, daily_demand, day_variation
from volconv_gym.fitting._estimating._door import while_door_open
from volconv_gym.fitting._estimating._laws import Lengths, fit_law, survival
from volconv_gym.fitting._estimating._stream import Stream, ratio_over_days
from volconv_gym.fitting._measured import Curve, Diagnostics, Measured
from volconv_gym.fitting._notes import MAJOR, Notes
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, OpeningHours, Records, Sheet
from volconv_gym.scenario import MAX_VARIATION

# A group takes a while to sign out, and so does everyone at closing.
_SIGNING_OUT, _WINDING_DOWN = 5 * MINUTE, 30 * MINUTE
_TURNED_AWAY = (
    "The sheet lists only those who were admitted, so only a limit on the number on site can be allowed for. If you "
    "turned anyone away for another reason, record them with a column 'Turned away'."
)


def offers_of(walk_ins: Sheet, records: Records, notes: Notes) -> Stream:
    """The batches that offered to help, in the order of their numbers."""
    batch = np.unique(walk_ins.batch, return_inverse=True)[1]
    first_rows = pd.Series(walk_ins.came).groupby(batch).idxmin().to_numpy()
    stream = Stream.of(replace(walk_ins.where(first_rows), size=np.bincount(batch, walk_ins.size)), records)
    if walk_ins.is_turned_away.any():
        return stream
    notes.add(_TURNED_AWAY, 0.5 * MAJOR)
    return while_door_open(stream, walk_ins, records.hours) if records.has_stays else stream


def estimate_volunteers(
    records: Records, sheet: Sheet, offers: Stream, is_day: bool, steady: bool, diagnostics: Diagnostics
) -> tuple[Any, Any]:
    """The keys of the volunteers' table, and the stay of each task's own crew, from those who walked in."""
    days, batches = offers.days, cast(Sheet, offers.arrivals)
    _, batch, rows = np.unique(sheet.batch, return_inverse=True, return_counts=True)
    keys = {
        "arrival_rate": arrival_rate("volunteer batches", offers, records, steady, diagnostics, rows),
        "day_variation": _variation(offers, records.hours) if is_day else None,
        "batch_weights": _shares(batches, len(sheet), days),
    }
    if not records.has_stays:
        return keys, {}
    stays = _stays(sheet, records, diagnostics)
    is_known, in_group = ~np.isnan(stays.start + stays.end), batches.size[batch] > 1
    together = _leave_together(
        sheet.where(is_known & in_group), stays.where(is_known & in_group), diagnostics
    )
    if together:
        is_known, stays = _one_for_each_batch(batch, is_known, stays)

    def law(what: str, which: Any = True) -> Any:
        return fit_law(what, stays.where(is_known & which), diagnostics)

    if together:
        of_groups = law("the stay of groups", in_group)
        alone = None if in_group.all() else law("the stay of those who come alone", ~in_group)
        if not alone or not of_groups:
            alone = of_groups = law("the stay, alone or in a group")
        keys |= {"stay": alone, "batch_stay": of_groups}
    else:
        keys["stay"] = law("the stay")
    if keys["stay"]:
        diagnostics.curves.append(_on_site(sheet, in_group, keys, len(days), records.hours))
    crews = records.task_names if records.has_crews else []
    return keys, {name: law(f"the stay at {name}", sheet.task == at) for at, name in enumerate(crews)}


def _variation(offers: Stream, hours: OpeningHours) -> Measured | None:
    """How far the offers of the day to plan for may be from their rates.

    A forecast of offers is far rougher than one of customers, since they are few and a shut door hides most. So its
    error counts as variation, for a plan to allow for.
    """
    demand = daily_demand([offers], hours)
    by_day = day_variation(demand)
    if not offers.trend_error:
        return by_day
    groups = demand.counts.sum()
    value = math.hypot(by_day.value if by_day else 0, offers.trend_error, groups**-0.5)
    error = by_day.stderr if by_day else value / math.sqrt(2 * len(demand.days))
    return Measured(min(value, MAX_VARIATION), error, int(groups))


def _shares(batches: Sheet, rows: int, days: Array) -> list[Measured]:
    """The share of batches of each size, from 1 up."""
    everyone, shares = daily_counts(batches, days), []
    for size in range(1, int(batches.size.max()) + 1):
        counts = daily_counts(batches.where(batches.size == size), days)
        least_variance = max(counts.sum() * (1 - counts.sum() / len(batches)), 1)
        shares.append(Measured(*ratio_over_days(counts, everyone, least_variance), rows, f"size {size}"))
    return shares


def _stays(sheet: Sheet, records: Records, diagnostics: Diagnostics) -> Lengths:
    """A length for each row of the sheet; NaN where it is unknown."""
    limit = sheet.closing
    if records.hours.closes:
        # Censoring everyone at a fixed time before closing loses a little information, and adds no bias.
        limit = limit - min(_WINDING_DOWN, records.hours.length / 8)
        last = pd.Series(sheet.left).groupby(sheet.day).transform("max").to_numpy()
        last_batches = (
            pd.Series(sheet.batch).where(sheet.left == last).groupby(sheet.day).transform("nunique")
        )
        # If three batches or more sign out together as the last of a day, the centre closed early.
        ended_early = (last_batches.to_numpy() >= 3) & (last < limit)
        diagnostics.notes.about(
            sheet,
            ended_early & (sheet.left == last),
            "the volunteer signed out with several other groups on a day that ended early, so the stay is "
            "taken as at least that long (it is censored)",
            severity=0.1,
        )
        limit = np.where(ended_early, last, limit)
    is_censored = sheet.left >= limit
    diagnostics.notes.about(
        sheet,
        is_censored,
        "the volunteer was still there at or just before closing, so the stay is taken as at least that "
        "long (it is censored). If many had left without signing out, the stay comes out too long",
        severity=0.05,
    )
    diagnostics.notes.about(
        sheet,
        is_spike(sheet.left) & ~is_censored,
        "the volunteer signed out at a time of day that many share, and that time was taken as true. If it "
        "is closing time, set horizon in the base",
        severity=0.5,
    )
    end = np.maximum(np.minimum(sheet.left, limit), sheet.came)
    start, end = true_spans(sheet, sheet.came, end, records.timezone, diagnostics.notes)
    return Lengths(start, end, is_censored, sheet.day, np.ones(len(sheet), int))


def _leave_together(members: Sheet, stays: Lengths, diagnostics: Diagnostics) -> bool:
    """Whether most groups left together. Groups whose members were all still there at closing do not count."""
    groups = pd.DataFrame({"size": members.size, "end": stays.end, "is_censored": stays.is_censored}).groupby(
        members.batch
    )
    is_seen = (groups["size"].sum() > 1) & ~groups["is_censored"].all()
    share = ((groups["end"].max() - groups["end"].min())[is_seen] <= _SIGNING_OUT).mean()
    if 0.2 < share < 0.8:
        diagnostics.notes.add(
            f"volunteers: {share:.0%} of groups left together. A scenario cannot mix groups that leave together with "
            "groups that do not, so the majority decides.",
            0.02,
        )
    return bool(share > 0.5)


def _one_for_each_batch(batch: Array, is_known: Array, stays: Lengths) -> tuple[Array, Lengths]:
    """Keep one stay for each group that leaves together: that of its median member, who stands for all its rows."""
    ends = pd.Series(stays.end).where(is_known).groupby(batch)
    members = ends.transform("count").to_numpy()
    return ends.rank(method="first").to_numpy() == members // 2 + 1, stays._replace(rows=members)


def _on_site(sheet: Sheet, in_group: Array, keys: dict[str, Any], days: int, hours: OpeningHours) -> Curve:
    """The mean number on site, and what the fitted stays imply for those who were admitted."""
    step = 5 * MINUTE
    times = np.arange(step / 2, hours.length, step)
    span = np.arange(step / 2, hours.length if hours.closes else 8 * DAY, step)

    def per_step(seconds: Array, people: Array) -> Array:
        return np.bincount(np.searchsorted(span, seconds), people, len(span) + 1)[:-1] / days

    admitted, known = np.where(sheet.is_turned_away, 0, sheet.size), sheet.where(~np.isnan(sheet.left))
    ends = known.time + np.minimum(known.left - known.came, 7 * DAY)
    # Scale up for the volunteers whose end is unknown, since they were there too.
    recorded = (
        np.cumsum(per_step(known.time, known.size) - per_step(ends, known.size))
        * admitted.sum()
        / known.size.sum()
    )
    fitted = np.zeros(len(span))
    for law, who in ((keys["stay"], ~in_group), (keys.get("batch_stay") or keys["stay"], in_group)):
        mean, sd = law["mean"].value, law.get("sd", law["mean"]).value
        staying = survival(law["distribution"].value, mean, sd, span / HOUR)
        fitted += np.convolve(per_step(sheet.time, np.where(who, admitted, 0)), staying)[: len(span)]
    recorded, fitted = (values.reshape(-1, len(times)).sum(axis=0) for values in (recorded, fitted))
    return Curve("Volunteers on site", "mean number", times / HOUR, recorded, fitted)
