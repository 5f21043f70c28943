"""A centre that breaks the model's assumptions, and the records that it keeps. It shares no code with the package.

Nobody is interrupted: a volunteer finishes the customer before leaving. Patience is Weibull, servers pause between
customers, a line forms before opening, and a lognormal factor makes days vary. Times are minutes from opening.

`python tests/real_centre.py` prints what a plan on its records promises, and what the centre then gets.
"""

import heapq
import math
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd

import volconv_gym as vc

CLOSING, STAFF, BRIEFING, TARGET_WAIT = 360, 3, 15, 15
CUSTOMERS_BY_HOUR, IN_LINE, BATCHES_AN_HOUR = (45, 60, 55, 40, 35, 30), 12, 5
BASE = {
    "opens": "09:00",
    "horizon": 6,
    "staff": STAFF,
    "tasks": [{"name": "parcels", "target_wait": f"{TARGET_WAIT} min"}],
    "volunteers": {"briefing": f"{BRIEFING} min"},
}


@dataclass
class Customer:
    came: float
    gives_up: float
    started: float = math.nan
    ended: float = math.nan


@dataclass
class Server:
    came: float
    leaves: float
    group: int = -1  # staff have none


def poisson_times(per_hour, start, end, rng):
    while (start := start + 60 * rng.expovariate(per_hour)) < end:
        yield start


def one_day(admits, rng):
    """``admits(customers here, volunteers here, hour)``. Returns the customers, the volunteers and the turned away."""
    demand = rng.lognormvariate(-(0.25**2) / 2, 0.25)
    arrivals = list(poisson_times(demand * IN_LINE, -60, 0, rng))
    for hour, rate in enumerate(CUSTOMERS_BY_HOUR):
        arrivals += poisson_times(demand * rate, 60 * hour, 60 * hour + 60, rng)
    customers = [Customer(came, max(came, 0) + rng.weibullvariate(45, 2)) for came in arrivals]
    batches = list(poisson_times(BATCHES_AN_HOUR, 0, CLOSING, rng))
    volunteers, turned_away, unseen = [], [], list(reversed(customers))
    free = [(0.0, number, Server(0, math.inf)) for number in range(STAFF)]

    def serve_until(now):
        """Each server, in the order of becoming free, takes the next customer who has not given up."""
        while unseen and (start := max(free[0][0], unseen[-1].came)) < now:
            _, number, server = free[0]
            if server.leaves <= start:
                heapq.heappop(free)
            elif (customer := unseen.pop()).gives_up > start:
                customer.started, customer.ended = start, start + rng.lognormvariate(math.log(7), 0.4)
                server.leaves = max(server.leaves, customer.ended)
                heapq.heapreplace(free, (customer.ended + rng.uniform(0, 3), number, server))

    for group, now in enumerate(batches):
        serve_until(now)
        here = sum(
            one.came <= now < (one.gives_up if math.isnan(one.ended) else one.ended) for one in customers
        )
        is_admitted = admits(here, sum(one.leaves > now for one in volunteers), now / 60)
        for _ in range(rng.choices([1, 2, 3], [5, 3, 1])[0]):
            person = Server(now, now + rng.gammavariate(9, 150 / 9), group)
            (volunteers if is_admitted else turned_away).append(person)
            if is_admitted:
                heapq.heappush(free, (now + BRIEFING, STAFF + len(volunteers), person))
    serve_until(CLOSING)
    return customers, volunteers, turned_away


def records(days, seed, limit=5):
    """The sheet and the log of a centre with a fixed limit, to the minute."""
    rng, sheet, log = random.Random(seed), [], []
    for day in range(days):
        customers, volunteers, turned_away = one_day(lambda _, here, __: here < limit, rng)
        sheet += [(day, f"{day}-{one.group}", one.came, min(one.leaves, CLOSING), "") for one in volunteers]
        sheet += [(day, f"{day}-{one.group}", one.came, math.nan, "yes") for one in turned_away]
        for one in customers:
            log.append(
                (
                    day,
                    one.came,
                    one.started,
                    min(one.gives_up, CLOSING) if math.isnan(one.ended) else one.ended,
                )
            )
    return (
        on_the_clock(pd.DataFrame(sheet, columns=["day", "group", "in", "out", "turned away"]), "in", "out"),
        on_the_clock(
            pd.DataFrame(log, columns=["day", "arrived", "started", "ended"]), "arrived", "started", "ended"
        ),
    )


def on_the_clock(table, *columns):
    opening = pd.Timestamp("2025-03-03 09:00") + pd.to_timedelta(table.pop("day"), unit="D")
    return table.assign(
        **{name: opening + pd.to_timedelta(np.floor(table[name]), unit="min") for name in columns}
    )


def share_on_time(rule, days, seed):
    def admits(customers, volunteers, hour):
        return rule.predict([customers, volunteers, 1, hour])[0]

    rng = random.Random(f"trial {seed}")
    everyone = [one for _ in range(days) for one in one_day(admits, rng)[0]]
    return np.mean([one.started - max(one.came, 0) <= TARGET_WAIT for one in everyone])


def trial(seed, effort=1.0, days=4_000):
    """The fit of 60 days, the share on time that its plan promises, and the share that the centre gets."""
    fitted = vc.fit(*records(60, seed), base=BASE)
    plan = vc.plan(fitted.scenario, 0.8, effort=effort, progress=False)
    return fitted, plan.report.on_time[0], share_on_time(plan.rule, days, seed)


if __name__ == "__main__":
    for seed in range(10):
        fitted, promised, got = trial(seed, effort=0.2)
        print(
            f"seed {seed}: agrees with the records: {fitted.agrees}; promised {promised:.1%}, got {got:.1%}"
        )
