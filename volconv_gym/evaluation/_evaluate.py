"""The exact report of any policy."""

from volconv_gym._support import InputError, non_negative
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._policy import PolicyError, PolicyLike
from volconv_gym.evaluation._report import Report, exact_report
from volconv_gym.evaluation._tabulate import Tabulator
from volconv_gym.exact._chain import Chain
from volconv_gym.exact._horizon import Day, run_day
from volconv_gym.exact._totals import time_shares, totals
from volconv_gym.scenario._derived import require_exact
from volconv_gym.scenario._load import ScenarioLike, load_scenario
from volconv_gym.scenario._model import Scenario


def evaluate(
    policy: PolicyLike, scenario: ScenarioLike, *, deterministic: bool = True, discount_rate: float = 0.0
) -> Report:
    """Score a policy on an exact scenario, with no sampling.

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
    if scenario.horizon is not None:
        return exact_report(scenario, exact_day(policy, scenario, deterministic).totals)
    chain = Chain(scenario)
    control = Tabulator(Adapter(policy, scenario, deterministic), chain).control()
    per_hour = totals(chain, control, chain.periods[0], time_shares(chain, control, discount_rate))
    return exact_report(scenario, per_hour, discount_rate)


def exact_day(policy: PolicyLike, scenario: Scenario, deterministic: bool = True) -> Day:
    chain, adapter = Chain(scenario), Adapter(policy, scenario, deterministic)
    if adapter.own_allocation() is not None:
        raise PolicyError("a policy with its own allocation cannot be scored on a scenario with a horizon")
    return run_day(chain, Tabulator(adapter, chain).admit_during)


def checked_discount_rate(discount_rate: float, scenario: Scenario) -> float:
    if non_negative("discount_rate", discount_rate) and scenario.horizon is not None:
        raise InputError("discount_rate does not apply to a scenario with a horizon; leave it out")
    return float(discount_rate)
