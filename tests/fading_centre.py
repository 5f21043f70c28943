"""Donation centres in the weeks after a disaster, from a simulator that shares no code with the package.

Customers, loads and volunteers fade at different rates, people's patience is much alike, and the sheet lists only the
admitted. Run this file to fit 14 days of each of 20 such centres, plan the next day, and try that plan here.
"""

import heapq
import math
import random
import sys
import warnings
from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

import volconv_gym as vc

DAYS, HOURS, BRIEFING, TARGET_WAIT, ITEMS_IN_A_LOAD, TARGET = 14, 6, 0.25, 0.25, 3, 0.8
FIRST_OPENING = pd.Timestamp("2025-03-03 09:00")
# The customers of each hour, as a factor on their mean.
SHAPE = (1.2, 1.3, 1.0, 0.9, 0.9, 0.7)


@dataclass(frozen=True)
class Centre:
    """Rates are per hour on the day after the records, and a fade is the share lost from one day to the next."""

    customers: float
    loads: float
    groups: float
    fades: tuple[float, float, float]
    day_variation: float
    work: float
    sorting: float
    patience: float
    patience_spread: float
    stay: float
    staff: int
    items: int
    usual_limit: int

    @property
    def base(self):
        return {
            "opens": "09:00",
            "horizon": HOURS,
            "staff": self.staff,
            "stock": {"at_opening": self.items},
            "priority": ["counter", "sorting"],
            "tasks": [
                {"name": "counter", "target_wait": TARGET_WAIT, "uses": 1},
                {"name": "sorting", "makes": ITEMS_IN_A_LOAD},
            ],
            "volunteers": {"briefing": BRIEFING},
        }


def drawn_centre(seed):
    between = random.Random(seed).uniform
    customers, work, sorting, stay = (
        between(30, 70),
        between(5, 10) / 60,
        between(5, 10) / 60,
        between(2, 3.5),
    )
    loads = between(1, 2) * customers / ITEMS_IN_A_LOAD
    needed = customers * (work + sorting / ITEMS_IN_A_LOAD)
    staff = round(between(0.4, 0.7) * needed)
    return Centre(
        customers=customers,
        loads=loads,
        groups=between(3, 9) * (needed - staff) / (1.5 * (stay - BRIEFING)),
        fades=(between(0, 0.04), between(0.04, 0.12), between(0.02, 0.12)),
        day_variation=between(0, 0.1),
        work=work,
        sorting=sorting,
        patience=between(25, 60) / 60,
        patience_spread=between(0.25, 0.5),
        stay=stay,
        staff=staff,
        items=round(between(0.5, 1) * customers),
        usual_limit=math.ceil(between(1, 1.4) * needed) - staff,
    )


