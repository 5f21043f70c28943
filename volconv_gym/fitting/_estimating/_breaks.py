"""Find the breaks: times of day at which customers wait, servers fall idle, and no service starts."""

from itertools import groupby

import numpy as np

from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._records import DAY, HOUR, MINUTE, Log, OpeningHours

_SHORTEST_BREAK, _ROUND_TIME = 10 * MINUTE, 5 * MINUTE
# A break needs at least this many missing starts, which chance would not explain, and this many customers who
# waited until it ended.
_LEAST_MISSING, _LEAST_WAITING = 12, 5
# A few starts during a break, up to this share of the usual number, do not disprove it.
_STRAY_SHARE = 0.05


def find_breaks(log: Log, hours: OpeningHours) -> list[tuple[float, float]]:
    """Each break's start and end, in seconds from opening."""
    served = log.where(~np.isnan(log.started))
    opening, tick = served.day * DAY + hours.opens, max(clock_tick(served.started), MINUTE)
    came, started, left = served.came - opening, served.started - opening, served.left - opening
    in_hours = (started >= 0) & (started < hours.length)
    starts = np.bincount((started[in_hours] // tick).astype(int), minlength=1)
    is_quiet = starts <= _STRAY_SHARE * starts.mean()
    ticks_in_hour, breaks = int(HOUR // tick), []
    for are_quiet, run in groupby(range(len(starts)), key=is_quiet.__getitem__):
        ticks = list(run)
        first, end = ticks[0], ticks[-1] + 1
        is_at_edge_of_day = first == 0 or end == len(starts)
        if not are_quiet or is_at_edge_of_day or len(ticks) * tick < _SHORTEST_BREAK:
            continue
        hour_before, hour_after = (
            starts[max(first - ticks_in_hour, 0) : first],
            starts[end : end + ticks_in_hour],
        )
        usual = min(hour_before.mean(), hour_after.mean())
        start, stop = first * tick, end * tick
        waited_it_out = ((came < stop) & (started >= stop)).sum()
        # Long services that all began together also leave a gap in the starts, but they leave no server idle.
        busy_at_start, busy_at_end = (((started < at) & (left >= at)).sum() for at in (start, stop))
        falls_idle = busy_at_end <= 0.8 * busy_at_start
        if usual * len(ticks) >= _LEAST_MISSING and waited_it_out >= _LEAST_WAITING and falls_idle:
            # The last start comes just before the break, or in its first minute. Move the break's start to a round
            # time, if few services would have started in between.
            rounded = np.ceil((start - min(tick, MINUTE)) / _ROUND_TIME) * _ROUND_TIME
            starts_in_between = (rounded - start) / tick * usual
            breaks.append((float(rounded if starts_in_between < 5 else start), float(stop)))
    return breaks
