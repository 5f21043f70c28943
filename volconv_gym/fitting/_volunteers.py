"""What the sign-in sheet tells: how often batches come, how large they are, and how long people stay."""

from typing import Any

import numpy as np
import pandas as pd

from volconv_gym._support import Array
from volconv_gym.fitting._hours import is_pile
from volconv_gym.fitting._laws import Lengths, fit_law, survival
from volconv_gym.fitting._numbers import Curve, Findings, Measured, arrival_rate, ratio
from volconv_gym.fitting._rows import labels
from volconv_gym.fitting._table import DAY, HOUR, MINUTE, Table, column_option, distinct
from volconv_gym.fitting._times import spans
from volconv_gym.scenario import MAX_BATCH

# A group takes a while to sign in or out, and so does everyone at closing.
_SIGNING, _WINDING_DOWN = 10 * MINUTE, 30 * MINUTE
_NO_GROUP = ("individual", "alone", "solo", "self", "single", "no", "walkin")
_TURNED_AWAY = (
    "A sheet lists only those who were admitted. If any were turned away, more come than volunteers.arrival_rate "
    "says, above all at busy hours; raise it by hand."
)


def find_batches(table: Table) -> None:
    """Give each row its ``size`` and its ``batch``."""
    if "size" in table.rows:
        codes, texts = distinct(table.rows["size"])
        table.tell(np.array([not text for text in texts])[codes], "with no size counted as one person")
        sizes = pd.to_numeric(
            pd.Series([text or "1" for text in texts]).str.replace(",", "."), errors="coerce"
        )
        table.rows["size"] = sizes.to_numpy(float)[codes]
        table.leave_out(
            ~table.rows["size"].isin(range(1, MAX_BATCH + 1)), f"the size is not 1 to {MAX_BATCH:,}"
        )
        groups = table.rows[table.rows["size"] > 1]
        repeats = groups.groupby(["in", "size"])["size"].transform("size") == groups["size"]
        if len(groups) > 10 and repeats.mean() > 0.8:
            problem = f"groups seem to have a row for each member. If so, use {column_option('size', None)}"
            raise table.error("size", table.rows.index.isin(groups.index[repeats]), problem)
        table.rows["batch"] = np.arange(len(table.rows))
        return
    if "group" in table.rows:
        label, wait = labels(table.rows["group"], _NO_GROUP), _SIGNING
    else:
        label, wait = np.zeros(len(table.rows)), 0
        table.notes.append(
            "volunteers: there is no group or size, so those who signed in in one minute are a batch."
        )
    rows = table.rows.assign(size=1, label=label).sort_values(["label", "in"], kind="stable")
    joins = (
        (rows["label"].diff() == 0) & (rows["label"] >= 0) & ((rows["in"] // MINUTE).diff() <= wait / MINUTE)
    )
    table.rows = rows.assign(batch=(~joins).cumsum())
    is_huge = table.rows.groupby("batch")["size"].transform("size") > MAX_BATCH
    table.leave_out(is_huge, f"more than {MAX_BATCH:,} signed in together")


def estimate_volunteers(table: Table, days: Array, crews: list[str], found: Findings) -> tuple[Any, Any]:
    """The keys of the volunteers' table, and the stay of each of ``crews``."""
    rows = table.rows
    batches = rows.groupby("batch").agg(
        day=("day", "first"), time=("time", "first"), size=("size", "sum"), rows=("size", "size")
    )
    found.notes.append(_TURNED_AWAY)
    keys = {
        "arrival_rate": arrival_rate("volunteer batches", batches, days, found),
        "batch_weights": _shares(batches, days),
    }
    stays = _stays(table, found).join(batches["size"].rename("of"), on="batch")
    together = _leave_together(stays, found)
    if together:
        # A group is then one draw: that of its middle member.
        stays = stays.sort_values(["batch", "end"]).assign(
            rows=lambda s: s.groupby("batch")["rows"].transform("sum")
        )
        members = stays.groupby("batch")
        stays = stays[members.cumcount() == members["end"].transform("size") // 2]

    def law(what: str, which: Any) -> Any:
        return fit_law(what, Lengths(*(stays[name][which].to_numpy() for name in Lengths._fields)), found)

    if together:
        of_groups = law("the stay of groups", stays["of"] > 1)
        alone = (
            law("the stay of those who come alone", stays["of"] == 1)
            if (batches["size"] == 1).any()
            else None
        )
        if not alone or not of_groups:
            alone = of_groups = law("the stay, alone or in a group", stays["of"] > 0)
        keys |= {"stay": alone, "batch_stay": of_groups}
    else:
        keys["stay"] = law("the stay", stays["of"] > 0)
    if keys["stay"]:
        found.curves.append(_on_site(rows, keys, len(days), found))
    return keys, {name: law(f"the stay at {name}", stays["task"] == at) for at, name in enumerate(crews)}


def _shares(batches: pd.DataFrame, days: Array) -> list[Measured]:
    day, sizes = np.searchsorted(days, batches["day"]), batches["size"].to_numpy()
    everyone, shares = np.bincount(day, minlength=len(days)), []
    for size in range(1, int(sizes.max()) + 1):
        counts = np.bincount(day[sizes == size], minlength=len(days))
        least = max(counts.sum() * (1 - counts.sum() / len(sizes)), 1)
        shares.append(Measured(*ratio(counts, everyone, least), int(batches["rows"].sum()), f"size {size}"))
    return shares


def _stays(table: Table, found: Findings) -> pd.DataFrame:
    rows = table.rows
    # To censor everyone from a fixed time before closing loses a little, and biases nothing.
    limit = rows["closing"] - min(_WINDING_DOWN, found.hours.length / 8) * found.hours.closes
    if found.hours.closes:
        out = rows["out"].where(rows["known"])
        last = out.groupby(rows["day"]).transform("max")
        is_swept = rows["batch"].where(out == last).groupby(rows["day"]).transform("nunique") >= 3
        is_swept &= last < limit
        table.tell(
            is_swept & (out == last),
            "signed out together on a day that ended early, and counted as cut short",
        )
        limit = limit.where(~is_swept, last)
    is_cut = rows["out"] >= limit
    table.tell(
        is_cut & rows["known"],
        "still there at or just before closing counted as cut short. If they had gone without signing out, the "
        "stay comes out too long",
    )
    table.tell(
        is_pile(rows["out"].to_numpy()) & rows["known"] & ~is_cut,
        "signed out at a time of day that many share, and taken as true. If that is closing, set horizon in the base",
    )
    start, end = spans(
        table, rows["in"], np.maximum(np.minimum(rows["out"], limit), rows["in"]), found.timezone
    )
    stays = rows.assign(start=start, end=end, is_cut=is_cut, rows=1)
    return stays[rows["known"] & stays["start"].notna() & stays["end"].notna()]


def _leave_together(stays: pd.DataFrame, found: Findings) -> bool:
    """Whether most groups left as one, of those that were not all there at closing."""
    groups = stays[stays["of"] > 1].groupby("batch")
    seen = (groups["size"].sum() > 1) & ~groups["is_cut"].all()
    as_one = (groups["end"].max() - groups["end"].min())[seen] <= _SIGNING / 2
    if 0.2 < as_one.mean() < 0.8:
        found.notes.append(
            f"volunteers: {as_one.mean():.0%} of groups left together. In a scenario all do or none, so most decide."
        )
    return bool(as_one.mean() > 0.5)


def _on_site(rows: pd.DataFrame, keys: dict[str, Any], days: int, found: Findings) -> Curve:
    """The mean number on site, and what the fitted arrivals and stays imply if all are admitted."""
    hours, step = found.hours, 5 * MINUTE
    times = np.arange(step / 2, hours.length, step)
    known = rows[rows["known"]]
    ends = known["time"] + (known["out"] - known["in"]).clip(upper=7 * DAY)
    span = np.arange(step / 2, hours.length if hours.closes else 8 * DAY, step)
    net = sum(
        sign * np.bincount(np.searchsorted(span, at), known["size"], len(span) + 1)
        for sign, at in ((1, known["time"]), (-1, ends))
    )
    # Those whose end is unknown were there too.
    recorded = np.cumsum(net)[:-1] * rows["size"].sum() / known["size"].sum() / days
    rate = keys["arrival_rate"]
    rates = np.array([each.value for each in ([rate] if found.steady else rate["rate"])])
    coming = rates[np.minimum(np.searchsorted(hours.edges, times) - 1, len(rates) - 1)] * step / HOUR
    people = [size * share.value for size, share in enumerate(keys["batch_weights"], start=1)]
    laws = (keys["stay"], people[0]), (keys.get("batch_stay") or keys["stay"], sum(people[1:]))
    staying = sum(
        weight
        * survival(
            law["distribution"].value, law["mean"].value, law.get("sd", law["mean"]).value, span / HOUR
        )
        for law, weight in laws
    )
    filled = np.convolve(coming, np.asarray(staying))[: len(span)]
    fitted = (filled + np.append(0, filled[:-1])) / 2
    by_clock = (values.reshape(-1, len(times)).sum(axis=0) for values in (recorded, fitted))
    return Curve("Volunteers on site", "mean number", times / HOUR, next(by_clock), next(by_clock))
