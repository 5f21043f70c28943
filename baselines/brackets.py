"""Check training.bracket: on small sites whose optimum solve knows, and on study2 with other loads."""

import math
from statistics import fmean
from typing import Any

from joblib import Parallel, delayed
from study import main, markdown_table

import volconv_gym as vc
from volconv_gym import baselines, training

# So little effort leaves the network as it was drawn. Its bound is noisy, so several seeds are pooled.
UNTRAINED, UNTRAINED_SEEDS = 1e-4, range(5)
SMALL_EFFORT, STUDY2_EFFORT, STUDY2_SEEDS = 0.3, 0.1, (0, 1)


def site(
    name: str, tasks: list[dict[str, Any]], stay: float, volunteers: dict[str, Any], **top: Any
) -> vc.Scenario:
    """Volunteers come alone and stay an exponential time, so that both solve and bracket take it."""
    volunteers = volunteers | {"stay": {"distribution": "exponential", "mean": stay}}
    named = [{"name": f"task {number}", "lost_cost": 0} | task for number, task in enumerate(tasks, start=1)]
    return vc.load_scenario({"name": name, "tasks": named, "volunteers": volunteers, **top})


SMALL_SITES = [
    site(
        "the costs of study2",
        [
            {"arrival_rate": 30, "service_rate": 15, "max_queue": 260},
            {"arrival_rate": 2, "service_rate": 4, "waiting_cost": 0.5, "max_queue": 16},
        ],
        2.5,
        {"arrival_rate": 2.3, "idle_cost": 0.125, "max_on_site": 12},
        priority=["task 1", "task 2"],
    ),
    site(
        "one task",
        [{"arrival_rate": 8, "service_rate": 3, "holding_cost": 1, "max_queue": 60}],
        3,
        {"arrival_rate": 2, "holding_cost": 2, "max_on_site": 10},
    ),
    site(
        "staff, patience and fees",
        [
            {
                "arrival_rate": 20,
                "service_rate": 4,
                "waiting_cost": 2,
                "patience": 0.5,
                "lost_cost": 3,
                "max_queue": 40,
            }
        ],
        3,
        {"arrival_rate": 1.5, "holding_cost": 0.5, "idle_cost": 1, "rejection_cost": 0.3, "max_on_site": 8},
        staff=3,
    ),
    site(
        "tight caps and bunches",
        [
            {
                "arrival_rate": 6,
                "service_rate": 4,
                "holding_cost": 1,
                "lost_cost": 2,
                "max_queue": 8,
                "mean_bunch": 2,
            },
            {"arrival_rate": 2, "service_rate": 2, "holding_cost": 2, "lost_cost": 5, "max_queue": 5},
        ],
        2,
        {"arrival_rate": 2, "holding_cost": 1.5, "max_on_site": 6},
    ),
    site(
        "collaborative",
        [
            {"arrival_rate": 10, "service_rate": 5, "holding_cost": 1, "max_queue": 50},
            {"arrival_rate": 1, "service_rate": 2, "holding_cost": 0.5, "max_queue": 20},
        ],
        1.8,
        {"arrival_rate": 3, "holding_cost": 1, "max_on_site": 9},
        collaborative=True,
    ),
]


def with_error(cost: float, stderr: float) -> str:
    return f"{cost:.4f} ± {stderr:.4f}"


def small_site_row(scenario: vc.Scenario, scale: float) -> list[str]:
    best = baselines.solve(scenario).cost
    trained = training.bracket(scenario, scale * SMALL_EFFORT, jobs=1)
    untrained = [training.bracket(scenario, UNTRAINED, seed, jobs=1).lower for seed in UNTRAINED_SEEDS]
    pooled_error = math.hypot(*(bound.stderr for bound in untrained)) / len(untrained)
    return [
        scenario.name,
        f"{best:.4f}",
        with_error(trained.lower.cost, trained.lower.stderr),
        f"{100 * (1 - trained.lower.cost / best):z.2f}%",
        with_error(fmean(bound.cost for bound in untrained), pooled_error),
        f"{vc.evaluate(trained.policy, scenario).gap(best):z.2f}%",
    ]


def study2_row(quick_customers: int, seed: int, scale: float) -> list[str]:
    scenario = vc.load_scenario("study2", {"tasks.quick.arrival_rate": quick_customers})
    found = training.bracket(scenario, scale * STUDY2_EFFORT, seed, jobs=1)
    return [
        str(quick_customers),
        str(seed),
        str(found.lower.max_on_site),
        with_error(found.lower.cost, found.lower.stderr),
        with_error(found.report.cost, found.report.stderr.cost),
        f"{found.report.gap(found.lower):.2f}%",
    ]


def write_up(scale: float) -> str:
    # The longest come first, so that all cores finish together.
    work = [delayed(study2_row)(rate, seed, scale) for rate in (135, 45) for seed in STUDY2_SEEDS]
    rows = Parallel(-1)([*work, *(delayed(small_site_row)(scenario, scale) for scenario in SMALL_SITES)])
    return "\n\n".join(
        [
            "# Checks of the bracket",
            f"The effort is {scale * SMALL_EFFORT:g} on the small sites, and {scale * STUDY2_EFFORT:g} on study2. "
            "After ± comes a standard error.",
            "## Small sites with a known optimum",
            markdown_table(
                [
                    "site",
                    "optimum",
                    "bound",
                    "bound below optimum",
                    "bound, untrained",
                    "policy above optimum, exact",
                ],
                rows[len(work) :],
            ),
            "## study2 with other loads",
            markdown_table(
                ["quick customers an hour", "seed", "cap on site", "bound", "policy", "width"],
                rows[: len(work)],
            ),
        ]
    )


if __name__ == "__main__":
    main("brackets", __doc__, write_up)
