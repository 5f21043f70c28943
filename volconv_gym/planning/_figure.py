"""The sheet's figure as inline SVG: the course of a day or, if there is none, a bar for each task."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines import Schedule
from volconv_gym.evaluation import Profile
from volconv_gym.planning._findings import Findings
from volconv_gym.planning._numbers import amount, short_name, target_percent, targeted
from volconv_gym.scenario import Scenario, periods, time_label

WIDTH = 700
# The plot's edges, with the legend to its right; and the height of a panel, and of a bar's row.
_LEFT, _RIGHT, _PANEL, _ROW = 36, 530, 122, 15
# They differ in dashes too, for a printer without colour.
_TASK_LINES = (
    'stroke="#17608f" stroke-width="2"',
    'stroke="#c4500f" stroke-width="3" stroke-dasharray="7 2"',
    'stroke="#2d7a3e" stroke-width="3" stroke-dasharray="2 2"',
)
_LIMIT, _STAFF = 'stroke="#111" stroke-width="2"', 'stroke="#888" stroke-width="1.5" stroke-dasharray="2 3"'
_TARGET = 'stroke="#111" stroke-dasharray="4 4"'
_AVERAGE = 'stroke="#4d9bd0" stroke-width="3.5"'


class _Line(NamedTuple):
    """It has a gap wherever a value is NaN."""

    label: str
    style: str
    hours: Array
    values: Array


def figure(plan: Findings) -> tuple[str, int]:
    """The SVG, and its height at a width of ``WIDTH``."""
    if plan._profile is None:
        body, height = _bars(plan), _ROW * len(plan.scenario.tasks) + 36
    else:
        upper = _panel(plan.scenario, "People on site", _people(plan, plan._profile))
        lower = _panel(plan.scenario, *_customers(plan, plan._profile))
        body, height = f'{upper}<g transform="translate(0 {_PANEL})">{lower}</g>', 2 * _PANEL
    label = "Each task's waits" if plan._profile is None else "Volunteers and customers through the day"
    return (
        f'<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{label}"><g font-size="11">{body}</g></svg>',
        height,
    )


def _steps(
    label: str, style: str, starts: Sequence[float], end: float, values: Sequence[float | None] | Array
) -> _Line:
    return _Line(label, style, np.repeat([*starts, end], 2)[1:-1], np.repeat(np.array(values, float), 2))


def _people(plan: Findings, profile: Profile) -> list[_Line]:
    rule, end = plan.rule, profile.hours[-1]
    lines = [_Line("volunteers, on average", _AVERAGE, profile.hours, profile.volunteers)]
    if isinstance(rule, Schedule) and any(rule.limit):
        lines.append(_steps("limit at the door", _LIMIT, rule.from_hour, end, rule.limit))
    staff = {period.start: sum(period.staff) for period in periods(plan.scenario)}
    if any(staff.values()):
        lines.append(_steps("staff", _STAFF, list(staff), end, list(staff.values())))
    return lines


def _customers(plan: Findings, profile: Profile) -> tuple[str, list[_Line], str]:
    shares, end = 100 * np.array(plan.report.on_time_by_hour), profile.hours[-1]
    if not np.isfinite(shares).any():
        line = _Line("all tasks, on average", _TASK_LINES[0], profile.hours, profile.customers.sum(axis=1))
        return "Customers waiting or being served", [line], ""
    rows = {short_name(plan.scenario, task): shares[task] for task in targeted(plan.scenario)}
    if len(rows) > len(_TASK_LINES):
        rows = {
            "the hour's best task": np.fmax.reduce(shares),
            "the hour's worst task": np.fmin.reduce(shares),
        }
    lines = [
        _steps(name, style, range(len(row)), end, row)
        for (name, row), style in zip(rows.items(), _TASK_LINES, strict=False)
    ]
    if plan.on_time is not None:
        lines.append(_steps("target for the whole day", _TARGET, [0], end, [100 * plan.on_time]))
    return "Customers on time, by the hour in which they come", lines, "%"


def _panel(scenario: Scenario, title: str, lines: list[_Line], unit: str = "") -> str:
    end, floor, height = scenario.horizon or 1.0, _PANEL - 22, _PANEL - 44
    highest = 100.0 if unit else max(1.0, *(np.nanmax(line.values) for line in lines))
    step = _round_step(highest / 5)
    top = step * math.ceil(highest / step)

    def x(hour: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * hour / end

    parts = [_text(0, 11, title, 'font-weight="bold"')]
    for level in range(0, top + 1, step):
        y = floor - height * level / top
        parts.append(_path(f"M{_LEFT} {y:.1f}H{_RIGHT}", 'stroke="#ddd"'))
        parts.append(_text(_LEFT - 5, y + 4, f"{level}{unit}", 'text-anchor="end"'))
    every = next((hours for hours in (0.25, 1, 2, 3, 6) if end <= 9 * hours), 24 * math.ceil(end / 24 / 7))
    for hour in np.arange(0, end + 1e-9, every).tolist():
        label = time_label(scenario, hour)
        # Ticks that are whole days apart would all show one time.
        label = (
            label.partition(" on ")[0] if every < 24 or scenario.opens is None else f"day {hour // 24 + 1:g}"
        )
        parts.append(_path(f"M{x(hour):.1f} {floor}v4", 'stroke="#888"'))
        parts.append(_text(x(hour), floor + 15, label, 'text-anchor="middle"'))
    for row, line in enumerate(lines):
        points = (
            f"{x(hour):.1f} {floor - height * value / top:.1f}" if math.isfinite(value) else "|"
            for hour, value in zip(line.hours, line.values, strict=True)
        )
        pieces = filter(str.strip, " ".join(points).split("|"))
        parts.append(
            _path("".join(f"M{piece}" for piece in pieces) + f"M{_RIGHT + 8} {28 + 16 * row}h18", line.style)
        )
        parts.append(_text(_RIGHT + 30, 32 + 16 * row, line.label))
    return "".join(parts)


def _bars(plan: Findings) -> str:
    """The shares on time if there is a target, and otherwise the waits."""
    scenario, report, target = plan.scenario, plan.report, plan.on_time
    if target is None:
        title, unit, factor, values, errors = (
            "Average wait",
            " min",
            60,
            report.waiting_time,
            report.stderr.waiting_time,
        )
    else:
        title, unit, factor, values, errors = (
            "Customers on time",
            "%",
            100,
            report.on_time,
            report.stderr.on_time,
        )
    left, bottom = 160, 18 + _ROW * len(values)
    scale = 380 / (1.0 if target else max(filter(math.isfinite, (*values, 1 / 60))))
    parts = [_text(0, 11, title, 'font-weight="bold"')]
    for task, (value, error, grows) in enumerate(zip(values, errors, plan._outcome.growing, strict=True)):
        y, length, label = 18 + _ROW * task, 0.0, "the queue keeps growing" if grows else "no target wait"
        if math.isfinite(value) and not grows:
            length, label = scale * value, amount(factor * value, factor * error, " ", unit)
        parts.append(f'<rect x="{left}" y="{y}" width="{length:.1f}" height="{_ROW - 4}" fill="#9cc7e4"/>')
        parts.append(_text(left - 6, y + 9.5, short_name(scenario, task), 'text-anchor="end"'))
        parts.append(_text(left + 388, y + 9.5, label))
    if target is not None:
        parts.append(_path(f"M{left + scale * target:.1f} 14V{bottom + 2}", _TARGET))
        parts.append(
            _text(
                left + scale * target, bottom + 13, f"target {target_percent(target)}", 'text-anchor="middle"'
            )
        )
    return "".join(parts)


def _round_step(least: float) -> int:
    """The first of 1, 2, 5, 10, 20, … that is at least so large."""
    power = int(10 ** math.floor(math.log10(max(least, 1))))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def _path(data: str, style: str) -> str:
    return f'<path d="{data}" fill="none" {style}/>'


def _text(x: float, y: float, text: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{escape(text)}</text>'
