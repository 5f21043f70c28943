"""Count how often ``simulate`` finds that a stable rule on a preset has not settled."""

import warnings
from typing import Any

from study import main, markdown_table

import volconv_gym as vc
from volconv_gym import baselines

# Near the best single threshold of each. With assigned volunteers, the rule is the index policy.
LIMITS = {"study1": 9, "light": 2, "rejection": 10, "collaborative": 10, "three_tasks": 9, "study2": 12}
FIRST_HOURS = 10_000
LENGTHS: list[tuple[int, dict[str, Any]]] = [(5, {}), (100, {"hours": 2_000, "replications": 10})]


def false_alarms(preset: str, runs: int, **lengths: Any) -> int:
    """How many of ``runs`` simulations, each with its own seed, have a note or were lengthened."""
    scenario = vc.load_scenario(preset)
    rule = (
        baselines.index_policy(scenario)
        if scenario.assigned
        else baselines.Threshold(scenario, LIMITS[preset])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vc.ResultWarning)
        reports = [vc.simulate(rule, scenario, seed=seed, progress=False, **lengths) for seed in range(runs)]
    return sum(bool(report.notes) or report.hours > lengths.get("hours", FIRST_HOURS) for report in reports)


def write_up(scale: float) -> str:
    counts = [(max(round(runs * scale), 1), lengths) for runs, lengths in LENGTHS]
    rows = [
        [
            preset,
            *(f"{false_alarms(preset, runs, **lengths)} of {runs}" for runs, lengths in counts),
        ]
        for preset in (*LIMITS, "warehouse", "shelter")
    ]
    header = ["preset", "default lengths", "10 runs of 2,000 hours"]
    return f"# False alarms of the test for an unsettled simulation\n\n{markdown_table(header, rows)}"


if __name__ == "__main__":
    main("unsettled", __doc__, write_up)
