"""A centre whose customers come by car and by minibus, and the log that it keeps. It shares no code with the package.

A bunch has 1, 2, 4 or 7 people, who reach the desk up to a minute and a half apart. A server who is free takes the
urgent task first, and always finishes the customer in hand, also at the end of a shift. Times are minutes from opening.

`python tests/bunched_centre.py` prints how near a fit comes to this centre, and how often it finds bunches where there
are none.
"""

import random

import numpy as np
import pandas as pd
from real_centre import on_the_clock, poisson_times

import volconv_gym as vc

CLOSING, SHIFT_ENDS = 360, (180, 180, 360, 360, 360, 360, 360)
SIZES, SHARES, SPREAD = (1, 2, 4, 7), (0.3, 0.35, 0.25, 0.1), 1.5
BUNCHES_BY_HOUR = (5, 7, 6, 4, 4, 3)
# By priority: the least and the most minutes of work, and the target wait.
TASKS = {"intake": (3, 9, 3), "supplies": (6, 16, 10)}
BASE = {
    "opens": "09:00",
    "horizon": 6,
    "staff": {"from_hour": [0, 3], "count": [7, 5]},
    "priority": list(TASKS),
    "tasks": [{"name": name, "target_wait": f"{target} min"} for name, (*_, target) in TASKS.items()],
}


def arrivals(rng):
    times = []
    for hour, rate in enumerate(BUNCHES_BY_HOUR):
        for parked in poisson_times(rate, 60 * hour, 60 * hour + 60, rng):
            times += [parked + rng.uniform(0, SPREAD) for _ in range(rng.choices(SIZES, SHARES)[0])]
    return sorted(time for time in times if time < CLOSING)


def one_day(rng):
    """A row for each customer: task, arrived, started, ended. Whoever is not served by closing has no start."""
    lines, rows = {name: arrivals(rng) for name in TASKS}, []
    servers = [(0.0, shift_end) for shift_end in SHIFT_ENDS]
    while servers and any(lines.values()):
        free_at, shift_end = min(servers)
        servers.remove((free_at, shift_end))
        now = max(free_at, min(line[0] for line in lines.values() if line))
        if now < shift_end:
            name = next(name for name, line in lines.items() if line and line[0] <= now)
            ended = now + rng.uniform(*TASKS[name][:2])
            rows.append((name, lines[name].pop(0), now, ended))
            servers.append((ended, shift_end))
    return rows + [(name, came, np.nan, CLOSING) for name, line in lines.items() for came in line]


def days_of_rows(days, seed):
    rng = random.Random(seed)
    rows = [(day, *row) for day in range(days) for row in one_day(rng)]
    return pd.DataFrame(rows, columns=["day", "task", "arrived", "started", "ended"])


def own_shares_on_time(days):
    rows = days_of_rows(days, "the long run")
    targets = rows["task"].map({name: target for name, (*_, target) in TASKS.items()})
    return (rows["started"] - rows["arrived"] <= targets).groupby(rows["task"]).mean()[list(TASKS)].to_numpy()


def fitted_on(days, seed):
    log = on_the_clock(days_of_rows(days, seed), "arrived", "started", "ended")
    return vc.fit(customers=log, base=BASE)


def shares_on_time(scenario, days=2_000):
    policy = vc.baselines.admit_all(scenario)
    return np.array(vc.simulate(policy, scenario, replications=days, progress=False).on_time)


def poisson_log(seed):
    """Arrivals without bunches, at a centre of random size. Days vary, each day's hours vary, and noon is busy."""
    rng = np.random.default_rng(seed)
    days, per_hour, work = (
        rng.integers(3, 31),
        np.exp(rng.uniform(np.log(5), np.log(200))),
        rng.uniform(2, 20),
    )
    minutes = np.arange(CLOSING)
    profile = 1 + 0.6 * np.cos(2 * np.pi * (minutes - 180) / CLOSING)
    busy = rng.gamma(10, 0.1, (days, 1)) * rng.gamma(10, 0.1, (days, CLOSING // 60)).repeat(60, axis=1)
    counts = rng.poisson(per_hour / 60 * profile * busy)
    day, arrived = (np.repeat(each.ravel(), counts.ravel()) for each in np.indices(counts.shape))
    ended = arrived + rng.uniform(0, 1, len(day)) + rng.gamma(4, work / 4, len(day))
    rows = pd.DataFrame({"day": day, "arrived": arrived, "started": arrived, "ended": ended})
    return on_the_clock(rows, "arrived", "started", "ended")


def false_reports(seeds):
    fits = (vc.fit(customers=poisson_log(seed)) for seed in seeds)
    return sum("tasks.customers.mean_bunch" in fitted.estimates for fitted in fits)


if __name__ == "__main__":
    own = own_shares_on_time(10_000)
    print(f"the centre's own shares on time: {own.round(3)}")
    for seed in range(10):
        fitted = fitted_on(30, seed)
        bunches = [task.mean_bunch for task in fitted.scenario.tasks]
        gaps = 100 * (shares_on_time(fitted.scenario, 10_000) - own)
        print(
            f"seed {seed}: {fitted.scenario.check.verdict}; mean_bunch {bunches}; finish_service "
            f"{fitted.scenario.finish_service}; points above the centre's own {gaps.round(1)}"
        )
    print(f"bunches found in 100 logs without any: {false_reports(range(100))}")
