"""What a lower bound is; and the one for assigned volunteers, with the index policy that comes with it."""

from dataclasses import dataclass, field
from typing import ClassVar, cast

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import tracked
from volconv_gym.baselines._assigning import AssignsByScore
from volconv_gym.baselines._network import Network
from volconv_gym.engine import INDEX, CompiledPolicy
from volconv_gym.exact import enough_memory, is_solvable, relax
from volconv_gym.scenario import (
    Scenario,
    ScenarioLike,
    Trait,
    load_scenario,
    obstacles_to_a_bracket,
    require,
)


class IndexPolicy(AssignsByScore):
    """Sends a batch to the task that it would save most on its own, or rejects it if it would save none.

    A queue past the caps of the policy's scenario is treated as one at the cap.
    """

    def __init__(self, scenario: Scenario, gains: list[Array]) -> None:
        self.scenario = scenario
        sizes = max(*(len(gain) for gain in gains), 1)
        self._gains = [np.pad(gain, ((0, sizes - len(gain)), (0, 0), (0, 0))) for gain in gains]

    def __repr__(self) -> str:
        return f"IndexPolicy({len(self._gains)} tasks)"

    def _scores(self, queues: Array, crew_sizes: Array, batches: Array) -> Array:
        return np.array(
            [
                gain.ravel()[np.ravel_multi_index((batches - 1, crew, queue), gain.shape, mode="clip")]
                for gain, crew, queue in zip(self._gains, crew_sizes, queues, strict=True)
            ]
        )

    def _compiled(self) -> CompiledPolicy:
        parameters, gains = self._compiled_parameters(), self._gains
        parameters["sizes"] = len(gains[0])
        parameters["first_score"][0, 1 : len(gains)] = np.cumsum([gain.size for gain in gains[:-1]])
        parameters["max_queue"][0, : len(gains)] = [gain.shape[-1] - 1 for gain in gains]
        return CompiledPolicy(INDEX, parameters, scores=np.concatenate([gain.ravel() for gain in gains]))


@dataclass(frozen=True, eq=False)
class LowerBound:
    """The result of ``lower_bound``, and the lower end of a ``training.bracket``.

    Attributes:
        cost: No policy costs less per hour.
        slack: With assigned volunteers, at most how much higher better prices could make ``cost``; otherwise NaN.
        prices: With assigned volunteers, what a task pays for a batch of 1, 2, … in the relaxation.
        policy: The index policy at those prices, or the bracket's policy.
        stderr: The standard error of a bracket's bound, which is a mean over sampled futures.
        max_on_site: A bracket's bound is for the policies that never have more volunteers on site.
    """

    name: ClassVar[str] = "lower bound"

    cost: float
    slack: float
    prices: tuple[float, ...] = field(repr=False)
    policy: IndexPolicy | Network = field(repr=False)
    scenario: Scenario = field(repr=False)
    stderr: float = 0.0
    max_on_site: int | None = None

    @property
    def _problem(self) -> tuple[Scenario, float]:
        return self.scenario, 0.0


def describe_bracket(lower: LowerBound, upper: float, upper_stderr: float) -> str:
    """A bound, and the simulated cost of its policy, in words."""
    return (
        f"The optimal cost per hour of {lower.scenario.name} lies between {lower.cost:.5g} ± {lower.stderr:.2g} and "
        f"{upper:.5g} ± {upper_stderr:.2g}. The first is a lower bound for policies with at most "
        f"{lower.max_on_site} on site, and the second is the cost of the best policy found. After ± comes a standard "
        "error."
    )


def yardstick_advice(scenario: Scenario) -> str:
    """The closest that a user can come to this scenario's optimum, for the error of a method that refuses it."""
    if is_solvable(scenario):
        return "use solve, which gives the optimum"
    if not obstacles_to_a_bracket(scenario):
        return "use training.bracket, which takes minutes, or tune a rule by simulation"
    return "tune a rule by simulation"


def relaxed_bound(scenario: Scenario, progress: bool | None) -> LowerBound:
    """Each task is solved alone, free to take any batch at a price. The prices are chosen to make the bound highest."""
    needs: tuple[Trait, ...] = ("assigned", "exact", "volunteers", "no stock")
    require(scenario, *needs, by="lower_bound or index_policy", otherwise=yardstick_advice(scenario))
    with enough_memory(scenario), tracked(f"Bounding {scenario.name}", show=progress) as advance:
        found = relax(scenario, advance)
    return LowerBound(
        found.bound, found.slack, tuple(found.prices.tolist()), IndexPolicy(scenario, found.gains), scenario
    )


def index_policy(scenario: ScenarioLike, *, progress: bool | None = None) -> IndexPolicy:
    """Send each batch to the task that it saves most, by that task's own values at ``lower_bound``'s prices."""
    return cast(IndexPolicy, relaxed_bound(load_scenario(scenario), progress).policy)
