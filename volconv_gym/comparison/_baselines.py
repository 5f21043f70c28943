"""The baselines that a comparison can show, and which of them suit a scenario."""

from collections.abc import Iterable, Iterator
from functools import cached_property

from volconv_gym._support import InputError
from volconv_gym.baselines import (
    LowerBound,
    Rule,
    Tuner,
    Tuning,
    admit_all,
    lower_bound,
    pretrained,
    shipped_agents,
    stability_rule,
    stored_rule,
    tune_per_period,
)
from volconv_gym.comparison._rows import Scorer
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import Adapter, MisfitError, PolicyLike
from volconv_gym.scenario import Scenario, ScenarioError, suggest

# Each baseline's key and the name of its row, in the order of the table.
ROW_NAMES = {
    "optimal": "optimal",
    "shipped": "shipped agents",
    "index": "index policy",
    "targets": "best crew targets",
    "demand": "best largest demand",
    "schedule": "best schedule",
    "single": "best single threshold",
    "two": "best two thresholds",
    "batch": "best with ceilings",
    "outlook": "best outlook rule",
    "per_period": "threshold per period",
    "stability": "stability rule",
    "admit_all": "admit all",
}
FAMILIES = ("single", "two", "batch", "outlook", "schedule", "targets", "demand")
Names = Iterable[str] | str


def choose(scorer: Scorer, wanted: Names | None, skipped: Names, strict: bool = True) -> list[str]:
    """The keys of the baselines to show, in order. One that does not apply is refused if ``strict``."""
    possible = _possible(scorer)
    chosen = _usual(scorer) if wanted is None else _keys(wanted)
    if strict and (misfits := [key for key in chosen if key not in possible]):
        raise ScenarioError(
            f"the baseline {misfits[0]!r} does not apply to {scorer.scenario.name!r}"
            f"{'' if scorer.is_exact else ' when it is simulated'}. Choose from: {', '.join(possible)}"
        )
    skipped = _keys(skipped)
    return [key for key in possible if key in chosen and key not in skipped]


def main_baselines(scorer: Scorer) -> list[str]:
    """The optimum, the agents, and the simplest and the strongest tuned rule."""
    return [
        key for key in _usual(scorer) if key not in ("two", "demand", "per_period", "stability", "admit_all")
    ]


def _keys(names: Names) -> list[str]:
    by_name = {name: key for key, name in ROW_NAMES.items()} | {key: key for key in ROW_NAMES}
    names = [names] if isinstance(names, str) else list(names)
    for name in names:
        if not isinstance(name, str) or name not in by_name:
            raise InputError(f"there is no baseline named {name!r}. {suggest(str(name), ROW_NAMES)}")
    return [by_name[name] for name in names]


def _possible(scorer: Scorer) -> list[str]:
    scenario = scorer.scenario
    keys = {"shipped", "admit_all", *["optimal"] * scorer.is_exact}
    if scenario.assigned:
        keys |= {"targets", "demand", *["index"] * scenario.is_exact}
    else:
        keys |= {
            "single",
            "two",
            "batch",
            *(["stability"] if scenario.horizon is None else ["schedule", "per_period"]),
        }
    if layout_of(scenario).outlook:
        keys.add("outlook")
    return [key for key in ROW_NAMES if key in keys]


def _usual(scorer: Scorer) -> list[str]:
    # Exactly, each of the hundreds of rules in these families would cost a whole day's integration.
    too_dear = ("two", "batch") if scorer.is_exact and scorer.scenario.horizon is not None else ()
    return [key for key in _possible(scorer) if key not in too_dear]


class Baselines:
    """Makes the baselines' policies for one scenario. ``notes`` says why any is missing."""

    def __init__(self, scorer: Scorer) -> None:
        self._scenario, self._tuning = scorer.scenario, scorer.tuning
        self._tuner = Tuner(scorer.scenario, scorer.tuning)
        self._tuned: dict[str, Rule] = {}
        self.notes: list[str] = []

    def policies(self, key: str) -> Iterator[tuple[str, PolicyLike]]:
        """The name and the policy of each row that a baseline gives."""
        scenario = self._scenario
        if key == "shipped":
            yield from self._shipped()
        elif key in FAMILIES:
            yield ROW_NAMES[key], self.tuned(key)
        elif key == "index":
            yield ROW_NAMES[key], self.bound.policy
        elif key == "per_period":
            yield ROW_NAMES[key], tune_per_period(scenario, **self._tuning._asdict())
        elif key == "stability":
            try:
                yield ROW_NAMES[key], stability_rule(scenario)
            except ScenarioError as absent:
                self.notes.append(f"{absent}.")
        else:
            yield ROW_NAMES[key], admit_all(scenario)

    @cached_property
    def bound(self) -> LowerBound:
        return lower_bound(self._scenario, progress=self._tuning.progress)

    def tuned(self, family: str) -> Rule:
        if family not in self._tuned:
            is_default = (
                self._tuning._replace(jobs=None, progress=None) == Tuning() or self._tuner.selection.is_exact
            )
            stored = stored_rule(self._scenario, family) if is_default else None
            self._tuned[family] = stored or self._tuner.best(family)
        return self._tuned[family]

    def strongest(self, families: list[str]) -> str:
        """Which of these tuned families is best, judged on the tuning's seeds and not on the table's."""
        by_rule = {self.tuned(family): family for family in families}
        return by_rule[self._tuner.selection.best(list(by_rule)[::-1], final=True)]

    def _shipped(self) -> Iterator[tuple[str, PolicyLike]]:
        for algorithm, preset in shipped_agents():
            if preset == self._scenario.name:
                agent = pretrained(algorithm, preset)
                changed = (
                    "" if Scenario(**agent.metadata["scenario"]) == self._scenario else " for the preset"
                )
                name = f"{algorithm.upper()}, shipped{changed}"
                try:
                    Adapter(agent, self._scenario)
                except MisfitError as misfit:
                    self.notes.append(f"{name} is left out of {preset}: {misfit}")
                else:
                    yield name, agent
