"""The same centre with other arrivals."""

from typing import Any, NamedTuple

from volconv_gym.scenario import Scenario


class WhatIf(NamedTuple):
    """Factors on the arrivals of customers and of volunteers."""

    label: str
    customers: float = 1.0
    volunteers: float = 1.0

    def applied_to(self, scenario: Scenario) -> Scenario:
        data = scenario.to_dict()
        for task in data["tasks"]:
            for key in task.keys() & {"arrival_rate", "waiting_at_opening"}:
                task[key] = _scaled(task[key], self.customers)
        data["volunteers"]["arrival_rate"] = _scaled(data["volunteers"]["arrival_rate"], self.volunteers)
        return Scenario(**data)


WHAT_IFS = {
    "more_demand": WhatIf("25% more customers", customers=1.25),
    "less_demand": WhatIf("25% fewer customers", customers=0.75),
    "fewer_volunteers": WhatIf("25% fewer volunteers", volunteers=0.75),
}


def _scaled(rate: Any, factor: float) -> Any:
    if isinstance(rate, dict):
        return rate | {"rate": [factor * value for value in rate["rate"]]}
    return factor * rate
