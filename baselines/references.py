"""Compute the presets' reference costs and tuned rules, which ship in volconv_gym/baselines/references.json."""

import argparse
import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

from study import HERE, save

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym.baselines import BASELINES, FAMILIES, stored_bracket, stored_rule
from volconv_gym.scenario import has

SHIPPED = HERE.parent / "volconv_gym/baselines/references.json"
# Nobody waits for these searches, so the simulated ones can be far longer than by default.
EFFORT = {"study2": 16.0, "county": 2.0}
NAMES = {family: BASELINES[family].name for family in FAMILIES}


def families(scenario: vc.Scenario) -> list[str]:
    """Those that ``compare`` shows by default."""
    is_day = scenario.horizon is not None
    suited = [family for family in FAMILIES if has(scenario, *BASELINES[family].needs)]
    return [family for family in suited if not (is_day and BASELINES[family].is_expensive)]


def reference_cost(preset: str) -> tuple[str, float]:
    if preset in ("study2", "county"):
        return "lower bound", baselines.lower_bound(preset).cost
    return "optimum", baselines.solve(preset).cost


def new_bracket(preset: str, weights: Path) -> dict[str, Any]:
    """Bracket the optimum afresh, and save the policy in the folder ``weights``."""
    found = vc.training.bracket(preset)
    found.policy.save(weights / f"regret-{preset}.npz", overwrite=True)
    return {
        "preset": preset,
        "cost": found.lower.cost,
        "stderr": found.lower.stderr,
        "max_on_site": found.lower.max_on_site,
        "policy_cost": found.report.cost,
        "policy_stderr": found.report.stderr.cost,
    }


def entry(
    preset: str, to_tune: Collection[str] = tuple(NAMES), bracket: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The families that are not in ``to_tune`` keep the rules that ship, and without a new one so does a bracket."""
    scenario = vc.load_scenario(preset)
    rules: dict[str, Any] = {
        family: baselines.tune(scenario, family, effort=EFFORT.get(preset, 1.0))
        if family in to_tune
        else stored_rule(scenario, family)
        for family in families(scenario)
    }
    candidates = {NAMES[family]: rule for family, rule in rules.items()}
    if scenario.assigned:
        candidates["index policy"] = baselines.index_policy(scenario)
    # The best is chosen on other runs than the suite's, which then give its cost.
    score = vc.simulate if preset in EFFORT else vc.evaluate
    name = min(candidates, key=lambda name: score(candidates[name], scenario).cost)
    best, bracket = suite.score_policy(candidates[name], preset), bracket or stored_bracket(scenario)
    kind, cost = ("lower bound", bracket["cost"]) if bracket else reference_cost(preset)
    return {
        "scenario": scenario.to_dict(),
        "rules": {family: rule.to_dict() for family, rule in rules.items()},
        **({"bracket": bracket} if bracket else {}),
        "suite": {
            "kind": kind,
            "cost": cost,
            "naive": suite.score_policy(baselines.admit_all(scenario), preset).cost,
            "best_rule": name,
            "best_rule_cost": best.cost,
            "best_rule_stderr": best.stderr.cost,
        },
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("presets", nargs="*", default=suite.PRESETS)
    parser.add_argument("--tune", nargs="*", choices=NAMES, default=NAMES, help="the families to tune again")
    parser.add_argument("--bracket", action="store_true", help="bracket study2 again, and replace its policy")
    parser.add_argument("--out", type=Path, default=SHIPPED)
    parser.add_argument("--overwrite", action="store_true", help="replace these presets' entries in --out")
    flags = parser.parse_args()
    entries = json.loads(flags.out.read_text())["presets"] if flags.out.exists() else {}
    if not flags.overwrite and entries.keys() & set(flags.presets):
        parser.error(f"{flags.out} already has these presets; add --overwrite")
    for preset in flags.presets:
        is_bracketed = flags.bracket and preset == "study2"
        bracket = new_bracket(preset, flags.out.with_name("weights")) if is_bracketed else None
        entries[preset] = entry(preset, flags.tune, bracket)
        print(preset, entries[preset]["rules"], entries[preset]["suite"], flush=True)
        lines = ",\n".join(
            f"{json.dumps(name)}: {json.dumps(entries[name])}" for name in suite.PRESETS if name in entries
        )
        save(flags.out, f'{{"format": "volconv-references", "version": 1, "presets": {{\n{lines}\n}}}}\n')
