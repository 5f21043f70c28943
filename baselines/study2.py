"""Recompute the paper's Table 3 by simulation, at its size: 100 runs of 52,560 hours, half discarded."""

import math
from typing import NamedTuple

from study import Printed, main, markdown_table, printed_table, rule_cells, table_rule

import volconv_gym as vc

ROUNDING = 0.0005


class Cell(NamedTuple):
    printed: float
    printed_error: float
    ours: float
    our_error: float

    @property
    def distance(self) -> float:
        """In combined standard errors, beyond the printed value's rounding."""
        return max(abs(self.ours - self.printed) - ROUNDING, 0) / math.hypot(
            self.printed_error, self.our_error
        )


def recompute(row: Printed, scale: float) -> tuple[vc.Report, list[Cell]]:
    scenario = vc.load_scenario("study2")
    runs = max(round(100 * scale), 2)
    report = vc.simulate(table_rule(scenario, row), scenario, hours=52_560, warmup=26_280, replications=runs)
    values, errors = ([*part.waiting_time, part.volunteers, part.idle] for part in (report, report.stderr))
    columns = zip(("quick_wait", "slow_wait", "volunteers", "idle"), values, errors, strict=True)
    return report, [Cell(row[name], row[f"{name}_se"], value, error) for name, value, error in columns]


def write_up(scale: float) -> str:
    lines, distances = [], []
    for row in printed_table(3):
        report, cells = recompute(row, scale)
        distances += [cell.distance for cell in cells]
        printed = [f"{cell.printed:.3f} ± {cell.printed_error:.3f}" for cell in cells]
        ours = [f"{cell.ours:.3f} ± {cell.our_error:.4f}" for cell in cells]
        lines.append([*rule_cells(row), "printed", *printed, f"{row['objective']:.3f}"])
        lines.append(["", "", "", "ours", *ours, f"{report.cost:.3f} ± {report.stderr.cost:.4f}"])
    header = [
        "limit",
        "high limit",
        "workload",
        "",
        "quick wait",
        "slow wait",
        "volunteers",
        "idle",
        "objective",
    ]
    return "\n\n".join(
        [
            "# Table 3: waits and volunteers in Study 2",
            f"Mean ± standard error of {report.replications} runs of 52,560 hours, the first half discarded. Over the "
            f"{len(distances)} wait, volunteer and idle cells, the largest difference beyond rounding is "
            f"{max(distances):.1f} combined standard errors. "
            "All our rows share one seed, so their errors are correlated.",
            markdown_table(header, lines),
        ]
    )


if __name__ == "__main__":
    main("study2", __doc__, write_up)
