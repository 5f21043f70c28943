"""The kernels behind the environments' ``reset`` and ``step``."""

import math

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, kernel, pasted
from volconv_gym.engine._crowd import Crowd, crowd_at
from volconv_gym.engine._events import ByEvents, fire
from volconv_gym.engine._observe import IsWide, observe, write_totals
from volconv_gym.engine._queues import run_ticks
from volconv_gym.engine._random import uniform
from volconv_gym.engine._rates import cost_rate
from volconv_gym.engine._site import advance, answer_door, decide, is_crowded, knock, open_site

# The commands that are not actions.
RESTART, HOLD, RESUME = -1, -2, -3
# The rows of the array that `step_many` fills.
REWARD, COST, HOURS, ENDED, CROWDED = range(5)


@kernel
def step_one(
    constants: Array,
    periods: Array,
    observed: Array,
    sites: Array,
    rosters: Array,
    crowds: Crowd | None,
    command: int,
    low_variance: bool | None,
    by_events: ByEvents,
    is_wide: IsWide,
    observation: Array,
) -> tuple[float, float, float, bool, bool]:
    """Returns the reward, cost and hours, whether the episode ended, and whether the site needs room."""
    site, roster = sites[0], rosters[0]
    reward, cost, hours, ended = _step(
        constants[0],
        periods,
        observed,
        site,
        roster,
        crowd_at(crowds, 0),
        command,
        low_variance,
        by_events,
        is_wide,
    )
    observe(constants[0], observed, site, roster, is_wide, observation)
    return reward, cost, hours, ended, is_crowded(constants[0], site, roster)


@kernel
def step_many(
    constants: Array,
    periods: Array,
    observed: Array,
    sites: Array,
    rosters: Array,
    crowds: Crowd | None,
    commands: Array,
    low_variance: bool,
    by_events: ByEvents,
    is_wide: IsWide,
    observations: Array,
    results: Array,
    start: int,
    stop: int,
) -> None:
    """Give each site from ``start`` to ``stop`` its command."""
    for index in range(start, stop):
        # Sites share their constants and periods, or each has its own constants and one endless period.
        site, roster, own = sites[index], rosters[index], min(index, len(constants) - 1)
        if commands[index] != HOLD:
            reward, cost, hours, ended = _step(
                constants[own],
                periods[own:],
                observed,
                site,
                roster,
                crowd_at(crowds, index),
                commands[index],
                low_variance,
                by_events,
                is_wide,
            )
            results[REWARD, index], results[COST, index] = reward, cost
            results[HOURS, index], results[ENDED, index] = hours, ended
        observe(constants[own], observed, site, roster, is_wide, observations[index])
        results[CROWDED, index] = is_crowded(constants[own], site, roster)


@pasted
def _step(
    constants: Record,
    periods: Array,
    observed: Array,
    site: Record,
    roster: Array,
    crowd: Crowd | None,
    command: int,
    low_variance: bool | None,
    by_events: ByEvents,
    is_wide: IsWide,
) -> tuple[float, float, float, bool]:
    if command == RESTART:
        open_site(constants, periods, site, crowd)
    elif command != RESUME:
        decide(constants, observed, site, roster, command)
    if command != RESUME:
        site.is_opening, site.cost_at_door = command == RESTART, site.cost
        if is_wide is not None and constants.shows_increments:
            write_totals(constants, site, site.totals_at_decision)
    ended = site.now == constants.horizon or not advance(
        constants, periods, observed, site, roster, crowd, constants.horizon, by_events
    )
    # A day's first step also pays for the wait before it. In the long run that wait counts for nothing.
    if site.is_paused or (site.is_opening and constants.horizon < math.inf):
        return 0.0, 0.0, 0.0, False
    cost, unforeseen, hours = site.cost, site.unforeseen_cost, site.now - site.paid_until
    site.cost, site.unforeseen_cost, site.paid_until = 0.0, 0.0, site.now
    if site.is_opening:
        return 0.0, 0.0, 0.0, False
    # With None in place of False, numba leaves this out, and the first step compiles sooner.
    if low_variance is not None and low_variance:
        return (
            -site.cost_at_door - cost_rate(constants, periods[0], site) / periods[0].batch_rate - unforeseen,
            cost,
            hours,
            ended,
        )
    return -cost, cost, hours, ended


@kernel
def step_uniformized(
    all_rules: Array, periods: Array, sites: Array, command: int, first: int, rate: float, observation: Array
) -> float:
    """One tick at ``rate`` per hour, serving task ``first`` first. Returns its cost."""
    constants, period, site = all_rules[0], periods[0], sites[0]
    site.cost = 0.0
    if command == RESTART:
        open_site(constants, periods, site, None)
    else:
        size = site.door
        if answer_door(constants, site, command):
            site.crew[0] = site.volunteers = site.volunteers + size
        _put_first(constants, site, first)
        _uniformized_event(constants, period, site, rate)
    for task in range(constants.tasks):
        observation[task] = site.queue[task]
    observation[constants.tasks], observation[constants.tasks + 1] = site.volunteers, site.door
    return float(site.cost)


@compiled
def _put_first(constants: Record, site: Record, first: int) -> None:
    site.order[0], filled = first, 1
    for rank in range(constants.tasks):
        if np.int64(constants.priority[rank]) != first:
            site.order[filled] = constants.priority[rank]
            filled += 1


@compiled
def _uniformized_event(constants: Record, period: Record, site: Record, rate: float) -> None:
    # Exponential stays have no memory, so departures need no roster.
    volunteer_rate = period.batch_rate + site.volunteers / constants.stay[0].scale
    draw = uniform(site.volunteer_stream) * rate
    ticks = int(draw >= volunteer_rate)
    if constants.anyone_gives_up or constants.anything_for_losses:
        # A tick costs what the env's matrices say, so losses are charged by their expectation.
        site.cost += cost_rate(constants, period, site) / rate
        fire(constants, period, site, draw - volunteer_rate)
    else:
        run_ticks(constants, period, site, 1.0 / rate, rate - volunteer_rate, ticks, ticks == 0)
    site.now += 1.0 / rate
    if draw < period.batch_rate:
        knock(constants, site)
    elif draw < volunteer_rate:
        site.crew[0] = site.volunteers = site.volunteers - 1
        site.left += 1
