"""``fit``: read the records, estimate, and lay the estimates over the base."""

from collections.abc import Mapping
from typing import Literal

from volconv_gym._support import InputError
from volconv_gym.fitting._base import given_by, read_base, require_whole
from volconv_gym.fitting._estimating import estimate
from volconv_gym.fitting._fitted import Fitted
from volconv_gym.fitting._notes import Notes, counted
from volconv_gym.fitting._numbers import Findings
from volconv_gym.fitting._reading import Options, Source, read_records
from volconv_gym.fitting._records import Records
from volconv_gym.scenario import ScenarioLike


def fit(
    volunteers: Source | None = None,
    customers: Source | None = None,
    *,
    base: ScenarioLike | None = None,
    columns: Mapping[str, str | None] | None = None,
    steady: bool = False,
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    numbers: Literal["clock", "hours"] | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    blank_ends: Literal["unknown", "closing"] = "unknown",
) -> Fitted:
    """Estimate a scenario from a centre's records. Needs the ``fit`` extra. Read the result's ``notes``.

    Args:
        volunteers: The sign-in sheet: a CSV file, an ``.xlsx`` workbook or a DataFrame.
        customers: The log of customers, likewise. Either table may be missing.
        base: A scenario or any part of one, for the costs and whatever else the records cannot tell. Estimates
            replace its numbers, except for ``opens`` and ``horizon``.
        columns: A file's own headings by our names, as in ``{"in": "Signed in"}``; ``None`` ignores a column.
        steady: Whether to give each stream of arrivals one rate, in place of one for each hour.
        dates: The order of day, month and year, where the file leaves it open.
        numbers: Whether 9.50 is 9:50 on the ``clock``, or nine and a half ``hours``.
        encoding: The code page of a file that is not Unicode, such as ``"cp1252"``.
        timezone: The centre's own, such as ``"America/Chicago"``, for times with a zone and changes of the clocks.
        blank_ends: Whether a blank end is ``unknown``, or means still there at ``closing``.
    """
    options = Options(columns or {}, dates, numbers, encoding, timezone, blank_ends)
    data = read_base(base)
    given, found = given_by(data), Findings(steady, Notes())
    sources = {"volunteers": volunteers, "customers": customers}
    present = {kind: source for kind, source in sources.items() if source is not None}
    if not present:
        raise InputError("give a sign-in sheet (--volunteers), a log of customers (--customers), or both")
    records = read_records(present, given, options, found.notes)
    tree = estimate(records, data, found)
    if base is not None and (new := [name for name in records.task_names if name not in given.task_names]):
        found.notes.add(
            f"The base has no task named {' or '.join(new)}, so there it sets no costs and no target."
        )
    require_whole(tree, found.notes.texts)
    return Fitted(tree, _summary(records), found, records.hours)


def _summary(records: Records) -> list[str]:
    hours = records.hours
    lines = [
        f"Open {hours.label(0)} to {hours.label(hours.length)}." if hours.closes else "Open round the clock."
    ]
    for rows in (records.sheet, records.log):
        if rows is not None:
            lines.append(
                f"{rows.kind}: {counted(len(rows), 'row')} on {counted(len(records.days[rows.kind]), 'day')}."
            )
    return lines
