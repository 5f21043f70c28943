"""Fit simulated records, and count how often the true values lie within the stated errors, and the check agrees."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from study import main, markdown_table

import volconv_gym as vc
from volconv_gym import baselines

DAYS, TARGET = 30, 0.8
Errors = dict[str, list[float]]


def random_scenario(seed: int, busy: float = 1.0) -> vc.Scenario:
    """One task and steady staff, so that without volunteers no work is ever interrupted."""
    draw = np.random.default_rng(seed)
    hours, staff = int(draw.integers(5, 11)), int(draw.integers(2, 6))

    def law(mean: float) -> dict[str, Any]:
        name = str(draw.choice(["exponential", "gamma", "lognormal", "weibull"]))
        spread = {} if name == "exponential" else {"sd": mean * draw.uniform(0.25, 0.7)}
        return {"distribution": name, "mean": mean, **spread}

    def rates(usual: float) -> dict[str, Any]:
        return {"from_hour": list(range(hours)), "rate": list(busy * usual * draw.uniform(0.6, 1.4, hours))}

    work = draw.uniform(3, 25) / 60
    task = {"name": "help", "arrival_rate": rates(staff / work), "work": law(work), "waiting_cost": 1}
    volunteers = {
        "arrival_rate": rates(draw.uniform(2, 5)),
        "batch_weights": list(draw.dirichlet([4] * int(draw.integers(2, 5)))),
        "stay": law(draw.uniform(1.5, 4)),
        "batch_stay": law(draw.uniform(1.5, 4)) if draw.random() < 0.5 else None,
    }
    return vc.load_scenario(
        {
            "opens": int(draw.integers(24)),
            "horizon": hours,
            "staff": staff,
            "tasks": [task | {"patience": {"distribution": "exponential", "mean": draw.uniform(0.2, 1)}}],
            "volunteers": volunteers,
        }
    )


def real_days(seed: int) -> vc.Scenario:
    """With each key of real days at random, and so much work that the volunteers are needed."""
    plain, draw = random_scenario(seed), np.random.default_rng([seed, 2])
    rates = plain.to_dict()["tasks"][0]["arrival_rate"]["rate"]
    lunch = round(draw.uniform(2, 3.5) * 4) / 4
    keys = {
        "day_variation": draw.uniform(0.15, 0.4),
        "volunteers.day_variation": draw.uniform(0.3, 0.5),
        "tasks.help.waiting_at_opening": draw.uniform(3, 30),
        "availability": draw.uniform(0.6, 0.9),
        "breaks": [[lunch, lunch + 0.5]],
    }
    busier = {
        "tasks.help.arrival_rate.rate": [3 * rate for rate in rates],
        "tasks.help.target_wait": "10 min",
    }
    return vc.load_scenario(
        plain, busier | {key: value for key, value in keys.items() if draw.random() < 0.6}
    )


def base_of(scenario: vc.Scenario) -> dict[str, Any]:
    """What a manager knows without records."""
    tasks = [{"name": "help", "waiting_cost": 1, "target_wait": scenario.tasks[0].target_wait}]
    return {"staff": scenario.staff, "finish_service": False, "tasks": tasks}


def tables(scenario: vc.Scenario, seed: int) -> list[pd.DataFrame]:
    """A sheet that lacks nobody, and a log of staff alone, in which nobody is interrupted. Each is fitted alone."""
    sheet, _ = vc.records(baselines.admit_all(scenario), scenario, days=DAYS, seed=seed)
    _, log = vc.records(baselines.reject_all(scenario), scenario, days=DAYS, seed=seed)
    return [sheet, log]


def uneven_tables(seed: int) -> list[pd.DataFrame]:
    """A coin makes each day half as busy as the scenario, or half as busy again."""
    quiet, busy = (tables(random_scenario(seed, factor), seed) for factor in (0.5, 1.5))
    is_busy = np.random.default_rng([seed, 1]).random(DAYS) < 0.5
    opens = pd.Timedelta(hours=random_scenario(seed).opens or 0)
    first = (quiet[1]["arrived"].min() - opens).normalize() + opens

    def on_busy_days(table: pd.DataFrame, column: str) -> Any:
        return is_busy[(table[column] - first).dt.days]

    return [
        pd.concat([one[~on_busy_days(one, column)], other[on_busy_days(other, column)]])
        for one, other, column in zip(quiet, busy, ("in", "arrived"), strict=True)
    ]


def true_value(scenario: vc.Scenario, name: str, label: str) -> float:
    """``label`` is the clock time from which a rate holds."""
    value: Any = scenario.to_dict()
    value["tasks"] = {task["name"]: task for task in value["tasks"]}
    absent = {"day_variation": 0.0, "waiting_at_opening": 0.0, "availability": 1.0}
    for key in name.split("."):
        if key == "rate":
            hour = (int(label[:2]) + int(label[3:]) / 60 - (scenario.opens or 0)) % 24
            return float(value["rate"][bisect_right(value["from_hour"], hour) - 1])
        # An exponential law's sd is its mean.
        value = value[int(key)] if key.isdigit() else value.get(key, absent.get(key, value.get("mean")))
    return float(value)


def add_errors(found: Errors, fitted: Any, true: vc.Scenario) -> None:
    """By kind of number, each estimate's distance from the truth, in its own standard errors."""
    for name, number in fitted.estimates.items():
        keys = [key for key in name.split(".") if key not in ("tasks", "help", "volunteers", "rate")]
        kind = " ".join(key for key in keys if not key.isdigit()).replace("batch_stay", "stay")
        found[kind.replace("_", " ")].append(
            (number.value - true_value(true, name, number.label)) / number.stderr
        )