class Day:
    """One day. ``limit(hour, customers)`` is the door's. A server always finishes the job in hand."""

    def __init__(self, centre, number, limit, rng):
        self.centre, self.limit, self.rng = centre, limit, rng
        self.calendar, self.order = [], count()
        self.line, self.pile, self.visits, self.stays = deque(), deque(), [], []
        self.on_site = self.customers = 0
        self.free, self.items = centre.staff, centre.items
        levels = [
            (1 - fade) ** (number - DAYS) * self.lognormal(1, centre.day_variation) for fade in centre.fades
        ]
        for hour in range(HOURS):
            self.poisson(hour, centre.customers * levels[0] * SHAPE[hour], self.customer_comes)
            self.poisson(hour, centre.loads * levels[1], self.load_comes)
            self.poisson(hour, centre.groups * levels[2], self.group_comes)
        while self.calendar and self.calendar[0][0] < HOURS:
            self.now, _, event, *arguments = heapq.heappop(self.calendar)
            event(*arguments)
            self.put_to_work()

    def lognormal(self, mean, spread):
        variance = math.log1p(spread**2)
        return mean * self.rng.lognormvariate(-variance / 2, math.sqrt(variance))

    def at(self, hour, *event):
        heapq.heappush(self.calendar, (hour, next(self.order), *event))

    def poisson(self, hour, rate, event):
        moment = hour + self.rng.expovariate(rate)
        while moment < hour + 1:
            self.at(moment, event)
            moment += self.rng.expovariate(rate)

    def visit(self, task):
        self.visits.append({"task": task, "arrived": self.now, "started": math.nan, "ended": math.nan})
        return self.visits[-1]

    def customer_comes(self):
        self.line.append(visit := self.visit("counter"))
        self.customers += 1
        self.at(
            self.now + self.lognormal(self.centre.patience, self.centre.patience_spread), self.gives_up, visit
        )

    def gives_up(self, visit):
        if math.isnan(visit["started"]):
            visit["ended"] = self.now
            self.line.remove(visit)
            self.customers -= 1

    def load_comes(self):
        self.pile.append(self.visit("sorting"))

    def group_comes(self):
        (size,) = self.rng.choices([1, 2, 3], [6, 3, 1])
        if self.on_site < self.limit(self.now, self.customers):
            self.on_site += size
            group = next(self.order)
            for _ in range(size):
                leaves = self.now + BRIEFING + self.lognormal(self.centre.stay - BRIEFING, 0.35)
                self.stays.append({"group": group, "in": self.now, "out": min(leaves, HOURS)})
                self.at(self.now + BRIEFING, self.change, 0, 1)
                self.at(leaves, self.change, -1, -1)

    def change(self, on_site, free):
        self.on_site += on_site
        self.free += free

    def put_to_work(self):
        while self.free > 0 and ((self.line and self.items) or self.pile):
            if self.line and self.items:
                visit, mean = self.line.popleft(), self.centre.work
                self.items -= 1
            else:
                visit, mean = self.pile.popleft(), self.centre.sorting
            self.free -= 1
            visit["started"], visit["ended"] = self.now, self.now + self.lognormal(mean, 0.4)
            self.at(visit["ended"], self.is_done, visit)

    def is_done(self, visit):
        self.free += 1
        if visit["task"] == "counter":
            self.customers -= 1
        else:
            self.items += ITEMS_IN_A_LOAD


def records(centre, seed):
    """The sheet and the log of the first days, to the minute."""
    rng = random.Random(f"records {seed}")
    days = [Day(centre, number, lambda *_: centre.usual_limit, rng) for number in range(DAYS)]

    def table(rows_by_day, times):
        rows = pd.concat([pd.DataFrame(rows).assign(day=day) for day, rows in enumerate(rows_by_day)])
        day = rows.pop("day")
        for name in times:
            rows[name] = (FIRST_OPENING + (24 * day + rows[name]) * pd.Timedelta(hours=1)).dt.floor("min")
        return rows.reset_index(drop=True)

    sheet = table([day.stays for day in days], ("in", "out"))
    return sheet, table([day.visits for day in days], ("arrived", "started", "ended"))


def share_on_time(centre, rule, days=400):
    """The share that a plan's rule gets on the day after the records, and its standard error."""

    def limit(hour, customers):
        in_force = rule.limit[np.searchsorted(rule.from_hour, hour, "right") - 1]
        if in_force is None:
            return math.inf
        return in_force + (customers // rule.one_more_per if rule.one_more_per else 0)

    rng, counts = random.Random("trial"), []
    for _ in range(days):
        customers = [visit for visit in Day(centre, DAYS, limit, rng).visits if visit["task"] == "counter"]
        counts.append(
            (sum(one["started"] - one["arrived"] <= TARGET_WAIT for one in customers), len(customers))
        )
    on_time, everyone = np.array(counts).T
    share = on_time.sum() / everyone.sum()
    return share, (on_time - share * everyone).std() / math.sqrt(days) / everyone.mean()


def trial(seed, **options):
    """A centre's plan, and the share on time that it really gets with that share's standard error."""
    centre = drawn_centre(seed)
    plan = vc.plan(
        vc.fit(*records(centre, seed), base=centre.base).scenario, TARGET, progress=False, **options
    )
    return plan, *share_on_time(centre, plan.rule)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vc.ResultWarning)
    print("| centre | the sheet says | promised, % | real, % |\n|--:|---|--:|--:|")
    for number in map(int, sys.argv[1:]) if sys.argv[1:] else range(20):
        found, real, error = trial(number)
        promised = f"{100 * found.report.on_time[0]:.1f} ± {100 * found.report.stderr.on_time[0]:.1f}"
        headline = " ".join(repr(found).split()).partition(". ")[0]
        print(f"| {number} | {headline} | {promised} | {100 * real:.1f} ± {100 * error:.1f} |", flush=True)
