"""Run a policy and keep every volunteer and customer, where ``simulate`` keeps only totals."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import RESUME, SITE, Sites
from volconv_gym.evaluation._asking import Adapter, MisfitError, PolicyLike, StepMeter, seeded_globally
from volconv_gym.evaluation._simulating._replicate import seed_words
from volconv_gym.scenario import Scenario


class Trace(NamedTuple):
    """The engine's records of the groups and the customers who were let in, and the run that each belongs to."""

    groups: Array
    group_runs: Array
    customers: Array
    customer_runs: Array


def trace(policy: PolicyLike, scenario: Scenario, runs: int, hours: float, seed: int) -> Trace:
    """Runs of ``hours`` each from an empty site. They meet the same volunteers as ``simulate`` does with that seed."""
    adapter, seeds = Adapter(policy, scenario), seed_words(seed, runs)
    if adapter.has_own_allocation:
        raise MisfitError(
            "a simulation assigns volunteers by priority, and this policy has its own allocation"
        )
    with seeded_globally(seed):
        return _run(adapter, scenario, seeds, hours)


def _run(adapter: Adapter, scenario: Scenario, seeds: Array, hours: float) -> Trace:
    runs = len(seeds)
    meter = StepMeter(runs, scenario.horizon is not None)
    # The engine logs those who are still there at the end only if there is a horizon.
    sites = Sites(scenario.model_copy(update={"horizon": hours}), runs, adapter.layout, logs=True)
    sites.seed(slice(None), seeds)
    state, end, snapshots = sites.state, np.array([hours], np.float64), np.zeros((runs, 1), SITE)
    rng, resume = np.random.default_rng(seeds[0]), np.full(runs, RESUME)
    observations = np.zeros((runs, adapter.layout.width), np.float32)
    observations[:, adapter.layout.batch] = 1
    groups, group_runs = [sites.rosters[0, :0]], [np.zeros(0, np.int64)]
    while sites.run_to_doors(end, snapshots, resume, observations) < np.inf:
        answers = adapter.answers(observations.copy(), last_step=meter.read(state))
        actions = adapter.actions(answers, rng).astype(np.int64)
        # With no hour to run to, the sites only apply the decisions. So even the shortest stay is still on the roster.
        sites.run_to_doors(end[:0], snapshots, actions, observations)
        is_new = _first(state["groups"], sites.rosters) & (sites.rosters["came"] == state["now"][:, None])
        groups.append(sites.rosters[is_new])
        group_runs.append(is_new.nonzero()[0])
    assert sites.crowds is not None
    is_logged = _first(state["logged"], sites.crowds.log)
    return Trace(
        np.concatenate(groups),
        np.concatenate(group_runs),
        sites.crowds.log[is_logged],
        is_logged.nonzero()[0],
    )


def _first(counts: Array, rows: Array) -> Array:
    return np.asarray(np.arange(rows.shape[1]) < counts[:, None])
