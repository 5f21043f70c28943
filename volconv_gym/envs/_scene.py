"""What a rendered frame says, and its form as text."""

from typing import Literal, NamedTuple

import numpy as np

from volconv_gym.engine import Sites
from volconv_gym.scenario import Scenario, has, items_used, periods, time_label

_LONGEST_BAR = 40


class Bar(NamedTuple):
    """One bar: those in service or busy, then those waiting or idle. Items are claimed, and then free."""

    kind: Literal["customers", "volunteers", "items", "door"]
    label: str
    active: int
    inactive: int
    caption: str


class Scene(NamedTuple):
    title: str
    rows: list[Bar]
    last_decision: str


def describe(sites: Sites, index: int) -> Scene:
    scenario, site, has_crews = sites.scenario_at(index), sites.state[index], sites.layout.crews
    by_task: dict[int, list[Bar]] = {}
    everyone, door = np.zeros(5, int), int(site["door"])
    period = periods(scenario)[site["period"]]
    spare = "on a break" if period.is_break else "idle"
    work = sites.who_serves()
    serving = work.serving[index].tolist()
    for task, served in enumerate(serving):
        waiting = int(site["queue"][task]) - served
        caption = f"{served} in service, {waiting} waiting"
        by_task[task] = [Bar("customers", scenario.tasks[task].name, served, waiting, caption)]
    for crew, free in enumerate(work.spare[index].tolist()):
        staff, briefing = period.staff[crew], int(site["briefing"][crew])
        ready = int(site["crew"][crew]) - briefing
        idle = min(free, ready)  # staff work first
        servers = [ready - idle, idle, briefing, staff - (free - idle), free - idle]
        everyone += servers
        if has_crews:
            by_task[crew] += _server_rows(scenario, "  its crew", "  its staff", servers, spare)
    bars = [row for rows in by_task.values() for row in rows]
    if scenario.stock:
        items, claimed = int(site["items"]), int(np.dot(serving, items_used(scenario)))
        unclaimed = "out of stock" if work.is_out_of_stock[index] else f"{items - claimed} free"
        bars.append(Bar("items", "items", claimed, items - claimed, f"{claimed} claimed, {unclaimed}"))
    bars += _server_rows(scenario, "volunteers", "staff", everyone.tolist(), spare)
    bars.append(Bar("door", "at the door", 0, door, f"a batch of {door}" if door else "nobody"))
    last = int(site["last_decision"])
    decision = f"{'admitted' if last > 0 else 'rejected'} a batch of {abs(last)}" if last else "none yet"
    if has_crews and last > 0:
        decision += f" to {scenario.tasks[site['last_crew']].name}"
    when = f"hour {site['now']:.2f}" if scenario.opens is None else time_label(scenario, site["now"])
    return Scene(f"{scenario.name}, {when}", bars, decision)


def _server_rows(scenario: Scenario, volunteers: str, staff: str, counts: list[int], spare: str) -> list[Bar]:
    """Which rows there are depends on the scenario alone, so that all frames have one size."""
    busy, idle, briefing, busy_staff, idle_staff = counts
    caption = f"{busy} busy, {idle} {spare}"
    if scenario.volunteers.briefing:
        caption += f", {briefing} in briefing"
    rows = [Bar("volunteers", volunteers, busy, idle + briefing, caption)]
    if has(scenario, "staffed"):
        rows.append(
            Bar("volunteers", staff, busy_staff, idle_staff, f"{busy_staff} busy, {idle_staff} {spare}")
        )
    return rows


def scene_text(scene: Scene) -> str:
    rows = scene.rows
    width = max(len(label) for label in ("last decision", *(row.label for row in rows)))
    caption_width, lines = max(27, *(len(row.caption) for row in rows)), [scene.title]
    for row in rows:
        bar = ("#" * min(row.active, _LONGEST_BAR) + "." * min(row.inactive, _LONGEST_BAR))[:_LONGEST_BAR]
        more = "+" if row.active + row.inactive > _LONGEST_BAR else ""
        lines.append(f"{row.label:<{width}}  {row.caption:<{caption_width}} {bar}{more}".rstrip())
    return "\n".join([*lines, f"{'last decision':<{width}}  {scene.last_decision}", ""])
