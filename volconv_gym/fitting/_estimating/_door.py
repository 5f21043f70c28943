"""When the door was open, from a sheet that lists only those who were admitted.

A shut door records nobody. But no group gets in above the limit, so the largest number on site that an admitted group
found shows where that limit was. The offers are the groups ÷ the hours with at most so many on site.
"""

import numpy as np

from volconv_gym._support import Array
from volconv_gym.fitting._estimating._servers import head_count, stays_on_site
from volconv_gym.fitting._estimating._stream import Stream
from volconv_gym.fitting._records import DAY, OpeningHours, Sheet

# Even an open door has a fullest moment at which somebody came, so a limit counts only if chance cannot explain it.
_FALSE_LIMIT_RATE = 0.002


def while_door_open(stream: Stream, walk_ins: Sheet, hours: OpeningHours) -> Stream:
    """The stream of batches, watched only while the door was open. Each hour, and each day, may have its own limit."""
    people, left = stays_on_site(walk_ins)
    on_site = head_count([(people.came, left, people.size)])
    opening = stream.days[:, None] * DAY + hours.opens
    moments = np.union1d(on_site.moments[1:], opening + hours.edges)
    starts, lengths = moments[:-1], np.diff(moments)
    day = (np.searchsorted(opening[:, 0], starts, "right") - 1).clip(0)
    time, present = starts - opening[day, 0], on_site.at(starts)
    lengths[(time < stream.watched[day, 0]) | (time >= stream.watched[day, 1])] = 0

    batches = stream.arrivals
    # Whoever signs out in the same minute may have gone already.
    gone = head_count([(left, np.inf, people.size)])
    came_earlier = head_count([(people.came + 0.5, np.inf, people.size)])
    found = came_earlier.at(batches.came) - gone.at(batches.came)

    is_shut = np.zeros(len(starts), bool)
    all_alike = np.zeros(len(batches), int), np.zeros(len(starts), int)
    by_hour = (np.searchsorted(hours.edges[1:-1], at, "right") for at in (batches.time, time))
    by_day = np.searchsorted(stream.days, batches.day), day
    for part_of_batch, part_of_stretch in (all_alike, by_hour, by_day):
        parts = part_of_stretch.max() + 1
        fullest = np.zeros(parts)
        np.maximum.at(fullest, part_of_batch, found)
        is_fuller = present > fullest[part_of_stretch]
        unshut = lengths * ~is_shut
        all_time, time_below = (np.bincount(part_of_stretch, each) for each in (unshut, unshut * ~is_fuller))
        # This is the chance that, with the door open, all groups came while the site was no fuller.
        chance = ((time_below + 1) / (all_time + 1)) ** np.bincount(part_of_batch, minlength=parts)
        is_shut |= is_fuller & (chance < _FALSE_LIMIT_RATE)[part_of_stretch]
    if not is_shut.any():
        return stream
    open_so_far = np.append(0, np.cumsum(np.diff(moments) * ~is_shut))

    def open_clock(seconds: Array) -> Array:
        return np.asarray(np.interp(opening + seconds, moments, open_so_far))

    return stream._replace(open_clock=open_clock)
