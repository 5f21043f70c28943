"""What version 1 of the suite fixes: the presets, the budgets, and how a policy is scored."""

from dataclasses import dataclass
from functools import cache

from volconv_gym._support import ConvergenceError, check_choice
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import tracked
from volconv_gym.baselines import stored_reference
from volconv_gym.evaluation import (
    Adapter,
    MisfitError,
    NoExactValueError,
    PolicyLike,
    Report,
    announced,
    exact_score,
    experiment_for,
    seed_words,
)
from volconv_gym.scenario import ScenarioError, load_scenario

VERSION = 1
PRESETS = (
    "study1",
    "light",
    "rejection",
    "collaborative",
    "three_tasks",
    "study2",
    "surge",
    "warehouse",
    "shelter",
    "county",
)
BUDGETS = (10_000, 100_000, 1_000_000)
SEEDS = (0, 1, 2, 3, 4)
DIVISIONS = ("general", "structured")

_ALWAYS_SIMULATED = ("study2", "county")
# For a simulated score: the number of runs, the hours of each, and how many of those hours are warm-up.
_RUNS: dict[str, tuple[int, float | None, float | None]] = {
    "surge": (20_000, None, None),
    "county": (100, 2_200, 200),
}
_USUAL_RUNS = (200, 5_500, 500)
# The seeds of envs and of simulate have no spawn key, so no integer seed gives a learner these runs.
_SCORING_SEED, _SCORING_KEY = 2020, (4, VERSION)
# About how many observations one seed's policies are asked about, on all presets together.
_QUESTIONS_PER_SEED = 20_000_000


@dataclass(frozen=True)
class Reference:
    """The costs against which a preset's runs are scored.

    Attributes:
        kind: ``"optimum"`` or ``"lower bound"``.
        cost: The reference's cost, which scores 1.
        naive: The cost of admitting everyone, which scores 0.
        best_rule: The name of the strongest baseline that does not learn and is not the optimum.
        best_rule_cost: Its cost.
        best_rule_stderr: That cost's standard error; 0 if it is exact.
    """

    kind: str
    cost: float
    naive: float
    best_rule: str
    best_rule_cost: float
    best_rule_stderr: float

    def gap(self, cost: float) -> float:
        """The percentage by which a cost exceeds the reference."""
        return 100 * (cost / self.cost - 1)

    def score(self, cost: float) -> float:
        """(naive − cost) ÷ (naive − reference), and 0 if that is negative."""
        return max((self.naive - cost) / (self.naive - self.cost), 0.0)


@cache  # every stored run is scored against one
def reference(preset: str) -> Reference:
    """A preset's reference costs, which ship with the package."""
    check_choice("preset", preset, PRESETS)
    stored = stored_reference(load_scenario(preset))
    if stored is None:
        raise ScenarioError(
            f"the preset {preset!r} was edited, so it has no reference cost; reinstall volconv-gym"
        )
    return Reference(**stored["suite"])


def score_policy(
    policy: PolicyLike,
    preset: str,
    *,
    deterministic: bool = True,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Report:
    """A policy's report on a preset, as the suite scores it: exactly where it can, and otherwise on fixed runs.

    A policy with memory is simulated on every preset. The keywords are those of ``simulate``.
    """
    check_choice("preset", preset, PRESETS)
    scenario, notes = load_scenario(preset), list[str]()
    adapter = Adapter(policy, scenario, deterministic)
    adapter.caller.expected_calls = _QUESTIONS_PER_SEED
    if adapter.has_own_allocation:
        raise MisfitError(
            "the suite's references put volunteers to work by priority; leave out the allocation"
        )
    if preset not in _ALWAYS_SIMULATED:
        try:
            with tracked(f"Evaluating on {preset}", show=progress) as advance:
                return announced(exact_score(adapter, scenario, advance=advance).report, adapter.notes)
        except NoExactValueError:
            pass
        except ConvergenceError as failure:
            notes.append(f"The policy was simulated, because {failure}")
    runs, hours, warmup = _RUNS.get(preset, _USUAL_RUNS)
    experiment, seeds = experiment_for(scenario, hours, warmup), seed_words(_SCORING_SEED, runs, _SCORING_KEY)
    adapter = Adapter(policy, scenario, deterministic)  # a new one, without any state from the attempt above
    with tracked(f"Simulating {preset}", runs, "runs", progress) as advance:
        runs_done = experiment.run(adapter, seeds, job_count(jobs), advance)
    return announced(experiment.report(runs_done), (*adapter.notes, *notes))
