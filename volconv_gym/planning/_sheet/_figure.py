"""The sheet's figures as inline SVG: the course of a day or, if there is none, a bar for each task.

Positions are percentages and the text is not scaled, so the labels stay readable at any width.
"""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines import Schedule
from volconv_gym.evaluation import Profile
from volconv_gym.planning._plan_data import PlanData
from volconv_gym.planning._search import tasks_with_target
from volconv_gym.planning._sheet._formats import amount, short_name, target_percent, who_comes
from volconv_gym.planning._sheet._layout import Block, text_height
from volconv_gym.scenario import Scenario, clock_label, periods

# In ems, as in the sheet's style: the height of a plot with its margins, and that of one bar.
_PLOT_HEIGHT, _BAR_HEIGHT = 8.1, 1.3
# The lines also differ in their dashes, for a printer without colour.
_TASK_LINES = (
    'stroke="#17608f" stroke-width="2"',
    'stroke="#c4500f" stroke-width="3" stroke-dasharray="7 2"',
    'stroke="#2d7a3e" stroke-width="3" stroke-dasharray="2 2"',
)
_LIMIT, _STAFF = 'stroke="#111" stroke-width="2"', 'stroke="#888" stroke-width="1.5" stroke-dasharray="2 3"'
_TARGET = 'stroke="#111" stroke-dasharray="4 4"'
_AVERAGE = 'stroke="#4d9bd0" stroke-width="3.5"'


class _Line(NamedTuple):
    """One line of a plot. It has a gap wherever a value is NaN."""

    label: str
    style: str
    hours: Array
    values: Array


def figures(plan: PlanData) -> list[Block]:
    if plan._profile is None:
        return [_bars(plan)]
    return [
        _plot(plan.scenario, "People on site", _people(plan, plan._profile)),
        _plot(plan.scenario, *_customers(plan, plan._profile)),
    ]


def _steps(
    label: str, style: str, starts: Sequence[float], end: float, values: Sequence[float | None] | Array
) -> _Line:
    return _Line(label, style, np.repeat([*starts, end], 2)[1:-1], np.repeat(np.array(values, float), 2))


def _people(plan: PlanData, profile: Profile) -> list[_Line]:
    rule, end = plan.rule, profile.hours[-1]
    lines = [_Line("volunteers, on average", _AVERAGE, profile.hours, profile.volunteers)]
    if isinstance(rule, Schedule) and any(rule.limit) and not rule.one_more_per:
        lines.append(_steps("limit at the door", _LIMIT, rule.from_hour, end, rule.limit))
    staff = {period.start: sum(period.staff) for period in periods(plan.scenario)}
    if any(staff.values()):
        lines.append(_steps("staff", _STAFF, list(staff), end, list(staff.values())))
    return lines


def _customers(plan: PlanData, profile: Profile) -> tuple[str, list[_Line], str]:
    shares, end = 100 * np.array(plan.report.on_time_by_hour), profile.hours[-1]
    if not np.isfinite(shares).any():
        line = _Line("all tasks, on average", _TASK_LINES[0], profile.hours, profile.customers.sum(axis=1))
        return f"{who_comes(plan.scenario).capitalize()} waiting or being served", [line], ""
    rows = {short_name(plan.scenario, task): shares[task] for task in tasks_with_target(plan.scenario)}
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
    return "On time, by hour of arrival", lines, "%"


