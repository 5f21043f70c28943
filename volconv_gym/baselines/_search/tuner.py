"""What the searches on one scenario share."""

from functools import cached_property
from typing import Literal, NamedTuple

from volconv_gym._support import InputError, check_choice, non_negative, whole_number
from volconv_gym._support.parallel import job_count
from volconv_gym.baselines._bound import LowerBound, relaxed_bound
from volconv_gym.baselines._search.exact_selection import exact_selection
from volconv_gym.baselines._search.selection import Selection
from volconv_gym.baselines._search.simulated_selection import SimulatedModelSelection, SimulatedSelection
from volconv_gym.baselines._search.thresholds import ThresholdSearch
from volconv_gym.exact import is_solvable
from volconv_gym.models import Model, Problem
from volconv_gym.scenario import Scenario, has, require

Method = Literal["auto", "exact", "simulate"]


class Tuning(NamedTuple):
    """The keyword arguments of ``tune``."""

    method: Method = "auto"
    seed: int = 0
    effort: float = 1.0
    jobs: int | None = None
    progress: bool | None = None

    def samples(self, scenario: Problem) -> bool:
        """Whether policies are scored by simulation.

        Assigned scenarios are often too large by nature, and are then simulated, as is a centre without volunteers.
        Any other is more likely to have a mistyped cap, so it is refused with its size.
        """
        if self.method != "auto" or isinstance(scenario, Model):
            return self.method == "simulate"
        may_be_too_large = scenario.assigned or not has(scenario, "volunteers")
        return not (is_solvable(scenario) if may_be_too_large else scenario.is_exact)

    def selection(self, problem: Problem, asks: bool = False) -> Selection:
        """How to pick among rules. ``asks`` says that they are asked from Python."""
        check_choice("method", self.method, ("auto", "exact", "simulate"))
        if self.method == "exact" and isinstance(problem, Scenario):
            require(problem, "exact", by="exact tuning", otherwise="tune by simulation")
        if not non_negative("effort", self.effort):
            raise InputError("effort must be above 0")
        seed, jobs = whole_number("seed", self.seed), job_count(self.jobs)
        if not self.samples(problem):
            return exact_selection(problem, jobs)
        if isinstance(problem, Model):
            return SimulatedModelSelection(problem, seed, self.effort)
        return SimulatedSelection(problem, jobs, seed, self.effort, asks)


class Tuner:
    """Makes baselines for one scenario. What one search has learned serves the next."""

    def __init__(self, scenario: Scenario, tuning: Tuning) -> None:
        self.scenario, self.tuning, self.selection = scenario, tuning, tuning.selection(scenario)

    @cached_property
    def thresholds(self) -> ThresholdSearch:
        return ThresholdSearch(self.scenario, self.selection)

    @cached_property
    def bound(self) -> LowerBound:
        return relaxed_bound(self.scenario, self.tuning.progress)
