"""What a policy sees: ``[x_1, …, x_n, y, B]``, and then the columns that a scenario or an env adds."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, kernel, scratch
from volconv_gym.engine._layout import TOTAL_COLUMNS
from volconv_gym.engine._site import stay_law
from volconv_gym.engine._stays import survival
from volconv_gym.scenario import LARGEST_SITE_BATCH

OUTLOOK_HOURS = (0.5, 1.0, 2.0, 4.0)
_OUTLOOK_COLUMNS = len(OUTLOOK_HOURS)
# The one column of the outlook that the outlook rule reads.
RULE_OUTLOOK_HOURS = OUTLOOK_HOURS[1]
# True where the outlook or the totals may be shown. With None, numba leaves both out, and compiles sooner.
IsWide = bool | None
_TASK_TOTALS = [
    (name, np.float32) for name in ("arrived", "served", "service_hours", "gave_up", "waiting_hours")
]
# Gives names to the columns of a new site's observation.
NEW_SITE_ROW = np.dtype(
    [
        ("queue", np.float32, 2),
        ("volunteers", np.float32),
        ("batch", np.float32),
        ("holding_cost", np.float32, 2),
        ("lost_cost", np.float32, 2),
        ("rejection_cost", np.float32),
        ("hours", np.float32),
        ("batches", np.float32, LARGEST_SITE_BATCH),
        ("left", np.float32),
        ("volunteer_hours", np.float32),
        ("tasks", _TASK_TOTALS, 2),
    ]
)

FIRST_TOTAL = NEW_SITE_ROW.itemsize // np.float32().itemsize - TOTAL_COLUMNS
BATCH_TOTALS = slice(FIRST_TOTAL + 1, FIRST_TOTAL + 1 + LARGEST_SITE_BATCH)


class ObservationLayout(NamedTuple):
    """The columns of an observation: a queue for each task, y and B, and then those that are switched on.

    ``totals`` are a new site's costs and totals. With ``increments``, each total starts again at every decision.
    With ``stock``, the last column holds the number of items.
    """

    tasks: int
    crews: bool = False
    hour: bool = False
    outlook: bool = False
    briefing: bool = False
    totals: bool = False
    increments: bool = False
    stock: bool = False

    @property
    def volunteers(self) -> int:
        """The column of y."""
        return self.tasks

    @property
    def batch(self) -> int:
        """The column of B."""
        return self.tasks + 1

    @property
    def crew_columns(self) -> slice:
        """The columns of y_1, …, y_n, if any."""
        return slice(self.batch + 1, self.counts)

    @property
    def task_columns(self) -> list[list[int]]:
        """For each task with its own crew, the columns that concern it: x_i, y_i, B, and any after the counts."""
        rest = range(self.counts, self.width)
        return [[task, self.batch + 1 + task, self.batch, *rest] for task in range(self.tasks)]

    @property
    def counts(self) -> int:
        """How many columns, from the front, hold head counts."""
        crew_columns = self.tasks if self.crews else 0
        return self.tasks + 2 + crew_columns

    @property
    def width(self) -> int:
        if self.totals:
            return FIRST_TOTAL + TOTAL_COLUMNS
        width = self.counts
        if self.hour:
            width += 1
        if self.outlook:
            width += _OUTLOOK_COLUMNS
        if self.briefing:
            width += 1
        if self.stock:
            width += 1
        return width

    @property
    def actions(self) -> int:
        """How many ways there are to answer a batch."""
        return self.tasks + 1 if self.crews else 2

    def columns_in(self, shown: "ObservationLayout") -> list[int] | None:
        """Where this layout's columns stand in an observation of ``shown``; ``None`` if that lacks some."""
        columns, start = list(range(self.counts)), shown.counts
        for name, width in (("hour", 1), ("outlook", _OUTLOOK_COLUMNS), ("briefing", 1), ("stock", 1)):
            if getattr(self, name):
                if not getattr(shown, name):
                    return None
                columns += range(start, start + width)
            if getattr(shown, name):
                start += width
        return columns

    def __str__(self) -> str:
        numbers = [str(number) for number in range(1, self.tasks + 1)]
        queues, crews = ([f"{letter}_{number}" for number in numbers] for letter in "xy")
        if self.tasks > 3:
            queues[1:-1] = crews[1:-1] = ["…"]
        names = [*queues, "y", "B"]
        if self.crews:
            names += crews
        if self.hour:
            names.append("hour")
        if self.outlook:
            names.append(f"{_OUTLOOK_COLUMNS} outlook columns")
        if self.briefing:
            names.append("in briefing")
        if self.stock:
            names.append("items")
        if self.increments:
            names.append("a new site's costs and what happened since the last decision")
        elif self.totals:
            names.append("a new site's costs and totals")
        return f"[{', '.join(names)}]"