def errors(seeds: range, uneven: bool = False) -> Errors:
    found: Errors = defaultdict(list)
    for seed in seeds:
        true = random_scenario(seed)
        sheet, log = uneven_tables(seed) if uneven else tables(true, seed)
        if uneven:
            true = vc.load_scenario(true, {"day_variation": 0.5, "volunteers.day_variation": 0.5})
        volunteers, customers = (
            vc.fit(sheet, base={"tasks": true.to_dict()["tasks"]}),
            vc.fit(customers=log, base=base_of(true)),
        )
        same_day = (customers.scenario.opens, customers.scenario.horizon) == (true.opens, true.horizon)
        same_groups = (volunteers.scenario.volunteers.batch_stay is None) == (
            true.volunteers.batch_stay is None
        )
        if not (same_day and same_groups):
            raise SystemExit(
                f"seed {seed}: the opening hours, or whether groups leave together, came out wrong"
            )
        add_errors(found, volunteers, true)
        add_errors(found, customers, true)
    return found


def errors_on_real_days(seeds: range) -> tuple[Errors, dict[str, int]]:
    """Both tables are fitted together. Also counts false alarms, and the keys that were missed or made up."""
    found: Errors = defaultdict(list)
    counts: dict[str, int] = defaultdict(int)
    for seed in seeds:
        true = real_days(seed)
        fitted = vc.fit(
            *vc.records(baselines.admit_all(true), true, days=DAYS, seed=seed), base=base_of(true)
        )
        add_errors(found, fitted, true)
        for wanted, got in zip(_real_day_keys(true), _real_day_keys(fitted.scenario), strict=True):
            counts["keys in the true scenarios"] += bool(wanted)
            counts["keys missed"] += bool(wanted) and not got
            counts["keys made up"] += bool(got) and not wanted
        if true.breaks and fitted.scenario.breaks:
            counts["breaks over 5 minutes off"] += bool(
                np.abs(np.subtract(true.breaks, fitted.scenario.breaks)).max() > 5 / 60
            )
        counts["false alarms, with everyone admitted"] += _is_alarmed(fitted)
        door = baselines.Schedule(true, [0], [0], one_more_per=3)
        counts["false alarms, with a door that follows the crowd"] += _is_alarmed(
            vc.fit(*vc.records(door, true, days=DAYS, seed=seed), base=base_of(true))
        )
    return found, counts


def _real_day_keys(scenario: vc.Scenario) -> list[Any]:
    top = [scenario.day_variation, scenario.availability, scenario.breaks]
    return [*top, scenario.volunteers.day_variation, scenario.tasks[0].waiting_at_opening]


def _is_alarmed(fitted: Any) -> bool:
    return not (fitted.agrees and fitted.scenario.check.days_are_alike)


def pantry_trials(seeds: range) -> Iterator[tuple[Any, float]]:
    """The fit, and the least share on time at the true pantry under the plan that was made on the fit."""
    for seed in seeds:
        fitted = vc.fit(
            *vc.records(baselines.admit_all("pantry"), "pantry", days=DAYS, seed=seed), base="pantry"
        )
        rule = vc.plan(fitted.scenario, on_time=TARGET, progress=False).rule
        yield fitted, min(vc.simulate(rule, "pantry", seed=1, progress=False).on_time)


def write_up(scale: float) -> str:
    seeds = range(max(round(100 * scale), 2))
    real, counts = errors_on_real_days(seeds)
    studies = {"plain days": errors(seeds), "uneven days": errors(seeds, uneven=True), "real days": real}

    def within(distances: list[float]) -> str:
        shares = (f"{np.mean(np.abs(distances) <= width):.0%}" for width in (1, 2))
        return f"{', '.join(shares)} of {len(distances):,}" if distances else ""

    header = ["within one and two standard errors", *studies]
    rows = [[kind, *(within(study[kind]) for study in studies.values())] for kind in sorted(real)]
    tallies = markdown_table(
        ["on real days", "count"], [[name, str(count)] for name, count in counts.items()]
    )
    trials = [
        [str(seed), f"{60 * fitted.estimates['tasks.casework.work.mean'].value:.1f}", f"{share:.1%}"]
        for seed, (fitted, share) in enumerate(pantry_trials(range(max(round(10 * scale), 1))))
    ]
    pantry = markdown_table(["seed", "casework's work, minutes", "least share on time"], trials)
    return f"# Round trips on {len(seeds)} random scenarios\n\n{markdown_table(header, rows)}\n\n{tallies}\n\n{pantry}"


if __name__ == "__main__":
    main("round_trip", __doc__, write_up)
