"""Open sites with a policy that reads their raw observations, and record its decisions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.engine import COST, HOURS, RESTART, NewSites, ObservationLayout
from volconv_gym.evaluation import (
    LAST_STEP,
    Adapter,
    MisfitError,
    PolicyError,
    PolicyLike,
    ReplayCheck,
    seeded_globally,
)
from volconv_gym.scenario import SITE_BATCHES, SITE_SHAPE, Scenario

_SITES_REPLAYED = 3
_MEMORY_PASSES_ON = (
    "the function made other decisions when it met the same sites again, so what it remembers of one site "
    "passes to the next. To give each site its own memory, use a predict(observations, state) that returns "
    "(actions, state), or keep the memory in a wrapper=. If it only draws random numbers, return the "
    "probabilities and pass deterministic=False (--stochastic on the command line)"
)


class SiteToOpen(NamedTuple):
    """A site's label decides its arrivals. Without a ``scenario``, the label decides its numbers too."""

    label: str
    scenario: Scenario | None


def raw_adapter(policy: PolicyLike, deterministic: bool, totals: bool) -> Adapter:
    """The policy's ``Adapter``. It refuses a policy that reads neither a new site's observation nor its first
    columns.
    """
    shown = ObservationLayout(len(SITE_SHAPE.tasks), totals=True, increments=not totals)
    adapter = Adapter(policy, SITE_SHAPE, deterministic, shown=shown)
    if adapter.has_own_allocation:
        raise MisfitError("at new sites, volunteers work by priority; leave out the allocation")
    return adapter


def decide_directly(adapter: Adapter, sites_to_open: list[SiteToOpen], advance: Advance) -> Array:
    """A row ``[x_1, x_2, y, B, action]`` for each site and batch, from a policy that reads the raw observation."""
    replay_check = ReplayCheck(adapter)
    if not adapter.caller.is_function:
        rows = _play(adapter, sites_to_open, advance, replay_check)
        replay_check.require_separate_runs()
        return rows

    def side_by_side() -> Array | None:
        rows = _play(adapter, sites_to_open, advance, replay_check)
        return None if replay_check.function_changes_its_answers(is_last=True) else rows

    return decide_by_function(partial(_play, adapter), sites_to_open, side_by_side)


def decide_by_function(
    play: Callable[[list[SiteToOpen]], Array],
    sites_to_open: list[SiteToOpen],
    side_by_side: Callable[[], Array | None],
) -> Array:
    """The decisions of a policy function, which may keep a memory of its own.

    ``side_by_side`` returns ``None`` if it finds that the sites shared that memory, and they are then played one at
    a time. The first few sites are also played before and after all others, which shows whether each site starts
    afresh.
    """

    def first_sites() -> Array:
        with seeded_globally(0):
            return np.concatenate([play([to_open]) for to_open in sites_to_open[:_SITES_REPLAYED]])

    before, rows = first_sites(), side_by_side()
    if rows is None:
        rows = np.concatenate([play([to_open]) for to_open in sites_to_open])
    if not np.array_equal(first_sites(), before):
        raise PolicyError(_MEMORY_PASSES_ON)
    return rows


def action_rng_for(sites_to_open: list[SiteToOpen]) -> np.random.Generator:
    """The generator that draws the actions of a policy that gives probabilities."""
    return np.random.default_rng(list(sites_to_open[0].label.encode()))


def _play(
    adapter: Adapter,
    sites_to_open: list[SiteToOpen],
    advance: Advance = unwatched,
    replay_check: ReplayCheck | None = None,
) -> Array:
    sites, rng = NewSites(len(sites_to_open), adapter.layout), action_rng_for(sites_to_open)
    given = {index: scenario for index, (_, scenario) in enumerate(sites_to_open) if scenario is not None}
    sites.move_to(range(len(sites_to_open)), [label for label, _ in sites_to_open], given)
    actions, decisions = np.full(len(sites_to_open), RESTART), []
    for batch in range(SITE_BATCHES):
        observations, results = sites.step(actions, low_variance=False, threads=1)
        last_step = np.empty(len(sites_to_open), LAST_STEP)
        last_step["cost"], last_step["hours"] = results[COST], results[HOURS]
        answers = adapter.answers(observations.copy(), last_step=last_step)
        if replay_check:
            replay_check.notice(observations, answers, last_step=last_step)
        actions = adapter.actions(answers, rng).astype(np.int64)
        decisions.append(np.column_stack([sites.count_rows(), actions]))
        advance(batch + 1)
    return np.stack(decisions, axis=1)
