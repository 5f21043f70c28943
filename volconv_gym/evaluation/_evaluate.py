"""The exact report of any policy."""

from dataclasses import replace

from volconv_gym._support import InputError, non_negative
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._policy import PolicyError, PolicyLike
from volconv_gym.evaluation._report import Report, announced, exact_report
from volconv_gym.evaluation._tabulate import Tabulator
from volconv_gym.evaluation._traps import trap_notes
from volconv_gym.exact import Chain, Day, enough_memory, occupancy, run_day, totals
from volconv_gym.scenario import Scenario, ScenarioLike, load_scenario, require_exact


def evaluate(
    policy: PolicyLike, scenario: ScenarioLike, *, deterministic: bool = True, discount_rate: float = 0.0
) -> Report:
    """Score a policy on an exact scenario, with no sampling.

    Without a horizon the cost is right to 1e-7 relative, as that of ``solve`` is; otherwise this raises
    ``ConvergenceError``. A result that may mislead has ``notes``, each also issued as a ``ResultWarning``.

    Args:
        policy: Anything with SB3's ``predict``, or a function from one observation to an action. It must
            depend on the observation alone.
        scenario: Whatever ``load_scenario`` takes.
        deterministic: With ``False``, an SB3 model acts by its action probabilities, and a function may
            return the probability of admitting.
        discount_rate: If above 0, the cost is the expected discounted total from the empty site, and the
            other measures weigh time by the same discount.
    """
    scenario = load_scenario(scenario)
    require_exact(scenario, "evaluate", "use simulate")
    discount_rate = checked_discount_rate(discount_rate, scenario)
    adapter = Adapter(policy, scenario, deterministic)
    return announced(exact_score(adapter, scenario, discount_rate), adapter.notes)


def exact_score(adapter: Adapter, scenario: Scenario, discount_rate: float = 0.0) -> Report:
    """As ``evaluate``, with checked arguments and no warnings."""
    with enough_memory(scenario):
        if scenario.horizon is not None:
            return exact_report(scenario, exact_day(adapter, scenario).totals)
        chain = Chain(scenario)
        control = Tabulator(adapter, chain).control()
        found = occupancy(chain, control, discount_rate)
        report = exact_report(scenario, totals(chain, control, chain.periods[0], found.shares), discount_rate)
        return (
            report
            if discount_rate
            else replace(report, notes=tuple(trap_notes(chain, control, found, report.cost)))
        )


def exact_day(adapter: Adapter, scenario: Scenario) -> Day:
    chain = Chain(scenario)
    if adapter.own_allocation() is not None:
        raise PolicyError("a policy with its own allocation cannot be scored on a scenario with a horizon")
    return run_day(chain, Tabulator(adapter, chain).admit_during)


def checked_discount_rate(discount_rate: float, scenario: Scenario) -> float:
    if non_negative("discount_rate", discount_rate) and scenario.horizon is not None:
        raise InputError("discount_rate does not apply to a scenario with a horizon; leave it out")
    return float(discount_rate)
