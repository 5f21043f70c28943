"""Which baselines a comparison shows, and their policies."""

from collections.abc import Iterable, Iterator
from typing import Any

from volconv_gym._support import InputError
from volconv_gym.baselines import (
    BASELINES,
    FAMILIES,
    Tuner,
    Tuning,
    make_baseline,
    pretrained,
    shipped_agents,
    stored_rule,
)
from volconv_gym.comparison._scorer import Scorer
from volconv_gym.evaluation import Adapter, MisfitError, PolicyLike
from volconv_gym.scenario import (
    PRESETS,
    Scenario,
    ScenarioError,
    costs_anything,
    has,
    suggest,
)

Names = Iterable[str] | str
_NOTHING_COSTS = "Nothing costs anything, so no rule is the best. To meet a target_wait, use `volconv plan`."


def baselines_to_show(
    scorer: Scorer, wanted: Names | None, skipped: Names, on_all_presets: bool = False
) -> list[str]:
    """The keys of the baselines to show, in order. On one scenario, one that does not apply is refused."""
    problem, possible = scorer.scenario, ["optimal"]
    if isinstance(problem, Scenario):
        possible = [key for key, baseline in BASELINES.items() if has(problem, *baseline.needs)]
        possible = [key for key in possible if key != "optimal" or not scorer.samples]
    usual = [
        key
        for key in possible
        if not (BASELINES[key].is_expensive and scorer.integrates)
        and (BASELINES[key].is_main or not on_all_presets)
    ]
    chosen, skipped = usual if wanted is None else _keys(wanted), _keys(skipped)
    if not on_all_presets and (misfits := [key for key in chosen if key not in possible]):
        scored = f"a simulation of {problem.name!r}" if scorer.samples else repr(problem.name)
        raise ScenarioError(
            f"the baseline {misfits[0]!r} does not apply to {scored}. Choose from: {', '.join(possible)}"
        )
    if isinstance(problem, Scenario) and not costs_anything(problem):  # then no policy may be called best
        skipped += [key for key in possible if key not in ("stability", "admit_all")]
    return [key for key in possible if key in chosen and key not in skipped]


def _keys(names: Names) -> list[str]:
    by_name = {name: key for key, baseline in BASELINES.items() for name in (key, baseline.name)}
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if not isinstance(name, str) or name not in by_name:
            raise InputError(f"there is no baseline named {name!r}. {suggest(str(name), BASELINES)}")
    return [by_name[name] for name in names]


class Baselines(Tuner):
    """Makes the baselines' policies for one scenario. It adds to ``notes`` why any is missing."""

    def __init__(self, scenario: Scenario, tuning: Tuning, notes: list[str]) -> None:
        super().__init__(scenario, tuning)
        self._made: dict[str, Any] = {}
        self.notes = notes
        if not costs_anything(scenario):
            notes.append(_NOTHING_COSTS)

    def policies(self, key: str) -> Iterator[tuple[str, PolicyLike]]:
        """The name and the policy of each row that a baseline gives."""
        try:
            yield from self._shipped() if key == "shipped" else [(BASELINES[key].name, self.policy(key))]
        except ScenarioError as absent:
            if key in FAMILIES:
                raise
            self.notes.append(f"{absent}.")

    def policy(self, key: str) -> Any:
        if key not in self._made:
            is_default = self.tuning._replace(jobs=None, progress=None) == Tuning()
            stored = stored_rule(self.scenario, key) if is_default or not self.selection.samples else None
            self._made[key] = stored or make_baseline(self, key)
        return self._made[key]

    def strongest(self, families: list[str]) -> str:
        """Which of these tuned families is best, judged on the tuning's seeds and not on the table's."""
        by_rule = {self.policy(family): family for family in families}
        return by_rule[self.selection.best(list(by_rule)[::-1], final=True)]

    def _shipped(self) -> Iterator[tuple[str, PolicyLike]]:
        for algorithm, preset in shipped_agents():
            if preset == self.scenario.name and preset in PRESETS:
                agent = pretrained(algorithm, preset)
                is_changed = Scenario(**agent.metadata["scenario"]) != self.scenario
                origin = "shipped for the preset" if is_changed else "shipped"
                name = f"{'trained on regret' if algorithm == 'regret' else algorithm.upper()}, {origin}"
                try:
                    Adapter(agent, self.scenario)
                except MisfitError as misfit:
                    self.notes.append(f"{name} is left out of {preset}: {misfit}")
                else:
                    yield name, agent
