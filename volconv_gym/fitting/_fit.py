"""``fit``: read the records, estimate a scenario, and check it against them."""

import datetime
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

from volconv_gym._support import InputError
from volconv_gym.fitting._base import read_base, settings_of, still_needed
from volconv_gym.fitting._estimating import (
    Estimates,
    can_be_interrupted,
    check_waits,
    estimate,
    finishing_fits_better,
    fits_better,
)
from volconv_gym.fitting._fitted import Fitted
from volconv_gym.fitting._measured import Diagnostics, Measured, WithRemark
from volconv_gym.fitting._notes import MAJOR, Notes, counted
from volconv_gym.fitting._reading import (
    Options,
    Source,
    day_number,
    read_records,
    wanted_values,
    weekday_numbers,
)
from volconv_gym.fitting._records import Records
from volconv_gym.fitting._toml import scenario_data
from volconv_gym.scenario import Check, Scenario, ScenarioLike, TaskCheck, load_scenario, scenario_notes

_MOST_WARNINGS = 3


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
    only: Mapping[str, Any] | None = None,
    weekdays: Iterable[str] | str | None = None,
    since: datetime.date | str | None = None,
    partial_days: bool = False,
    whole_days: bool = False,
) -> Fitted:
    """Estimate a scenario from a centre's records. Needs the ``fit`` extra.

    Look at the result's ``check``, which sets the model's waits beside the recorded ones, and read its ``notes``.

    Args:
        volunteers: The sign-in sheet: a CSV file, an ``.xlsx`` workbook or a DataFrame.
        customers: The log of customers, in any of those forms. Either table may be missing.
        base: A scenario or any part of one, for the costs and whatever else the records cannot tell. Estimates
            replace its numbers, except for ``opens`` and ``horizon``.
        columns: For each of our column names, the file's own heading, as in ``{"in": "Signed in"}``.
            ``None`` ignores a column.
        steady: Whether to give each stream of arrivals one rate, in place of one for each hour.
        dates: The order of day, month and year, where the file leaves it open.
        numbers: Whether 9.50 is 9:50 on the ``clock``, or nine and a half ``hours``.
        encoding: The code page of a file that is not Unicode, such as ``"cp1252"``.
        timezone: The centre's time zone, such as ``"America/Chicago"``. It is needed for times that carry a zone, and
            for lengths across a change of the clocks.
        blank_ends: Whether a blank end is ``unknown``, or means still there at ``closing``.
        only: Use only the rows with this value under a heading, as in ``{"Site": "North"}``. A list allows
            several values.
        weekdays: Use only these days, as in ``["Sat"]`` or ``"Sun-Thu"``.
        since: Use only the days from this date on, as in ``"2025-03-01"``.
        partial_days: Whether each day was watched only from its first arrival to its last.
        whole_days: Whether every day was watched in full, even one on which the arrivals miss some of the hours.
    """
    options = Options(
        columns or {},
        dates,
        numbers,
        encoding,
        timezone,
        blank_ends,
        wanted_values(only),
        weekday_numbers(weekdays),
        day_number(since),
        partial_days,
        whole_days,
    )
    data = read_base(base)
    given, notes = settings_of(data), Notes()
    sources = {"volunteers": volunteers, "customers": customers}
    present = {kind: source for kind, source in sources.items() if source is not None}
    if not present:
        raise InputError("give a sign-in sheet (--volunteers), a log of customers (--customers), or both")
    records = read_records(present, given, options, notes)
    if base is not None and records.task_names and not given.task_names:
        notes.add("The base lists no tasks, so they have no costs and no target wait.", 0.9 * MAJOR)
    best = _best_candidate(records, data, steady, notes)
    check = _check(best, records)
    return Fitted(
        best.estimates.tree, check, best.missing, _summary(records, check), best.diagnostics, records.hours
    )


class _Candidate(NamedTuple):
    """The estimates on one base, and their check. There is no ``scenario`` if any keys are ``missing``."""

    estimates: Estimates
    missing: list[str]
    scenario: Scenario | None
    tasks: list[TaskCheck]
    diagnostics: Diagnostics


def _candidate(
    records: Records, base: dict[str, Any], steady: bool, notes: Notes, finds_availability: bool
) -> _Candidate:
    diagnostics = Diagnostics(notes.copy())
    estimates = estimate(records, base, steady, finds_availability, diagnostics)
    data = scenario_data(estimates.tree)
    if missing := still_needed(data):
        return _Candidate(estimates, missing, None, [], diagnostics)
    scenario = Scenario(**data)
    tasks = check_waits(scenario, records, estimates, diagnostics)
    return _Candidate(estimates, [], scenario, tasks, diagnostics)


def _best_candidate(records: Records, base: dict[str, Any], steady: bool, notes: Notes) -> _Candidate:
    """No log shows a pause, so the waits must tell whether to keep an availability, and whether services finish."""
    plain = _candidate(records, base, steady, notes, finds_availability=True)
    keeps_availability = True
    if isinstance(plain.estimates.tree.get("availability"), Measured) and not all(
        task.agrees for task in plain.tasks
    ):
        without = _candidate(records, base, steady, notes, finds_availability=False)
        if fits_better(without.tasks, than=plain.tasks):
            plain, keeps_availability = without, False
    if "finish_service" in base or not (
        plain.tasks and plain.scenario and can_be_interrupted(plain.scenario)
    ):
        return plain
    # The work was estimated so that it holds under both settings, and so only the check need run again.
    finishing = load_scenario(plain.scenario, {"finish_service": True})
    tasks = check_waits(finishing, records, plain.estimates, Diagnostics(Notes()))
    is_better, why = finishing_fits_better(plain.tasks, tasks)
    best = plain
    if is_better:  # with no pauses, every service counts in full
        best = _candidate(records, base | {"finish_service": True}, steady, notes, keeps_availability)
        best.estimates.tree["finish_service"] = WithRemark(True, "fits the recorded waits better than false")
    best.diagnostics.notes.add(why, 0.99 * MAJOR)
    return best


def _check(fitted: _Candidate, records: Records) -> Check:
    notes, trends = fitted.diagnostics.notes, fitted.estimates.trends
    # The warnings for the sheet are taken first, since the sheet tells of the scenario by itself.
    warnings = notes.ranked(least=MAJOR)[:_MOST_WARNINGS]
    if fitted.scenario is not None:
        for note in scenario_notes(fitted.scenario):
            notes.add(note, 0.5 * MAJOR)
    return Check(
        days=len(records.days.get("customers", records.days.get("volunteers", ()))),
        days_are_alike=records.has_same_hours,
        trends=tuple(trends),
        warnings=tuple(warnings),
        tasks=tuple(fitted.tasks),
    )


def _summary(records: Records, check: Check) -> list[str]:
    hours = records.hours
    if hours.closes:
        lines = [f"The centre is open from {hours.label(0)} to {hours.label(hours.length)}."]
    else:
        lines = ["The centre is open round the clock."]
    for rows in (records.sheet, records.log):
        if rows is not None:
            lines.append(
                f"{rows.kind}: {counted(len(rows), 'row')} on {counted(len(records.days[rows.kind]), 'day')}."
            )
    if check.trends:
        lines += [*check.trends, "The scenario has the rates of that day."]
    return lines
