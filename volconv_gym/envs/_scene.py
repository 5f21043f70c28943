"""What a rendered frame says, and its form as text."""

from typing import Literal, NamedTuple

import numpy as np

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
    from volconv_gym.exact import (
        volunteers_at_work,
    )  # that layer is slow to import, and most envs never render

    scenario, site = sites.scenario, sites.state[index]
    count, on_site, door = len(scenario.tasks), int(site["volunteers"]), int(site["door"])
    queues, crews = site["queue"][:count], site["crew"][:count] if scenario.assigned else np.array([on_site])
    working = volunteers_at_work(scenario, queues[:, None], crews[:, None], site["order"][:count].tolist())[
        :, 0
    ].tolist()
    rows = []
    for at, (task, queue, busy) in enumerate(zip(scenario.tasks, queues.tolist(), working, strict=True)):
        served = min(busy, 1) if scenario.collaborative else busy
        rows.append(
            Row(
                "customers",
                task.name,
                served,
                queue - served,
                f"{served} in service, {queue - served} waiting",
            )
        )
        if scenario.assigned:
            rows.append(_volunteers("  its crew", busy, int(crews[at])))
    rows.append(_volunteers("volunteers", sum(working), on_site))
    rows.append(Row("door", "at the door", 0, door, f"a batch of {door}" if door else "nobody"))
    last = int(site["last_decision"])
    decision = f"{'admitted' if last > 0 else 'rejected'} a batch of {abs(last)}" if last else "none yet"
    if scenario.assigned and last > 0:
        decision += f" to {scenario.tasks[site['last_crew']].name}"
    return Scene(f"{scenario.name}, hour {site['now']:.2f}", rows, decision)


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
