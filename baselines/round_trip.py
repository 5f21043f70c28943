"""Fit simulated records, and count how often the true values lie within the stated errors."""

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
            "tasks": [task | {"patience": draw.uniform(0.2, 1)}],
            "volunteers": volunteers,
        }
    )


def tables(scenario: vc.Scenario, seed: int) -> list[pd.DataFrame]:
    """A sheet that lacks nobody, and a log in which nobody is interrupted."""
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


def true_value(scenario: vc.Scenario, name: str) -> float:
    value: Any = scenario.to_dict()
    value["tasks"] = {task["name"]: task for task in value["tasks"]}
    for key in name.split("."):
        # An exponential law's sd is its mean.
        value = value[int(key)] if key.isdigit() else value.get(key, value.get("mean"))
    return float(value)


def errors(seeds: range, uneven: bool = False) -> Errors:
    """By kind of number, each estimate's distance from the truth, in its own standard errors."""
    found: Errors = defaultdict(list)
    for seed in seeds:
        true = random_scenario(seed)
        fitted = vc.fit(*(uneven_tables(seed) if uneven else tables(true, seed)))
        same_day = (fitted.scenario.opens, fitted.scenario.horizon) == (true.opens, true.horizon)
        same_groups = (fitted.scenario.volunteers.batch_stay is None) == (true.volunteers.batch_stay is None)
        if not (same_day and same_groups):
            raise SystemExit(
                f"seed {seed}: the opening hours, or whether groups leave together, came out wrong"
            )
        for name, number in fitted.estimates.items():
            keys = [key for key in name.split(".") if key not in ("tasks", "help", "volunteers", "rate")]
            kind = " ".join(key for key in keys if not key.isdigit()).replace("batch_stay", "stay")
            found[kind.replace("_", " ")].append((number.value - true_value(true, name)) / number.stderr)
    return found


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
    even, uneven = errors(seeds), errors(seeds, uneven=True)
    rows = [
        [kind, f"{len(even[kind]):,}"]
        + [f"{np.mean(np.abs(each[kind]) <= width):.0%}" for each in (even, uneven) for width in (1, 2)]
        for kind in sorted(even)
    ]
    header = ["number", "estimates", "within 1", "within 2", "uneven days: within 1", "within 2"]
    trials = [
        [str(seed), f"{60 * fitted.estimates['tasks.casework.work.mean'].value:.1f}", f"{share:.1%}"]
        for seed, (fitted, share) in enumerate(pantry_trials(range(max(round(10 * scale), 1))))
    ]
    pantry = markdown_table(["seed", "casework's work, minutes", "least share on time"], trials)
    return f"# Round trips on {len(seeds)} random scenarios\n\n{markdown_table(header, rows)}\n\n{pantry}"


if __name__ == "__main__":
    main("round_trip", __doc__, write_up)
