"""The customers of one site, each a record: a line for each task, and a calendar of what happens next to each.

A line is a ring of links in order of arrival. The record with the task's own index closes the ring, and is nobody.
The calendar is a binary heap. Its entries past the last customer name the records that are free.
"""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, inlined
from volconv_gym.engine._layout import record

CUSTOMER = record(
    # `work` is what is left, and `waited` what has been borne, as of the hour `since`. `started` is NaN at first.
    ("arrived started since work waited patience", np.float64),
    # The last `pause` hours of `work` hold the server but not the customer, who can then leave early, at `work_ends`.
    ("pause work_ends", np.float64),
    # `servers` is 0 while waiting. `entry` is the customer's place in the calendar. Unsigned indices are quicker.
    # `items` is what a load will add to the stock once it is finished.
    ("task servers entry before after items", np.uint32),
)
ENTRY = record(("due", np.float64), ("customer", np.uint32))
# Those in service are the front of a line, and the site counts them.
LINE = record(("first_waiting", np.uint32))
ARRIVED, ON_TIME = range(2)


class Crowd(NamedTuple):
    """The arrays of one site or, with a leading axis, of many.

    Attributes:
        tallies: By task and hour of arrival, how many ``ARRIVED`` and how many of those were ``ON_TIME``.
        log: If it has any room, a copy of each customer's record as they leave, or at closing.
    """

    customers: Array
    calendar: Array
    lines: Array
    tallies: Array
    log: Array


def empty_crowds(sites: int, tasks: int, room: int, hours: int, log_room: int) -> Crowd:
    calendar = np.zeros((sites, room), ENTRY)
    calendar["customer"] = tasks + np.arange(room)
    return Crowd(
        np.zeros((sites, tasks + room), CUSTOMER),
        calendar,
        np.zeros((sites, tasks), LINE),
        np.zeros((sites, tasks, hours, 2), np.int64),
        np.zeros((sites, log_room), CUSTOMER),
    )


@inlined
def crowd_at(crowds: Crowd | None, index: int) -> Crowd | None:
    """Where no customer is followed there are no crowds, and numba leaves out all code that would."""
    if crowds is None:
        return None
    return Crowd(
        crowds.customers[index],
        crowds.calendar[index],
        crowds.lines[index],
        crowds.tallies[index],
        crowds.log[index],
    )


@inlined
def clear(crowd: Crowd) -> None:
    for task in range(len(crowd.lines)):
        crowd.customers[task].before = crowd.customers[task].after = task
        crowd.lines[task].first_waiting = task


@inlined
def join_line(crowd: Crowd, site: Record, task: int) -> int:
    """Take a free record to the back of a line, and return its index. It must then be given its due hour."""
    index, customers = crowd.calendar[site.customers].customer, crowd.customers
    customer, last = customers[index], customers[task].before
    customer.task, customer.entry, customer.before, customer.after = task, site.customers, last, task
    customers[last].after = customers[task].before = index
    if crowd.lines[task].first_waiting == task:
        crowd.lines[task].first_waiting = index
    site.customers += 1
    site.queue[task] += 1
    return int(index)


@inlined
def leave_line(crowd: Crowd, site: Record, index: int) -> None:
    """For the customer who is first in the calendar."""
    customers, customer = crowd.customers, crowd.customers[index]
    line = crowd.lines[customer.task]
    if customer.servers > 0:
        site.in_service[customer.task] -= 1
    if line.first_waiting == index:
        line.first_waiting = customer.after
    customers[customer.before].after, customers[customer.after].before = customer.after, customer.before
    site.customers -= 1
    site.queue[customer.task] -= 1
    last = crowd.calendar[site.customers]
    customers[last.customer].entry = 0
    set_due(customers, crowd.calendar, site.customers, last.customer, last.due)
    last.customer = index


@inlined
def set_due(customers: Array, calendar: Array, entries: int, index: int, due: float) -> None:
    """Move a customer to the place in the calendar for the hour ``due``."""
    entry = customers[index].entry
    while entry > 0 and calendar[(entry - 1) >> 1].due > due:
        entry = _move(customers, calendar, (entry - 1) >> 1, entry)
    while 2 * entry + 1 < entries:
        child = 2 * entry + 1
        if child + 1 < entries:
            child += calendar[child + 1].due < calendar[child].due
        if calendar[child].due >= due:
            break
        entry = _move(customers, calendar, child, entry)
    calendar[entry].due, calendar[entry].customer, customers[index].entry = due, index, entry


@inlined
def _move(customers: Array, calendar: Array, source: int, target: int) -> int:
    # Field by field, since one wide load would stall on the two narrow stores that have just written the entry.
    due, customer = calendar[source].due, calendar[source].customer
    calendar[target].due, calendar[target].customer, customers[customer].entry = due, customer, target
    return source
