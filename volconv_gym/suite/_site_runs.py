"""Open sites with a policy that reads their raw observations, and record its decisions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.engine import COST, HOURS, RESTART, NewSites, ObservationLayout
from volconv_gym.evaluation import LAST_STEP, Adapter, MisfitError, PolicyLike, Witness, seeded_globally
from volconv_gym.scenario import SITE_BATCHES, SITE_SHAPE, Scenario

_SITES_REPLAYED = 3
_MEMORY_PASSES_ON = (
    "The function decided otherwise when it met the same sites again, so what it remembers of one site passes to the "
    "next. To give each site its own memory, use a predict(observations, state) that returns (actions, state), or "
    "keep the memory in a wrapper=. If the function only draws random numbers, the score is sound."
)


class Opening(NamedTuple):
    """A site to open. The label decides its arrivals and, without a ``scenario``, its numbers."""

    label: str
    scenario: Scenario | None


class Decisions(NamedTuple):
    """``[x_1, x_2, y, B, action]`` for each site and batch, and why their score may mislead."""

    rows: Array
    notes: list[str]


def raw_adapter(policy: PolicyLike, deterministic: bool, totals: bool) -> Adapter:
    """Raises ``MisfitError`` unless the policy reads a new site's raw observation, or the first four columns of it."""
    shown = ObservationLayout(len(SITE_SHAPE.tasks), totals=True, increments=not totals)
    adapter = Adapter(policy, SITE_SHAPE, deterministic, shown=shown)
    if adapter.has_own_allocation:
        raise MisfitError("at new sites, volunteers work by priority; leave out the allocation")
    return adapter


def decide_directly(adapter: Adapter, openings: list[Opening], advance: Advance) -> Decisions:
    """For a policy that reads the raw observation."""
    witness = Witness(adapter)
    if not adapter.caller.is_function:
        rows = _play(adapter, openings, advance, witness)
        return Decisions(rows, [*adapter.notes, *witness.notes_on_predict()])

    def side_by_side() -> Array | None:
        rows = _play(adapter, openings, advance, witness)
        return None if witness.function_changes_its_answers(is_last=True) else rows

    return decide_by_function(partial(_play, adapter), openings, side_by_side)


def decide_by_function(
    play: Callable[[list[Opening]], Array], openings: list[Opening], side_by_side: Callable[[], Array | None]
) -> Decisions:
    """Sites run one at a time if ``side_by_side`` finds that they shared the function's memory, and gives ``None``.

    The first few sites are also opened before and after all others, which shows whether each starts afresh.
    """

    def first_sites() -> Array:
        with seeded_globally(0):
            return np.concatenate([play([opening]) for opening in openings[:_SITES_REPLAYED]])

    before, rows = first_sites(), side_by_side()
    if rows is None:
        rows = np.concatenate([play([opening]) for opening in openings])
    return Decisions(rows, [] if np.array_equal(first_sites(), before) else [_MEMORY_PASSES_ON])


def action_rng_for(openings: list[Opening]) -> np.random.Generator:
    """Draws the actions of a policy that gives probabilities."""
    return np.random.default_rng(list(openings[0].label.encode()))


def _play(
    adapter: Adapter, openings: list[Opening], advance: Advance = unwatched, witness: Witness | None = None
) -> Array:
    sites, rng = NewSites(len(openings), adapter.layout), action_rng_for(openings)
    given = {index: scenario for index, (_, scenario) in enumerate(openings) if scenario is not None}
    sites.move_to(range(len(openings)), [label for label, _ in openings], given)
    actions, decisions = np.full(len(openings), RESTART), []
    for batch in range(SITE_BATCHES):
        observations, results = sites.step(actions, low_variance=False, threads=1)
        last_step = np.empty(len(openings), LAST_STEP)
        last_step["cost"], last_step["hours"] = results[COST], results[HOURS]
        answers = adapter.answers(observations.copy(), last_step=last_step)
        if witness:
            witness.notice(observations, answers, last_step=last_step)
        actions = adapter.actions(answers, rng).astype(np.int64)
        decisions.append(np.column_stack([sites.count_rows(), actions]))
        advance(batch + 1)
    return np.stack(decisions, axis=1)
