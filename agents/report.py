"""Write docs/results.md and its figure from the published results."""

import argparse
from pathlib import Path

import numpy as np

from volconv_gym import suite

DOCS = Path(__file__).resolve().parent.parent / "docs"
INTRODUCTION = """\
# Our results

Written by `python agents/report.py`, from the runs of `python agents/train_ppo.py` and `python agents/train_dqn.py`.
`suite.published()` has every run. "PPO" and "DQN" are [our recipes](agents.md#the-recipes); "SB3 defaults" is
Stable-Baselines3 as it comes, on one env. The long runs, of 4 or 5 million steps, are not entries.

![The gaps and the score at each budget](results.png)"""


def table(header: list[str], rows: list[list[str]], labels: int = 1) -> str:
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))


def percent(gap: float) -> str:
    return (
        "unstable"
        if np.isinf(gap)
        else f"{gap:.3f}"
        if abs(gap) < 1
        else f"{gap:.2f}"
        if gap < 100
        else f"{gap:,.0f}"
    )


def best_rule_score() -> float:
    return float(
        np.mean([(best := suite.reference(name)).score(best.best_rule_cost) for name in suite.PRESETS])
    )


def score_table(published: list[suite.Results]) -> str:
    rows = [
        [
            one.name,
            f"{one.steps:,}",
            str(len(one.seeds)),
            f"{one.score:.3f}",
            "{:.3f} to {:.3f}".format(*one.interval()),
        ]
        for one in published
        if one.presets == suite.PRESETS
    ]
    rows.append(["each preset's best rule", "", "", f"{best_rule_score():.3f}", ""])
    return table(["learner", "steps", "seeds", "score", "95% interval"], rows)


def preset_section(preset: str, published: list[suite.Results]) -> str:
    best, rows = suite.reference(preset), []
    for one in sorted(
        (one for one in published if preset in one.presets), key=lambda one: (one.steps, one.name)
    ):
        gaps, regrets = one.gaps[preset], one.regrets.get(preset)
        regret = "" if regrets is None else f"{np.median(regrets):,.0f}"
        rows.append(
            [
                one.name,
                f"{one.steps:,}",
                str(len(gaps)),
                *map(percent, np.quantile(gaps, [0.5, 0, 1], method="nearest")),
                regret,
            ]
        )
    for name, cost in ((best.best_rule, best.best_rule_cost), ("admit all", best.naive)):
        rows.append([name, "", "", percent(best.gap(cost)), "", "", ""])
    method = "The gaps are exact."
    if best.best_rule_stderr:
        errors = [
            run.stderr for one in published for run in one.runs if run.preset == preset and run.gap < 20
        ]
        low, high = (100 * end([*errors, best.best_rule_stderr]) / best.cost for end in (min, max))
        method = (
            f"The gaps are simulated: those under 20% have standard errors of {low:.2f} to {high:.2f} points."
        )
    header = ["policy", "steps", "seeds", "median gap, %", "best", "worst", "median regret"]
    reference = f"The reference is the {best.kind}{' cost' * (best.kind == 'best known')}, {best.cost:.4f}."
    return f"## {preset}\n\n{reference} {method}\n\n{table(header, rows)}"


def page() -> str:
    published = suite.published()
    sections = [preset_section(preset, published) for preset in suite.PRESETS]
    return "\n\n".join([INTRODUCTION, "## Scores", score_table(published), *sections]) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--overwrite", action="store_true", help="save the page and its figure; by default, only print"
    )
    if parser.parse_args().overwrite:
        entry = next(one for one in suite.published() if (one.name, one.steps) == ("PPO", 100_000))
        entry.plot().savefig(DOCS / ".results.png", dpi=110)
        (DOCS / ".results.md").write_text(page(), encoding="utf-8")
        for name in ("results.png", "results.md"):
            (DOCS / f".{name}").replace(DOCS / name)
    print(page())