@compiled
def observe(
    constants: Record, observed: Array, site: Record, roster: Array, is_wide: IsWide, out: Array
) -> None:
    tasks = constants.tasks
    for task in range(tasks):
        out[task] = site.queue[task]
    out[tasks] = site.volunteers
    out[tasks + 1] = site.door
    column = tasks + 2
    if constants.assigned:
        for task in range(tasks):
            out[column + task] = site.crew[task]
        column += tasks
    if constants.shows_hour:
        out[column] = site.now
        column += 1
    if is_wide is not None and constants.shows_outlook:
        expected = scratch(_OUTLOOK_COLUMNS, np.float64)
        outlook(constants, observed, site, roster, OUTLOOK_HOURS, expected)
        for index in range(_OUTLOOK_COLUMNS):
            out[column + index] = expected[index]
        column += _OUTLOOK_COLUMNS
    if constants.shows_briefing:
        out[column] = 0
        for crew in range(constants.crews):
            out[column] += site.briefing[crew]
        column += 1
    if constants.shows_stock:
        out[column] = site.items
    if is_wide is not None and constants.shows_totals:
        _observe_new_site(constants, site, out)


@compiled
def _observe_new_site(constants: Record, site: Record, out: Array) -> None:
    """The columns after B, in the order of ``NEW_SITE_ROW``."""
    for task in range(constants.tasks):
        out[4 + task], out[6 + task] = constants.holding_cost[task], constants.lost_cost[task]
    out[8] = constants.rejection_cost
    totals = scratch(TOTAL_COLUMNS, np.float64)
    write_totals(constants, site, totals)
    for column in range(TOTAL_COLUMNS):
        # The hours in service are a difference, which rounding can make fall.
        out[FIRST_TOTAL + column] = max(totals[column] - site.totals_at_decision[column], 0.0)


@compiled
def write_totals(constants: Record, site: Record, totals: Array) -> None:
    """A new site's totals since opening, in the order of ``NEW_SITE_ROW``."""
    totals[0], totals[5], totals[6] = site.now, site.left, site.volunteer_hours
    for size in range(LARGEST_SITE_BATCH):
        totals[1 + size] = site.batches[size]
    for task in range(constants.tasks):
        first, waited = 7 + 5 * task, site.waiting_hours[task]
        totals[first] = site.arrived[task]
        totals[first + 1] = site.served[task]
        totals[first + 2] = site.queue_hours[task] - waited
        totals[first + 3] = site.gave_up[task]
        totals[first + 4] = waited


@compiled
def outlook(
    constants: Record, observed: Array, site: Record, roster: Array, hours: tuple[float, ...], expected: Array
) -> None:
    """Fill ``expected`` for each of ``hours``. Uses how long each group has stayed, never when it will leave."""
    for index in range(len(hours)):
        expected[index] = 0.0
    for slot in range(site.groups):
        group = roster[slot]
        law, stayed = stay_law(constants, group.crew, group.size), site.now - group.came
        so_far = max(survival(law, observed, stayed), 1e-300)
        for index in range(len(hours)):
            expected[index] += group.size * min(survival(law, observed, stayed + hours[index]) / so_far, 1.0)


@kernel
def mark_allowed(observations: Array, caps: Array, masks: Array) -> None:
    """For one observation with crews, or each of a batch, mark rejecting and each task where the batch fits."""
    tasks = masks.shape[-1] - 1
    volunteers, batch, first_crew = tasks, tasks + 1, tasks + 2
    for index in np.ndindex(masks.shape[:-1]):
        row, mask = observations[index], masks[index]
        fits_on_site = row[volunteers] + row[batch] <= caps[volunteers]
        mask[0] = True
        for task in range(tasks):
            mask[1 + task] = fits_on_site and row[first_crew + task] + row[batch] <= caps[first_crew + task]
