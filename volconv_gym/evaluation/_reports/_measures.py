"""The table of measures. Each is a ratio of two totals, and both exact and simulated reports are made from it."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Annotated, Any

import numpy as np

from volconv_gym._display import finite
from volconv_gym._support import Array
from volconv_gym.exact import Totals

ByTask = tuple[float, ...]


@dataclass(frozen=True)
class Measures:
    """What a report measures, or the standard error of each. Add a new measure last, so that CSV columns keep their
    order.
    """

    cost: float
    waiting_time: Annotated[ByTask, lambda sums: (sums.waiting_hours, sums.let_in)]
    queue_length: Annotated[ByTask, lambda sums: (sums.queue_hours, sums.hours[..., None])]
    volunteers: Annotated[float, lambda sums: (sums.volunteer_hours, sums.hours)]
    idle: Annotated[float, lambda sums: (sums.idle_hours, sums.hours)]
    rejected_share: Annotated[float, lambda sums: (sums.rejected, sums.came)]
    lost_share: Annotated[float, lambda sums: (sums.lost.sum(-1), sums.arrived.sum(-1))]
    _: KW_ONLY
    gave_up_share: Annotated[float, lambda sums: (sums.gave_up.sum(-1), sums.arrived.sum(-1))] = 0.0
    lost_by_task: Annotated[ByTask, lambda sums: (sums.lost + sums.gave_up, sums.arrived)] = ()
    volunteers_by_task: Annotated[ByTask, lambda sums: (sums.task_hours, sums.hours[..., None])] = ()
    left_at_close: Annotated[ByTask, lambda sums: (sums.left_at_close, np.ones_like(sums.lost))] = ()
    # Not compared, since NaN would make a report differ from its own copy.
    on_time: Annotated[ByTask, lambda sums: (sums.on_time, sums.arrived)] = field(default=(), compare=False)
    on_time_by_hour: tuple[ByTask, ...] = field(default=(), compare=False)
    customer_cost: float = math.nan
    volunteer_cost: float = math.nan
    stock: Annotated[float, lambda sums: (sums.stock_hours, sums.hours)] = 0.0
    out_of_stock: Annotated[float, lambda sums: (sums.out_of_stock_hours, sums.hours)] = 0.0

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with ``None`` for a value that is infinite or unknown."""
        return {measure.name: _plain(getattr(self, measure.name)) for measure in fields(Measures)}


def _plain(value: Any) -> Any:
    return list(map(_plain, value)) if isinstance(value, tuple) else finite(value)


# For each measure that is a ratio, the function from the totals to its numerator and its denominator.
RATIOS: dict[str, Callable[[Totals], tuple[Array, Array]]] = {
    name: kind.__metadata__[0]
    for name, kind in Measures.__annotations__.items()
    if hasattr(kind, "__metadata__")
}
# The measures that are one number, or one number for each task.
MEASURES = tuple(measure.name for measure in fields(Measures) if measure.name != "on_time_by_hour")
