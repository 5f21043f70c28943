"""The exact report of any policy."""

from dataclasses import replace
from typing import Any, NamedTuple, overload

import numpy as np

from volconv_gym._support import InputError, non_negative
from volconv_gym._support.progress import Advance, stage, tracked, unwatched
from volconv_gym.evaluation._asking import (
    Adapter,
    AllocationLike,
    MisfitError,
    PolicyLike,
    Tabulator,
    adapter_for,
    stretches,
    tabulate_allocation,
)
from volconv_gym.evaluation._evaluating._traps import trap_notes
from volconv_gym.evaluation._reports import (
    Choices,
    ModelReport,
    Profile,
    Report,
    announced,
    choices_of,
    exact_model_report,
    exact_report,
    profile_hours,
)
from volconv_gym.exact import (
    Chain,
    Process,
    ScenarioChain,
    ScenarioProcess,
    TickProcess,
    enough_memory,
    occupancy,
    run_day,
)
from volconv_gym.models import Model, load_problem
from volconv_gym.scenario import Scenario, ScenarioLike, require


class ExactResult(NamedTuple):
    """A report, which on a model is a ``ModelReport``; and the course of a day, or what a steady policy does where."""

    report: Report
    profile: Profile | None = None
    choices: Choices | None = None


@overload
def evaluate(
    policy: PolicyLike,
    scenario: Model,
    *,
    deterministic: bool = ...,
    discount_rate: float = ...,
    progress: bool | None = ...,
) -> ModelReport: ...
@overload
def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    deterministic: bool = ...,
    discount_rate: float = ...,
    allocation: AllocationLike | None = ...,
    progress: bool | None = ...,
) -> Report: ...
def evaluate(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    *,
    deterministic: bool = True,
    discount_rate: float = 0.0,
    allocation: AllocationLike | None = None,
    progress: bool | None = None,
) -> Report | ModelReport:
    """Score a policy on an exact scenario or a model, with no sampling.

    Without a horizon, the cost has a relative error of at most 1e-7. If that cannot be proved, this raises
    ``ConvergenceError``. A result that may mislead has ``notes``, each also issued as a ``ResultWarning``.

    Args:
        policy: Anything with SB3's ``predict``, or a function from one observation to an action. It must
            depend on the observation alone. An agent of the uniformized env with ``allocate=True`` is
            recognized by its ``action_space``.
        scenario: Whatever ``load_scenario`` takes, or a ``Model``, which gives a ``ModelReport``.
        deterministic: With ``False``, an SB3 model acts by its action probabilities, and a function may
            return the probability of admitting, or one for each action.
        discount_rate: If above 0, the cost is the expected discounted total from the empty site, and the
            other measures weigh time by the same discount.
        allocation: Where volunteers work, in place of the scenario's priority. It is a function from
            ``(queues, volunteers)`` to the number who work on each task, or an array of those numbers indexed
            ``[x_1, …, x_n, y]``. It may leave volunteers idle. It places the staff too, so its numbers include
            them. By default, the policy's own ``allocation`` is used if it has one.
        progress: As in ``simulate``.
    """
    problem = load_problem(scenario)
    discount_rate = checked_discount_rate(discount_rate, problem)
    if isinstance(problem, Scenario):
        require(problem, "exact", by="evaluate", otherwise="use simulate")
    adapter = adapter_for(policy, problem, deterministic)
    with tracked(f"Evaluating on {problem.name}", show=progress) as advance:
        score = exact_score(adapter, problem, discount_rate, allocation, advance=advance)
    return announced(score.report, adapter.notes)


def exact_score(
    adapter: Any,
    problem: Scenario | Model,
    discount_rate: float = 0.0,
    allocation: AllocationLike | None = None,
    with_views: bool = False,
    advance: Advance = unwatched,
) -> ExactResult:
    """As ``evaluate``, with checked arguments and no warnings. ``with_views`` adds what figures need."""
    if isinstance(problem, Model) and allocation is not None:
        raise InputError("a model's own rows say who works where; leave out allocation")
    with enough_memory(problem):
        chain = adapter.chain if isinstance(problem, Model) else allocated_chain(adapter, problem, allocation)
        if isinstance(chain, ScenarioChain) and chain.scenario.horizon is not None:
            return _day(adapter, chain, with_views, advance)
        process = _process(adapter, chain, stage(advance, 0, 1 / 3))
        found = occupancy(process, discount_rate, stage(advance, 1 / 3, 1))
        report: Any
        if isinstance(process, ScenarioProcess):
            report = exact_report(process.chain.scenario, process.totals(found.shares), discount_rate)
        else:
            report = exact_model_report(process, found.shares, discount_rate)
        if not discount_rate:
            report = replace(report, notes=tuple(trap_notes(process, found, report.cost)))
        return ExactResult(report, choices=choices_of(process, found.shares) if with_views else None)


def allocated_chain(adapter: Adapter, scenario: Scenario, allocation: AllocationLike | None) -> ScenarioChain:
    if allocation is None:
        allocation = adapter.allocation
    if allocation is not None and adapter.allocates:
        raise MisfitError("this agent allocates by its own actions; leave out allocation")
    chain = ScenarioChain(scenario)
    return chain if allocation is None else chain.with_allocation(tabulate_allocation(allocation, chain))


def _day(adapter: Adapter, chain: ScenarioChain, with_profile: bool, advance: Advance) -> ExactResult:
    scenario = chain.scenario
    hours = profile_hours(scenario) if with_profile else np.array([0.0, scenario.horizon])
    day = run_day(chain, stretches(Tabulator(adapter, chain), chain), hours[1:], advance)
    means = np.vstack([np.zeros(day.means.shape[1]), day.means])
    return ExactResult(exact_report(scenario, day.totals), Profile(hours, means[:, 0], means[:, 1:]))


def _process(adapter: Any, chain: Chain, advance: Advance) -> Process:
    """The chain under the policy, which is asked about every state."""
    tabulator = Tabulator(adapter, chain)
    if not isinstance(chain, ScenarioChain):
        return Process(chain, tabulator.control_at(0.0, advance))
    if adapter.allocates:
        return TickProcess(chain, tabulator.tick_choices())
    return ScenarioProcess(chain, tabulator.control_at(0.0, advance))


def checked_discount_rate(discount_rate: float, scenario: Scenario | Model) -> float:
    """The discount rate as a float, or an ``InputError``."""
    if non_negative("discount_rate", discount_rate) and isinstance(scenario, Scenario):
        require(scenario, "steady", by="discount_rate", otherwise="leave it out")
    return float(discount_rate)