def _plot(scenario: Scenario, title: str, lines: list[_Line], unit: str = "") -> Block:
    end = scenario.horizon or 1.0
    highest = 100.0 if unit else max(1.0, *(np.nanmax(line.values) for line in lines))
    step = _round_step(highest / 4)
    top = step * math.ceil(highest / step)
    parts = []
    for level in range(0, top + 1, step):
        y = f"{100 - 100 * level / top:.2f}%"
        parts.append(f'<line x2="100%" y1="{y}" y2="{y}" stroke="#ddd"/>')
        parts.append(f'<text x="-5" y="{y}" dy=".35em" text-anchor="end">{level}{unit}</text>')
    for hour, label in _ticks(scenario).items():
        x = f"{100 * hour / end:.2f}%"
        parts.append(f'<line x1="{x}" x2="{x}" y1="100%" y2="105%" stroke="#888"/>')
        parts.append(f'<text x="{x}" y="100%" dy="1.3em" text-anchor="middle">{label}</text>')
    paths = "".join(
        _path(100 * line.hours / end, 100 - 100 * line.values / top, line.style) for line in lines
    )
    parts.append(f'<svg viewBox="0 0 100 100" preserveAspectRatio="none" overflow="visible">{paths}</svg>')
    keys = "".join(
        f' <span><svg width="20" height="8"><path d="M0 4h20" {line.style}/></svg> {escape(line.label)}</span>'
        for line in lines
    )
    if scenario.opens is None:
        title += " (hours from opening)"
    caption = "      ".join([title, *(line.label for line in lines)])
    return Block(
        f"<figure><figcaption><b>{title}</b>{keys}</figcaption>"
        f'<svg class="plot" role="img" aria-label="{title}">{"".join(parts)}</svg></figure>',
        lambda width: _PLOT_HEIGHT + text_height(caption, width),
    )


def _ticks(scenario: Scenario) -> dict[float, str]:
    """The labels of the time axis, by hour. There are at most nine, since a phone has room for no more."""
    end = scenario.horizon or 1.0
    every = next((hours for hours in (0.25, 1, 2, 3, 6) if end < 9 * hours), 24 * math.ceil(end / 24 / 6))
    hours = np.arange(0, end + 1e-9, every).tolist()
    if scenario.opens is None:
        return {hour: f"{hour:g}" for hour in hours}
    if every >= 24:  # ticks that are whole days apart would all show one time
        return {hour: f"day {hour // 24 + 1:g}" for hour in hours}
    return {hour: clock_label(scenario, hour) for hour in hours}


def _path(xs: Array, ys: Array, style: str) -> str:
    """The pen is lifted wherever a value is NaN."""
    moves, pen = [], "M"
    for x, y in zip(xs, ys, strict=True):
        if math.isfinite(y):
            moves.append(f"{pen}{x:.2f} {y:.1f}")
        pen = "L" if math.isfinite(y) else "M"
    return f'<path d="{"".join(moves)}" fill="none" vector-effect="non-scaling-stroke" {style}/>'


def _bars(plan: PlanData) -> Block:
    """A bar for each task: its share on time if there is a target, and otherwise its mean wait."""
    report, target = plan.report, plan.on_time
    if target is None:
        title = "Average wait"
        unit, factor = " min", 60
        values, errors = report.waiting_time, report.stderr.waiting_time
        longest = max(filter(math.isfinite, (*values, 1 / 60)))
        mark = ""
    else:
        title = f"On time (the line is the target of {target_percent(target)})"
        unit, factor = "%", 100
        values, errors = report.on_time, report.stderr.on_time
        longest = 1.0
        mark = f'<line x1="{target:.2%}" x2="{target:.2%}" y2="100%" {_TARGET}/>'
    rows = []
    for task, (value, error, grows) in enumerate(zip(values, errors, plan._outcome.growing, strict=True)):
        if grows:
            length, label = 0.0, "keeps growing"
        elif math.isfinite(value):
            length, label = value / longest, amount(factor * value, factor * error, " ", unit)
        else:
            length, label = 0.0, "no target wait"
        bar = f'<svg><rect y="15%" width="{length:.2%}" height="70%" fill="#9cc7e4"/>{mark}</svg>'
        rows.append(f"<span>{escape(short_name(plan.scenario, task))}</span>{bar}<span>{label}</span>")
    return Block(
        f'<figure><figcaption><b>{title}</b></figcaption><div class="bars">{"".join(rows)}</div></figure>',
        lambda width: 0.6 + text_height(title, width) + _BAR_HEIGHT * len(rows),
    )


def _round_step(least: float) -> int:
    """The first of 1, 2, 5, 10, 20, … that is at least ``least``."""
    power = int(10 ** math.floor(math.log10(max(least, 1))))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)
