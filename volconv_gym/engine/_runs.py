"""The kernels behind ``simulate``: long runs that copy the site at given hours."""

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, kernel
from volconv_gym.engine._crowd import Crowd, crowd_at
from volconv_gym.engine._observe import observe
from volconv_gym.engine._policies import CompiledPolicy, choose
from volconv_gym.engine._site import advance, decide, is_crowded, open_site
from volconv_gym.engine._steps import RESUME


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
) -> tuple[float, bool]:
    """Apply one decision at every site and run to the next.

    Returns the earliest hour at which a batch now waits (infinite if none does), and whether a site
    needs room. A finished site keeps its last observation. With the action ``RESUME``, a batch goes on waiting.
    """
    earliest, crowded = np.inf, False
    for index in range(len(sites)):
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
    """Run to the next batch, copying the site at each of ``hours`` on the way. False after the last."""
    if site.next_batch == 0.0:  # a new site
        open_site(constants, periods, site, crowd)
    while site.snapshots < len(hours):
        if advance(constants, periods, observed, site, roster, crowd, hours[site.snapshots], True):
            return True
        snapshots[site.snapshots] = site
        site.snapshots += 1
    return False
