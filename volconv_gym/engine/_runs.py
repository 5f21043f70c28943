"""The kernels behind ``simulate``: long runs that copy the site at given hours."""

import math

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, kernel
from volconv_gym.engine._crowd import Crowd, crowd_at
from volconv_gym.engine._observe import observe
from volconv_gym.engine._policies import CompiledPolicy, choose
from volconv_gym.engine._site import advance, decide, is_crowded, open_site
from volconv_gym.engine._steps import RESUME

_ARRIVALS_BETWEEN_PAUSES = 5e6


@kernel
def run_compiled(
    constants: Array,
    periods: Array,
    observed: Array,
    sites: Array,
    rosters: Array,
    crowds: Crowd | None,
    hours: Array,
    snapshots: Array,
    policy: CompiledPolicy,
    decisions: int,
) -> int:
    """Run the sites one after another. Returns how many are finished.

    Stops early after ``decisions`` decisions, or when a site needs room; call again to go on.
    """
    for index in range(len(sites)):
        site, roster, crowd = sites[index], rosters[index], crowd_at(crowds, index)
        while _reach_door(constants[0], periods, observed, site, roster, crowd, hours, snapshots[index]):
            if site.door:
                decide(
                    constants[0], observed, site, roster, choose(policy, constants[0], observed, site, roster)
                )
            decisions -= 1
            if decisions == 0 or is_crowded(constants[0], site, roster):
                return index
    return len(sites)


@kernel
def run_side_by_side(
    constants: Array,
    periods: Array,
    observed: Array,
    sites: Array,
    rosters: Array,
    crowds: Crowd | None,
    hours: Array,
    snapshots: Array,
    actions: Array,
    observations: Array,
    start: int,
    stop: int,
) -> tuple[float, bool]:
    """Apply one decision at each site from ``start`` to ``stop``, and run to the next.

    Returns the earliest hour at which a batch now waits (infinite if none does), and whether a site needs room.
    """
    earliest, crowded = np.inf, False
    for index in range(start, stop):
        site, roster, crowd = sites[index], rosters[index], crowd_at(crowds, index)
        if site.door and actions[index] != RESUME:
            decide(constants[0], observed, site, roster, actions[index])
        if site.door or _reach_door(
            constants[0], periods, observed, site, roster, crowd, hours, snapshots[index]
        ):
            observe(constants[0], observed, site, roster, True, observations[index])
            earliest = min(earliest, site.now)
            crowded |= is_crowded(constants[0], site, roster)
    return earliest, crowded


@compiled
def _reach_door(
    constants: Record,
    periods: Array,
    observed: Array,
    site: Record,
    roster: Array,
    crowd: Crowd | None,
    hours: Array,
    snapshots: Array,
) -> bool:
    """Run to the next batch or pause, copying the site at each of ``hours`` on the way. False after the last."""
    if site.next_batch == 0.0:  # a new site
        open_site(constants, periods, site, crowd)
    site.is_paused = False
    # A long run without volunteers has no decisions, so it pauses now and then for Ctrl-C to be heard.
    pauses = site.next_batch == math.inf and constants.horizon == math.inf
    while site.snapshots < len(hours):
        until = hours[site.snapshots]
        if pauses and periods[0].total_arrival_rate > 0:
            until = min(until, site.now + _ARRIVALS_BETWEEN_PAUSES / periods[0].total_arrival_rate)
        if advance(constants, periods, observed, site, roster, crowd, until, True):
            return True
        if until == hours[site.snapshots]:
            snapshots[site.snapshots] = site
            site.snapshots += 1
        if pauses:
            site.is_paused = True
            return True
    return False
