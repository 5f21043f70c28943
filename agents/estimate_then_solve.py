"""A structured entry for the suite: act at random, estimate the site's numbers, and solve that site.

    volconv suite agents/estimate_then_solve.py:learn --steps 10000 --division structured

Of ``task.scenario`` it reads only the form: the caps, the laws, who gives up, and which cost terms there are.
Results: docs/background/results.md.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.optimize import curve_fit, nnls
from scipy.special import gamma, gammaincc

import volconv_gym as vc
from volconv_gym import baselines, suite

OUTLOOK_HOURS = np.array([0.5, 1, 2, 4])
STEPS_PER_CHANCE, MOST_TASKS_TO_SOLVE = 25, 3


def learn(task: suite.Task) -> Any:
    site = estimate(task.scenario, explore(task))
    if not site.is_exact:
        return baselines.tune(site, "outlook", effort=0.25, jobs=1, progress=False)
    if len(site.tasks) > MOST_TASKS_TO_SOLVE:
        return baselines.index_policy(site, progress=False)
    return baselines.solve(site, progress=False).policy


def explore(task: suite.Task) -> SimpleNamespace:
    """A row for each stretch between two batches. The share admitted keeps changing, so that all states are seen."""
    form, rng, rows = task.scenario, np.random.default_rng(task.seed), list[dict[str, Any]]()
    env: Any = task.make_env(low_variance=not form.horizon, max_episode_steps=-1)
    tasks, is_closed = len(form.tasks), True

    def totals() -> Any:
        counts = env.unwrapped.counts
        by_task = [counts["customers"][fate] for fate in ("arrived", "served", "gave_up")]
        return np.array([*by_task, [counts["volunteers"]["rejected"]] * tasks])

    def record(start: Any, gained: Any, hours: float, cost: float) -> None:
        row = dict(zip(("arrived", "served", "gave_up", "rejected"), gained, strict=True))
        rows.append(row | {"start": start, "end": seen, "hours": hours, "cost": cost, "closes": is_closed})

    for step in range(task.steps):
        if is_closed:
            seen, is_closed, is_first = env.reset()[0], False, True
            if form.horizon:  # the wait for a day's first batch, whose cost the first step pays
                record(0 * seen, totals(), seen[-1], np.nan)
        if step % STEPS_PER_CHANCE == 0:
            chance_to_admit = rng.uniform(0.1, 1)
        admitting = rng.integers(1, env.action_space.n)
        action = admitting if rng.random() < chance_to_admit else 0
        start, before = seen.copy(), totals()
        seen, reward, is_closed, _, info = env.step(action)
        gained = totals() - before
        start[[tasks, tasks + 1 + action] if form.assigned else tasks] += start[tasks + 1] - gained[-1, 0]
        hours = seen[-1] - start[-1] if form.horizon else info["hours"]
        record(start, gained, hours, np.nan if is_first else -reward)
        is_first = False
    return SimpleNamespace(**{key: np.array([row[key] for row in rows], float) for key in rows[0]})


def who_does_what(form: vc.Scenario, observations: Any) -> SimpleNamespace:
    """Volunteers who move between tasks fill them in the order in which they are listed."""
    tasks = len(form.tasks)
    queues, on_site = observations[:, :tasks], observations[:, [tasks]]
    crews = observations[:, tasks + 2 : 2 * tasks + 2] if form.assigned else on_site
    ahead = 0 if form.assigned else queues.cumsum(axis=1) - queues
    if form.collaborative:
        working = np.where((queues > 0) & (ahead == 0), crews, 0)
        waiting = queues - np.minimum(working, 1)
    else:
        working = np.clip(crews - ahead, 0, queues)
        waiting = queues - working
    is_full = queues == [task.max_queue or np.inf for task in form.tasks]
    return SimpleNamespace(queues=queues, crews=crews, working=working, waiting=waiting, is_full=is_full)


def estimate(form: vc.Scenario, log: SimpleNamespace) -> vc.Scenario:
    """Each rate is a count ÷ the hours at risk. On a day, the arrival rates are those of each hour."""
    start, end = who_does_what(form, log.start), who_does_what(form, log.end)
    clock, knocks = log.end[:, -1] if form.horizon else log.hours.cumsum(), log.closes == 0
    edges = np.arange(form.horizon + 1) if form.horizon else np.array([0, np.inf])
    overlap = np.diff(edges.clip((clock - log.hours)[:, None], clock[:, None]))
    period = np.searchsorted(edges[1:-1], clock)
    batch_rates = baselines.estimate_rates(np.bincount(period, knocks, len(edges) - 1), overlap.sum(axis=0))
    arrival_rates = np.array([regress(overlap, count, np.sqrt(log.hours + 0.01)) for count in log.arrived.T])

    # Poisson arrivals see time averages, so what a batch finds stands for the mean gap between batches.
    gaps = knocks / batch_rates[period]
    service_rates = baselines.estimate_rates(log.served.sum(axis=0), gaps @ end.working)
    give_up_rates = baselines.estimate_rates(log.gave_up.sum(axis=0), gaps @ end.waiting)
    stays = 1 / baselines.estimate_rates((start.crews - end.crews).sum(axis=0), gaps @ end.crews, guess=0.2)

    def timetable(rates: Any) -> Any:
        return {"from_hour": edges[:-1].tolist(), "rate": rates.tolist()} if form.horizon else rates[0]

    stay = weibull_stay(form, log) or {"distribution": "exponential", "mean": stays[0]}
    volunteers = {
        "arrival_rate": timetable(batch_rates),
        "batch_weights": np.bincount(log.end[knocks, len(form.tasks) + 1].astype(int))[1:].tolist(),
        "stay": stay,
        "batch_stay": form.volunteers.batch_stay and stay,
        "max_on_site": form.volunteers.max_on_site,
    }
    tasks = [
        {
            "name": task.name,
            "arrival_rate": timetable(arrival_rates[at]),
            "service_rate": service_rates[at],
            "patience": task.patience and 1 / give_up_rates[at],
            "max_queue": task.max_queue,
            "max_crew": task.max_crew,
            "stay": {"distribution": "exponential", "mean": stays[at]} if form.assigned else None,
        }
        for at, task in enumerate(form.tasks)
    ]
    site = {key: getattr(form, key) for key in ("horizon", "collaborative", "assigned")}
    site |= {"priority": None if form.assigned else [task.name for task in form.tasks]}
    losses = [one.waiting * give_up_rates + one.is_full * arrival_rates.T[period] for one in (start, end)]
    start.losses, end.losses = losses
    costs = estimate_costs(form, log, start, end, gaps)
    return vc.load_scenario(site | {"tasks": tasks, "volunteers": volunteers}, costs)


def estimate_costs(form: vc.Scenario, log: Any, start: Any, end: Any, gaps: Any) -> dict[str, float]:
    """A low-variance reward is linear in the state at the step's end. A day has none; there, short steps tell most."""

    def over_step(read: Any) -> Any:
        return log.hours * (read(start) + read(end)) / 2 if form.horizon else gaps * read(end)

    amounts = {
        "holding_cost": over_step(lambda state: state.crews.sum(axis=1)),
        "idle_cost": over_step(lambda state: state.crews.sum(axis=1) - state.working.sum(axis=1)),
        "rejection_cost": log.rejected[:, 0],
    }
    terms = {f"volunteers.{key}": amount for key, amount in amounts.items() if getattr(form.volunteers, key)}
    for key, by_task in {
        "holding_cost": over_step(lambda state: state.queues.T),
        "waiting_cost": over_step(lambda state: state.waiting.T),
        "lost_cost": over_step(lambda state: state.losses.T),
        "closing_cost": log.closes * end.queues.T,
    }.items():
        terms |= {
            f"tasks.{task.name}.{key}": by_task[at]
            for at, task in enumerate(form.tasks)
            if getattr(task, key)
        }
    known = np.isfinite(log.cost)
    noise = (log.hours + 0.02) ** 1.5 if form.horizon else np.ones(len(known))
    prices = regress(np.column_stack([*terms.values()])[known], log.cost[known], noise[known])
    return dict(zip(terms, prices.tolist(), strict=True))


def weibull_stay(form: vc.Scenario, log: SimpleNamespace) -> dict[str, Any] | None:
    """On average, the outlook is the share of a stay's mean that lies beyond each of its hours."""
    if form.volunteers.stay.distribution != "weibull":
        return None
    staying = log.end[:, -len(OUTLOOK_HOURS) :].sum(axis=0) / log.end[:, len(form.tasks)].sum()
    shape, scale = curve_fit(
        lambda hours, shape, scale: gammaincc(1 / shape, (hours / scale) ** shape),
        OUTLOOK_HOURS,
        staying,
        (1, 4),
        bounds=(0.2, 50),
    )[0]
    mean, square = scale * gamma(1 + 1 / shape), scale**2 * gamma(1 + 2 / shape)
    return {"distribution": "weibull", "mean": mean, "sd": np.sqrt(square - mean**2)}


def regress(columns: Any, values: Any, noise: Any) -> Any:
    """Weighted least squares, with no coefficient below 0."""
    return nnls(columns / noise[:, None], values / noise)[0]
