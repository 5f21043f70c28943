"""What a rendered frame says, and its form as text."""

from typing import Literal, NamedTuple

from volconv_gym.engine import Sites

_LONGEST_BAR = 40


class Row(NamedTuple):
    """One bar: those in service or busy, then those waiting or idle."""

    kind: Literal["customers", "volunteers", "door"]
    label: str
    active: int
    inactive: int
    caption: str


class Scene(NamedTuple):
    title: str
    rows: list[Row]
    last_decision: str


def describe(sites: Sites, index: int) -> Scene:
    scenario, site, has_crews = sites.scenario, sites.state[index], sites.layout.crews
    on_site, door = int(site["volunteers"]), int(site["door"])
    free, rows, at_work = on_site, {}, 0
    for at in site["order"][: len(scenario.tasks)].tolist():
        queue, free = int(site["queue"][at]), int(site["crew"][at]) if has_crews else free
        busy = free * (queue > 0) if scenario.collaborative else min(queue, free)
        served = min(busy, 1) if scenario.collaborative else busy
        caption = f"{served} in service, {queue - served} waiting"
        rows[at] = [Row("customers", scenario.tasks[at].name, served, queue - served, caption)]
        rows[at] += [_volunteers("  its crew", busy, free)] * has_crews
        free, at_work = free - busy, at_work + busy
    bars = [*(row for at in sorted(rows) for row in rows[at]), _volunteers("volunteers", at_work, on_site)]
    bars.append(Row("door", "at the door", 0, door, f"a batch of {door}" if door else "nobody"))
    last = int(site["last_decision"])
    decision = f"{'admitted' if last > 0 else 'rejected'} a batch of {abs(last)}" if last else "none yet"
    if has_crews and last > 0:
        decision += f" to {scenario.tasks[site['last_crew']].name}"
    return Scene(f"{scenario.name}, hour {site['now']:.2f}", bars, decision)


def _volunteers(label: str, busy: int, present: int) -> Row:
    return Row("volunteers", label, busy, present - busy, f"{busy} busy, {present - busy} idle")


def as_text(scene: Scene) -> str:
    rows = scene.rows
    width = max(len(label) for label in ("last decision", *(row.label for row in rows)))
    lines = [scene.title]
    for row in rows:
        bar = ("#" * min(row.active, _LONGEST_BAR) + "." * min(row.inactive, _LONGEST_BAR))[:_LONGEST_BAR]
        more = "+" if row.active + row.inactive > _LONGEST_BAR else ""
        lines.append(f"{row.label:<{width}}  {row.caption:<27} {bar}{more}".rstrip())
    return "\n".join([*lines, f"{'last decision':<{width}}  {scene.last_decision}", ""])
