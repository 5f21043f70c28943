"""The changes in arrivals under which a plan is also simulated."""

from typing import NamedTuple

from volconv_gym.scenario import Scenario, with_arrivals


class WhatIf(NamedTuple):
    """Factors on the arrivals of customers, of volunteers and of loads."""

    label: str
    customers: float = 1.0
    volunteers: float = 1.0
    loads: float = 1.0

    def applied_to(self, scenario: Scenario) -> Scenario:
        by_task = [self.loads if task.makes else self.customers for task in scenario.tasks]
        return with_arrivals(scenario, by_task, self.volunteers)


def what_ifs(scenario: Scenario) -> dict[str, WhatIf]:
    """The changes by key. Loads are the demand only where no customers come."""
    fewer_volunteers = WhatIf("25% fewer volunteers", volunteers=0.75)
    if all(task.makes for task in scenario.tasks):
        return {
            "more_demand": WhatIf("25% more loads", loads=1.25),
            "less_demand": WhatIf("25% fewer loads", loads=0.75),
            "fewer_volunteers": fewer_volunteers,
        }
    found = {
        "more_demand": WhatIf("25% more customers", customers=1.25),
        "less_demand": WhatIf("25% fewer customers", customers=0.75),
        "fewer_volunteers": fewer_volunteers,
    }
    if any(task.makes for task in scenario.tasks):
        found["fewer_loads"] = WhatIf("25% fewer loads", loads=0.75)
    return found
