"""The groups on site, as a binary heap with the next to leave at the front."""

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled


@compiled
def join(site: Record, roster: Array, crew: int, size: int, leaves: float) -> None:
    slot = site.groups
    while slot > 0 and roster[(slot - 1) >> 1].leaves > leaves:
        roster[slot] = roster[(slot - 1) >> 1]
        slot = (slot - 1) >> 1
    group = roster[slot]
    group.leaves, group.came, group.size, group.crew = leaves, site.now, size, crew
    site.groups += 1
    site.volunteers += size
    site.crew[crew] += size


@compiled
def leave(site: Record, roster: Array) -> None:
    site.volunteers -= roster[0].size
    site.crew[roster[0].crew] -= roster[0].size
    site.left += roster[0].size
    site.groups -= 1
    last = roster[site.groups]
    slot, child = 0, 1
    while child < site.groups:
        child += roster[child + 1].leaves < roster[child].leaves
        if roster[child].leaves >= last.leaves:
            break
        roster[slot] = roster[child]
        slot, child = child, 2 * child + 1
    roster[slot] = last
