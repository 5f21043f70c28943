"""``simulate`` beside Ciw, and on two cores beside one."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import count
from typing import Any

import ciw
import numpy as np
from timing import Line, at_least, at_most, in_turn, require_agreement, seconds

import volconv_gym as vc
from volconv_gym import baselines

HOURS, REPLICATIONS, CIW_HOURS, SERVERS = 10_000, 40, 150, 10
# Each task's arrivals per hour, and its mean hours of work.
STAFF, WORK = 9, {"groceries": (50, 0.1), "casework": (4, 0.4)}


def ciw_run(scenario: vc.Scenario, seed: int) -> Any:
    tasks = scenario.tasks
    ciw.seed(seed)
    network = ciw.create_network(
        arrival_distributions={task.name: [ciw.dists.Exponential(task.arrival_rate)] for task in tasks},
        service_distributions={task.name: [ciw.dists.Exponential(task.service_rate)] for task in tasks},
        number_of_servers=[SERVERS],
        priority_classes=({task.name: rank for rank, task in enumerate(tasks)}, ["resample"]),
    )
    return ciw.Simulation(network)


def real_events(report: vc.Report) -> float:
    """Arrivals and completions of customers. The volunteers' events, 2% more, are left out."""
    arrivals = sum(task["arrival_rate"] for task in vc.load_scenario("study2").to_dict()["tasks"])
    return float(2 * arrivals * HOURS * report.replications)


def measure(rounds: int) -> Iterator[Line]:
    scenario = vc.load_scenario("study2")
    rule, seeds = baselines.Threshold(scenario, 12), count()
    mean_stays: list[Any] = []
    events = real_events(vc.simulate(rule, scenario, hours=HOURS, replications=REPLICATIONS, progress=False))

    def ours(jobs: int) -> float:
        arguments: dict[str, Any] = {
            "hours": HOURS,
            "replications": REPLICATIONS,
            "jobs": jobs,
            "progress": False,
        }
        return seconds(lambda: vc.simulate(rule, scenario, **arguments)) / events

    def theirs() -> float:
        return _ciw_seconds_per_event(ciw_run(scenario, next(seeds)), mean_stays)

    pair = in_turn(lambda: ours(1), theirs, rounds)
    _check_against_ciw(scenario, mean_stays)
    rates = f"{1e-6 / pair.first:.0f}M events/s", f"Ciw, {1e-6 / pair.second:.3f}M"
    yield Line("`simulate`, study2, one core", *rates, *at_least(pair.ratio, 1_000))
    pair = in_turn(lambda: ours(2), lambda: ours(1), 2 * rounds)
    rates = f"{1e-6 / pair.first:.0f}M events/s", f"one core, {1e-6 / pair.second:.0f}M"
    yield Line("`simulate`, `jobs=2`", *rates, *at_least(pair.ratio, 1.7))
    yield _county(rounds)
    yield from _each_customer(rounds)


def _county(rounds: int) -> Line:
    """Ciw runs each site alone, which is its quickest way, with the crew that the index policy keeps on average."""
    scenario, seeds = vc.load_scenario("county"), count()
    policy, tasks = baselines.index_policy(scenario), scenario.to_dict()["tasks"]
    arguments: dict[str, Any] = {"hours": 2_000, "replications": 20, "jobs": 1, "progress": False}
    report = vc.simulate(policy, scenario, **arguments)
    events = (2 - report.lost_share) * sum(task["arrival_rate"] for task in tasks) * 2_000 * 20
    crews = [max(round(size), 1) for size in report.volunteers_by_task]

    def theirs() -> float:
        ciw.seed(next(seeds))
        spent, their_events = 0.0, 0
        for task, crew in zip(tasks, crews, strict=True):
            network = ciw.create_network(
                arrival_distributions=[ciw.dists.Exponential(task["arrival_rate"])],
                service_distributions=[ciw.dists.Exponential(task["service_rate"])],
                reneging_time_distributions=[ciw.dists.Exponential(1 / task["patience"]["mean"])],
                number_of_servers=[crew],
                queue_capacities=[task["max_queue"] - crew],
            )
            run = ciw.Simulation(network)
            spent += seconds(partial(run.simulate_until_max_time, CIW_HOURS / 2))
            their_events += run.nodes[0].number_of_individuals + len(run.nodes[-1].all_individuals)
        return spent / their_events

    pair = in_turn(
        lambda: seconds(lambda: vc.simulate(policy, scenario, **arguments)) / events, theirs, rounds
    )
    rates = f"{1e-6 / pair.first:.0f}M events/s", f"Ciw, {1e-6 / pair.second:.3f}M"
    return Line("`simulate`, county, index policy, one core", *rates, *at_least(pair.ratio, 300))


