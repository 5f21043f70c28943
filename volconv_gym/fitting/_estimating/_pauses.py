"""When work may have been paused. No log shows a pause, but it shows more in service than there were helpers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from volconv_gym._support import Array
from volconv_gym.fitting._records import DAY, HOUR, Log, OpeningHours, Sheet
from volconv_gym.scenario import Hours as Duration
from volconv_gym.scenario import Staff, steps, without_clock_times


def shortages(log: Log, sheet: Sheet | None, base: Mapping[str, Any], hours: OpeningHours) -> Array | None:
    """The moments that left too few helpers for all who were in service; ``None`` if helpers cannot be counted."""
    given = [table["staff"] for table in (base, *base["tasks"]) if "staff" in table]
    if not given or sheet is None:
        return None
    try:
        staffs = TypeAdapter(list[Staff]).validate_python(without_clock_times(given, hours.opens / HOUR))
        briefing = HOUR * TypeAdapter(Duration).validate_python(base["volunteers"].get("briefing", 0))
    except ValidationError:  # the scenario will name the field
        return None
    served = log.where(~np.isnan(log.started + log.left))
    left = np.where(np.isnan(sheet.left), sheet.closing, sheet.left)
    # From when until when, and how many more helpers were needed meanwhile.
    stretches: list[Any] = [
        (served.started, served.left, 1),
        (np.minimum(sheet.came + briefing, left), left, -sheet.size),
    ]
    opening = np.unique(served.day) * DAY + hours.opens
    for staff in map(steps, staffs):
        edges = np.minimum([*(HOUR * hour for hour in staff), DAY], DAY)
        stretches += [
            (opening + edges[at], opening + edges[at + 1], -n) for at, n in enumerate(staff.values())
        ]
    starts, ends, needs = map(
        np.concatenate, zip(*(np.broadcast_arrays(*each) for each in stretches), strict=True)
    )
    moments, which = np.unique(np.concatenate([starts, ends]), return_inverse=True)
    return np.asarray(moments[np.bincount(which, np.concatenate([needs, -needs])).cumsum() > 0])
