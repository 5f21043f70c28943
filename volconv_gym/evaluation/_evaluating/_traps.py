"""Say when a policy's long-run cost is true, but not what a user would see or expect."""

import numpy as np

from volconv_gym.evaluation._simulating import DEFAULT_HOURS, default_hours
from volconv_gym.exact import Occupancy, Process, ScenarioChain, occupancy

# A note is given if a run of the default length differs from the long-run cost by more than this share.
_NOTABLE = 0.02


def trap_notes(process: Process, long_run: Occupancy, cost: float) -> list[str]:
    """A note if the policy ends up admitting nobody for good, or is far from its long run in a usual simulation."""
    chain = process.chain
    is_scenario = isinstance(chain, ScenarioChain)
    hours = default_hours(chain.scenario) if isinstance(chain, ScenarioChain) else DEFAULT_HOURS
    if long_run.start_effect <= _NOTABLE * abs(cost) * hours or (is_scenario and not process.control.any()):
        return []
    # Discounting at this rate averages over a run whose length is exponential, with that mean.
    early = occupancy(process, 1 / hours).shares
    early_cost = float((early * process.cost).sum())
    start = "an empty site" if is_scenario else chain.describe(chain.start)
    seen = f"Starting from {start}, its first {hours:,.0f} hours or so cost {early_cost:.6g} per hour"
    shares = process.in_chain(long_run.shares)
    if isinstance(chain, ScenarioChain) and not shares[chain.volunteers > 0].any():
        if not process.in_chain(early)[chain.volunteers > 0].any():
            return []
        queues = chain.queues[:, np.argmax(shares)].tolist()
        return [
            f"The policy gets trapped: when the queues are full at {queues} and nobody is on site, it "
            "rejects every batch. In the end it stays in that state, so its long-run cost is that state's "
            f"{cost:.6g} per hour. {seen}."
        ]
    if abs(early_cost - cost) <= _NOTABLE * max(abs(cost), abs(early_cost)):
        return []
    return [
        f"The policy takes ages to reach its long-run cost of {cost:.6g}: it gets trapped in another regime "
        f"on the way, or a long queue fills slowly. {seen}."
    ]
