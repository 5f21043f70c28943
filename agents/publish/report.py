"""Write docs/background/results.md, two figures and the README's table from the published results."""

import argparse
import re

import numpy as np

import volconv_gym as vc
from agents.publish.benchmark import HEADLINE_PRESETS, ROWS
from agents.publish.files import ROOT
from volconv_gym import suite

DOCS = ROOT / "docs"
README = DOCS.parent / "README.md"
README_NAMES = {"PPO": "PPO, our settings", "DQN": "DQN, our settings"}
INTRODUCTION = """\
# Our benchmark results

These are our own entries to [the benchmark](../researchers/benchmark.md). `python -m agents.publish.benchmark` makes
the runs, `python -m agents.publish.report` writes this page, and `suite.published()` returns every run.

- "PPO" and "DQN" are [our recipes](../researchers/training.md#the-recipes), in the general division. With assigned
  volunteers, our PPO's network knows which columns of the observation belong to which task.
- "SB3 defaults" is Stable-Baselines3 as it comes, on one env. That is slow, so at a million steps it has only one
  seed, on five presets. Those runs are not full entries, nor are the long runs of 4 or 5 million steps.
- "Estimate, then solve" is in [the structured division](../researchers/benchmark.md#two-divisions). It acts at random,
  counts events, finds the costs by regression, and solves the site that it has estimated. On `county` it uses that
  site's index policy, and on `study2` its best outlook rule. Its regret is that of acting at random. With 1,000 steps,
  fewer than an entry has, it is almost optimal. So the presets measure general learners, and
  [new sites](../researchers/new-sites.md) are the open problem.
- On `study2`, agents beat plain rules only because they see
  [the outlook](../reference/baselines.md#the-outlook-rule).
- A run is "unstable" if a queue grows without bound. The figure draws such a run at 1,000%.
- The stored runs of PPO and DQN, and the shipped agents, used other env seeds than a task gives today. So a rerun
  differs from them within the noise between seeds. No two of their seeds shared experience, but one seed met the same
  volunteers on several presets, which the intervals do not allow for. Their files do not hold the learner's source.

![The gaps and the score at each budget](../figures/results.png)"""


def table(header: list[str], rows: list[list[str]], labels: int = 1) -> str:
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))


def percent(gap: float, unit: str = "") -> str:
    digits = 3 if abs(gap) < 1 else 2 if gap < 100 else 0
    return "unstable" if np.isinf(gap) else f"{gap:,.{digits}f}{unit}"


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


def headline() -> str:
    """The README's table: the best stock and general entries, and the structured one, with some median gaps."""
    whole = sorted(
        (one for one in suite.published() if one.presets == suite.PRESETS), key=lambda one: -one.score
    )
    general = [one for one in whole if one.steps in suite.BUDGETS and one.division != "structured"]
    shown = [next(one for one in general if "defaults" in one.name)]
    shown += [next(one for one in general if one.steps == steps) for steps in suite.BUDGETS[::2]]
    shown += [one for one in whole[::-1] if one.division == "structured"]
    rows = [
        [README_NAMES.get(one.name, one.name), f"{one.steps:,}", f"{one.score:.3f}"]
        + [percent(float(np.median(one.gaps[preset])), "%") for preset in HEADLINE_PRESETS]
        for one in shown
    ]
    rules = [percent(best.gap(best.best_rule_cost), "%") for best in map(suite.reference, HEADLINE_PRESETS)]
    rows.append(["best tuned rule", "", f"{best_rule_score():.3f}", *rules])
    return table(["learner", "steps", "score", *(f"`{preset}`" for preset in HEADLINE_PRESETS)], rows)


def unpublished(published: list[suite.Results]) -> list[str]:
    """A section that lists what the scripts can run and the tables lack, if there is any."""
    have = {(one.name, one.steps): set(one.presets) for one in published}
    rows = []
    for row in ROWS:
        if lacking := [preset for preset in row.presets if preset not in have.get((row.name, row.steps), ())]:
            rows.append([f"`{row.key}`", "all" if tuple(lacking) == suite.PRESETS else ", ".join(lacking)])
    text = "The scripts have these rows too (`--row`), but no results are published for them."
    return [f"## Not published\n\n{text}\n\n{table(['row', 'presets'], rows, labels=2)}"] if rows else []


def plain_rule(preset: str) -> dict[str, float]:
    """Where the best rule reads the outlook, the best that does not."""
    if "outlook" not in suite.reference(preset).best_rule:
        return {}
    row = vc.compare(preset, baselines=["batch"], replications=2, progress=False)["best with ceilings"]
    return {f"{row.name}, no outlook": suite.score_policy(row.policy, preset, progress=False).cost}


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
    rules = {best.best_rule: best.best_rule_cost, **plain_rule(preset), "admit all": best.naive}
    for name, cost in rules.items():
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
    reference = f"The reference is the {best.kind}, {best.cost:.4f}."
    return f"## {preset}\n\n{reference} {method}\n\n{table(header, rows)}"


def page() -> str:
    published = suite.published()
    sections = [preset_section(preset, published) for preset in suite.PRESETS]
    return (
        "\n\n".join([INTRODUCTION, "## Scores", score_table(published), *sections, *unpublished(published)])
        + "\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="save them; by default, only print the page")
    if parser.parse_args().overwrite:
        entry = next(one for one in suite.published() if (one.name, one.steps) == ("PPO", 100_000))
        ppo = next(one for one in suite.load_new_sites() if one.name == "PPO")
        for name, figure in (("results.png", entry.plot()), ("new-sites.png", ppo.plot())):
            figure.savefig(draft := DOCS / f"figures/.{name}", dpi=110)
            draft.replace(DOCS / "figures" / name)
        readme = re.sub(
            r"^\| learner .*(\n\|.*)*", headline(), README.read_text(encoding="utf-8"), flags=re.M
        )
        for path, text in ((DOCS / "background/results.md", page()), (README, readme)):
            draft = path.with_name(f".{path.name}")
            draft.write_text(text, encoding="utf-8")
            draft.replace(path)
    print(page())