def _staffed_site(size: int) -> vc.Scenario:
    """The pantry's work, with staff alone and nobody giving up, which is a site that Ciw can run too."""
    tasks = [
        {
            "name": name,
            "arrival_rate": size * rate,
            "work": {"distribution": "lognormal", "mean": mean, "sd": mean / 2},
            "waiting_cost": 1,
            "target_wait": mean,
        }
        for name, (rate, mean) in WORK.items()
    ]
    volunteers = {"arrival_rate": 2, "stay": {"distribution": "exponential", "mean": 3}}
    return vc.load_scenario({"staff": size * STAFF, "tasks": tasks, "volunteers": volunteers})


def _each_customer(rounds: int) -> Iterator[Line]:
    """The loop that follows each customer: beside Ciw, and with ten times the customers and the staff."""
    seeds, arrivals = count(), sum(rate for rate, _ in WORK.values())
    their_stays: list[Any] = []
    sites = {size: _staffed_site(size) for size in (1, 10)}

    def simulate(size: int) -> vc.Report:
        rule = baselines.reject_all(sites[size])
        return vc.simulate(rule, sites[size], hours=1_000, replications=20, jobs=1, progress=False)

    def theirs() -> float:
        ciw.seed(next(seeds))
        sigma = math.sqrt(math.log(1.25))
        network = ciw.create_network(
            arrival_distributions={name: [ciw.dists.Exponential(rate)] for name, (rate, _) in WORK.items()},
            service_distributions={
                name: [ciw.dists.Lognormal(math.log(mean) - sigma**2 / 2, sigma)]
                for name, (_, mean) in WORK.items()
            },
            number_of_servers=[STAFF],
            priority_classes=({name: rank for rank, name in enumerate(WORK)}, ["resume"]),
        )
        return _ciw_seconds_per_event(ciw.Simulation(network), their_stays)

    pair = in_turn(lambda: seconds(lambda: simulate(1)) / (2 * arrivals * 20_000), theirs, rounds)
    _require_same_stay(sum(simulate(1).queue_length) / arrivals, their_stays)
    rates = f"{1e-6 / pair.first:.0f}M events/s", f"Ciw, {1e-6 / pair.second:.3f}M"
    yield Line("`simulate`, lognormal work, one core", *rates, *at_least(pair.ratio, 150))
    pair = in_turn(lambda: seconds(lambda: simulate(1)), lambda: seconds(lambda: simulate(10)), rounds)
    times = f"{pair.second:.2f} s", f"as it is, {pair.first:.2f} s"
    yield Line("the same, customers and staff × 10", *times, *at_most(pair.ratio, 12))


def _ciw_seconds_per_event(run: Any, mean_stays: list[Any]) -> float:
    """Also appends the customers' mean time in the system to ``mean_stays``."""
    spent = seconds(lambda: run.simulate_until_max_time(CIW_HOURS))
    served = run.nodes[-1].all_individuals
    stays = [one.data_records[-1].exit_date - one.data_records[0].arrival_date for one in served]
    mean_stays.append(np.mean(stays))
    return float(spent / (run.nodes[0].number_of_individuals + len(served)))


def _check_against_ciw(scenario: vc.Scenario, mean_stays: list[Any]) -> None:
    """One batch that never leaves makes our site Ciw's fixed servers."""
    crew = {
        "arrival_rate": 1,
        "batch_weights": [0] * (SERVERS - 1) + [1],
        "stay": {"distribution": "observed", "hours": [1e6]},
        "max_on_site": SERVERS,
    }
    fixed = vc.load_scenario(scenario, {"volunteers": crew})
    report = vc.simulate(baselines.admit_all(fixed), fixed, hours=HOURS, progress=False)
    ours = sum(report.queue_length) / sum(task["arrival_rate"] for task in fixed.to_dict()["tasks"])
    _require_same_stay(ours, mean_stays)


def _require_same_stay(ours: float, mean_stays: list[Any]) -> None:
    error = np.std(mean_stays, ddof=1) / np.sqrt(len(mean_stays))
    require_agreement(
        "Ciw's mean time in the system", ours, float(np.mean(mean_stays)), max(5 * error, 0.02 * ours)
    )
