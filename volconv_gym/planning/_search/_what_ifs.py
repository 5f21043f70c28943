"""The changes in arrivals under which a plan is also simulated."""

from typing import NamedTuple


class WhatIf(NamedTuple):
    """Factors on the arrivals of customers and of volunteers."""

    label: str
    customers: float = 1.0
    volunteers: float = 1.0


WHAT_IFS = {
    "more_demand": WhatIf("25% more customers", customers=1.25),
    "less_demand": WhatIf("25% fewer customers", customers=0.75),
    "fewer_volunteers": WhatIf("25% fewer volunteers", volunteers=0.75),
}
