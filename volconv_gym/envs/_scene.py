"""What a rendered frame says, and its form as text."""

from typing import NamedTuple

import numpy as np

from volconv_gym.engine import Sites

_LONGEST_BAR = 40


class Row(NamedTuple):
    """One bar: those in service or busy, then those waiting or idle."""

    label: str
    active: int
    inactive: int
    caption: str


class Scene(NamedTuple):
    title: str
    tasks: list[Row]
    volunteers: Row
    door: Row
    last_decision: str


def describe(sites: Sites, index: int) -> Scene:
    from volconv_gym.exact import allocate  # that layer is slow to import, and most envs never render

    scenario, site = sites.scenario, sites.state[index]
    count, on_site, door = len(scenario.tasks), int(site["volunteers"]), int(site["door"])
    queues, order = site["queue"][:count], site["order"][:count].tolist()
    working = allocate(queues[:, None], np.array([on_site]), order, scenario.collaborative)[:, 0]
    in_service = np.minimum(working, 1) if scenario.collaborative else working
    tasks = [
        Row(task.name, served, queue - served, f"{served} in service, {queue - served} waiting")
        for task, queue, served in zip(scenario.tasks, queues.tolist(), in_service.tolist(), strict=True)
    ]
    busy, last = int(working.sum()), int(site["last_decision"])
    return Scene(
        title=f"{scenario.name}, hour {site['now']:.2f}",
        tasks=tasks,
        volunteers=Row("volunteers", busy, on_site - busy, f"{busy} busy, {on_site - busy} idle"),
        door=Row("at the door", 0, door, f"a batch of {door}" if door else "nobody"),
        last_decision=f"{'admitted' if last > 0 else 'rejected'} a batch of {abs(last)}"
        if last
        else "none yet",
    )


def as_text(scene: Scene) -> str:
    rows = [*scene.tasks, scene.volunteers, scene.door]
    width = max(len(label) for label in ("last decision", *(row.label for row in rows)))
    lines = [scene.title]
    for row in rows:
        bar = ("#" * min(row.active, _LONGEST_BAR) + "." * min(row.inactive, _LONGEST_BAR))[:_LONGEST_BAR]
        more = "+" if row.active + row.inactive > _LONGEST_BAR else ""
        lines.append(f"{row.label:<{width}}  {row.caption:<27} {bar}{more}".rstrip())
    return "\n".join([*lines, f"{'last decision':<{width}}  {scene.last_decision}", ""])
