"""The groups on site, as a binary heap. At its front is the next whose briefing or stay ends."""

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined


@inlined
def join(constants: Record, site: Record, roster: Array, crew: int, size: int, leaves: float) -> None:
    site.volunteers += size
    site.crew[crew] += size
    if constants.briefing > 0.0:
        site.briefing[crew] += size
    due = min(site.now + constants.briefing, leaves) if constants.briefing else leaves
    _push(site, roster, due, site.now, leaves, size, crew)


@compiled
def move_on(constants: Record, site: Record, roster: Array) -> None:
    """The group at the front ends its briefing, or leaves, or both."""
    group = roster[0]
    due, came, leaves, size, crew = group.due, group.came, group.leaves, group.size, group.crew
    _pop(site, roster)
    if constants.briefing and due <= came + constants.briefing:
        site.briefing[crew] -= size
    if due < leaves:
        _push(site, roster, leaves, came, leaves, size, crew)
    else:
        site.volunteers -= size
        site.crew[crew] -= size
        site.left += size


@inlined
def _push(site: Record, roster: Array, due: float, came: float, leaves: float, size: int, crew: int) -> None:
    slot = site.groups
    while slot > 0 and roster[(slot - 1) >> 1].due > due:
        roster[slot] = roster[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    group = roster[slot]
    group.due, group.came, group.leaves, group.size, group.crew = due, came, leaves, size, crew
    site.groups += 1


@inlined
def _pop(site: Record, roster: Array) -> None:
    site.groups -= 1
    last = roster[site.groups]
    slot, child = 0, 1
    while child < site.groups:
        child += roster[child + 1].due < roster[child].due
        if roster[child].due >= last.due:
            break
        roster[slot] = roster[child]
        slot, child = child, 2 * child + 1
    roster[slot] = last
