"""Policies that run inside the simulation loop."""

from typing import NamedTuple

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.jit import Record, compiled, inlined, scratch
from volconv_gym.engine._layout import record
from volconv_gym.engine._networks import network_action
from volconv_gym.engine._observe import RULE_OUTLOOK_HOURS, outlook

# The kinds of policy.
THRESHOLDS, TABLE, TARGETS, DEMAND, INDEX, NETWORK, OUTLOOK = range(7)
# Scores closer than this, relatively, are a tie, whichever way they were rounded.
SCORE_TIE = 1e-12
RULE_PARAMETERS = record(
    # Thresholds. Index 0 of `limit` and `ceiling` holds up to the workload, and index 1 above it.
    ("from_hour workload per_customer[]", np.float64),
    ("limit ceiling only_if_waiting", np.int64),
    # Unless it is 0, the limit rises by one for every so many customers present, of whom loads may be left out.
    ("one_more_per skips_loads", np.int64),
    # The outlook rule, which takes its workload from `per_customer` too.
    ("outlook_limit batch_factor workload_factor", np.float64),
    # Rules that assign. A batch goes only where it fits under the caps that the rule was made for.
    ("max_on_site max_crew[] target[]", np.int64),
    # An index policy's scores for a task start at `first_score`, with the axes B − 1, crew and queue.
    ("sizes first_score[] max_queue[]", np.int64),
    limit=2,
    ceiling=2,
)


class CompiledPolicy(NamedTuple):
    """A policy as arrays, of which each ``kind`` uses a few.

    Attributes:
        parameters: ``RULE_PARAMETERS`` records: one, or for ``THRESHOLDS`` one from each ``from_hour``.
        table: For ``TABLE``, the flat actions, with the axes B − 1, crews, queues and, if it reads them, items.
        shape: The lengths of those axes, or a network's description.
        scores: For ``INDEX``.
        weights: For ``NETWORK``.
    """

    kind: int
    parameters: Array = np.zeros(1, RULE_PARAMETERS)
    table: Array = np.zeros(0, np.uint8)
    shape: Array = np.zeros(0, np.int64)
    scores: Array = np.zeros(0)
    weights: Array = np.zeros(0, np.float32)


@inlined
def choose(policy: CompiledPolicy, constants: Record, observed: Array, site: Record, roster: Array) -> int:
    """The policy's answer to the batch at the door."""
    if policy.kind == THRESHOLDS:
        return _threshold_admits(_in_force(policy.parameters, site.now), constants, site)
    if policy.kind == TABLE:
        return _table_action(policy.table, policy.shape, constants, site)
    if policy.kind == NETWORK:
        return network_action(policy.weights, policy.shape, constants, observed, site, roster)
    if policy.kind == OUTLOOK:
        return _outlook_admits(policy.parameters[0], constants, observed, site, roster)
    return _best_crew(policy.kind, policy.parameters[0], policy.scores, constants.tasks, site)


@compiled
def _in_force(constants: Array, hour: float) -> Record:
    low, high = 0, len(constants)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if constants[middle].from_hour <= hour else (low, middle)
    return constants[low]


@compiled
def _threshold_admits(rule: Record, constants: Record, site: Record) -> int:
    customers, workload = 0, 0.0
    for task in range(constants.tasks):
        if not (rule.skips_loads and constants.makes[task]):
            customers += site.queue[task]
        workload += site.queue[task] * rule.per_customer[task]
    if rule.only_if_waiting and site.volunteers >= customers:
        return 0
    side = int(workload > rule.workload)
    limit = rule.limit[side] + (customers // rule.one_more_per if rule.one_more_per else 0)
    return int(site.volunteers < limit and site.volunteers + site.door <= rule.ceiling[side])


@compiled
def _outlook_admits(rule: Record, constants: Record, observed: Array, site: Record, roster: Array) -> int:
    expected, workload = scratch(1, np.float64), 0.0
    outlook(constants, observed, site, roster, (RULE_OUTLOOK_HOURS,), expected)
    for task in range(constants.tasks):
        workload += site.queue[task] * rule.per_customer[task]
    # Rounded as an observation is, so that `predict` decides alike.
    staying = np.float32(expected[0])
    return int(
        staying + rule.batch_factor * site.door <= rule.outlook_limit + rule.workload_factor * workload
    )


@compiled
def _table_action(table: Array, shape: Array, constants: Record, site: Record) -> int:
    index, crews = min(site.door, shape[0]) - 1, constants.crews
    for crew in range(crews):
        index = index * shape[1 + crew] + min(site.crew[crew], shape[1 + crew] - 1)
    for task in range(constants.tasks):
        index = index * shape[1 + crews + task] + min(site.queue[task], shape[1 + crews + task] - 1)
    if len(shape) > 1 + crews + constants.tasks:
        index = index * shape[-1] + min(site.items, shape[-1] - 1)
    return int(table[index])


@compiled
def _best_crew(kind: int, rule: Record, scores: Array, tasks: int, site: Record) -> int:
    """The first task with the highest positive score among those with room, from 1; or 0."""
    if site.volunteers + site.door > rule.max_on_site or site.volunteers >= rule.limit[0]:
        return 0
    action, best = 0, 0.0
    for task in range(tasks):
        crew, queue = site.crew[task], site.queue[task]
        if crew + site.door > rule.max_crew[task]:
            continue
        if kind == TARGETS:
            score = float(rule.target[task] - crew)
        elif kind == DEMAND:
            score = 1.0 + queue * rule.per_customer[task]
        else:
            cell = (min(site.door, rule.sizes) - 1) * (rule.max_crew[task] + 1) + crew
            score = scores[
                rule.first_score[task] + cell * (rule.max_queue[task] + 1) + min(queue, rule.max_queue[task])
            ]
        if score > best * (1.0 + SCORE_TIE):
            action, best = task + 1, score
    return action
