"""A table of events state by state, in dense matrices, and random tables to try. It suits a few dozen states.

A ``Spec`` holds a model as plain data. Each of its arrays has a number for every state.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from plain_solver import long_run_shares
from scipy.optimize import linprog

from volconv_gym.models import Model, Option


class Spec(NamedTuple):
    """An event is (rate, change, cost). A decision is (rate, options), and an option is (change, cost, allowed)."""

    caps: tuple
    start: tuple
    cost: np.ndarray
    events: list
    decisions: list

    def model(self):
        def named(numbers):
            return {f"n{axis}": number for axis, number in enumerate(numbers)}

        model = Model(named(self.caps), named(self.start))
        model.cost("holding", self.cost)
        for index, (rate, change, cost) in enumerate(self.events):
            model.event(f"e{index}", rate, named(change), cost)
        for index, (rate, options) in enumerate(self.decisions):
            options = [Option(f"o{at}", named(change), *rest) for at, (change, *rest) in enumerate(options)]
            model.decision(f"d{index}", rate, options)
        return model


class Dense:
    """Action a of decision d in state s leads to ``after[s, d, a]``, and costs ``fee[s, d, a]``."""

    def __init__(self, spec):
        self.states = list(product(*(range(cap + 1) for cap in spec.caps)))
        number = {state: index for index, state in enumerate(self.states)}
        self.start, self.size = number[spec.start], len(self.states)
        self.rates = np.array([rate for rate, _ in spec.decisions])
        actions = max(len(options) for _, options in spec.decisions)
        self.moves, self.cost = np.zeros((self.size, self.size)), spec.cost.ravel().copy()
        self.after = np.zeros((self.size, len(self.rates), actions), int)
        self.fee = np.zeros(self.after.shape)
        for state, index in number.items():
            for rate, change, cost in spec.events:
                if (target := number.get(tuple(np.add(state, change)))) is not None:
                    self.moves[index, target] += rate[state]
                    self.moves[index, index] -= rate[state]
                    self.cost[index] += rate[state] * cost[state]
            for decision, (_, options) in enumerate(spec.decisions):
                self.after[index, decision], self.fee[index, decision] = index, options[0][1][state]
                for action, (change, cost, allowed) in enumerate(options):
                    if allowed[state] and (target := number.get(tuple(np.add(state, change)))) is not None:
                        self.after[index, decision, action], self.fee[index, decision, action] = (
                            target,
                            cost[state],
                        )

    def chain(self, chances):
        """The generator and the cost rates of a policy, given as ``chances[s, d, a]``."""
        rates, generator = chances * self.rates[:, None], self.moves.copy()
        np.add.at(generator, (np.arange(self.size)[:, None, None], self.after), rates)
        np.fill_diagonal(generator, 0)
        return generator - np.diag(generator.sum(axis=1)), self.cost + (rates * self.fee).sum(axis=(1, 2))

    def time_shares(self, chances, discount_rate):
        """From the start; or ``None`` if chance decides between several long runs."""
        generator, shares = self.chain(chances)[0], np.zeros(self.size)
        if discount_rate:
            return discount_rate * np.linalg.inv(discount_rate * np.eye(self.size) - generator)[self.start]
        states, *others = closed_classes(generator, self.start)
        shares[list(states)] = long_run_shares(generator[np.ix_(states, states)])
        return None if others else shares

    def optima(self, discount_rate):
        """From each state, the least discounted cost or the least cost per hour. They are the largest values that
        satisfy the optimality inequalities, which is a linear program (Puterman, 1994, sections 6.9 and 9.3)."""
        rows, limits = [], []
        for actions in product(range(self.fee.shape[2]), repeat=len(self.rates)):
            generator, cost = self.chain(np.eye(self.fee.shape[2])[list(actions)] * np.ones(self.fee.shape))
            if discount_rate:
                rows.append(np.hstack([discount_rate * np.eye(self.size) - generator, 0 * generator]))
                limits.append(cost)
            else:
                rows += [np.hstack([np.eye(self.size), -generator]), np.hstack([-generator, 0 * generator])]
                limits += [cost, 0 * cost]
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        weights = np.repeat([-1, 0], self.size)
        options = {
            **tight,
            "presolve": False,
        }  # SciPy 1.12's presolve calls some of these programs infeasible.
        found = linprog(
            weights, np.vstack(rows), np.concatenate(limits), bounds=(None, None), options=options
        )
        assert found.success, found.message
        return found.x[: self.size]

    def is_reachable(self):
        return reaches(self.chain(np.ones(self.fee.shape))[0])[self.start]


def reaches(generator):
    """Whether each state (row) leads to each other (column), by Warshall's algorithm."""
    leads = (generator > 0) | np.eye(len(generator), dtype=bool)
    for middle in range(len(leads)):
        leads |= leads[:, middle, None] & leads[middle]
    return leads


def closed_classes(generator, start):
    """The sets of states that a run from ``start`` can enter and never leave."""
    leads = reaches(generator)
    recurs = [state for state in np.flatnonzero(leads[start]) if leads[leads[state], state].all()]
    return sorted({tuple(np.flatnonzero(leads[state])) for state in recurs})


def random_spec(seed):
    """Moves change several counts, rows share changes, costs may be gains, and gaps in the rates cut states off."""
    rng = np.random.default_rng(seed)
    caps = tuple(rng.integers(1, 4, rng.integers(1, 4)).tolist())
    shape, gaps, least_cost = tuple(np.add(caps, 1)), rng.choice([0, 0.2, 0.5]), rng.choice([0, 0, -2])
    changes = [tuple(rng.choice([-2, -1, -1, 0, 0, 1, 1, 2], len(caps)).tolist()) for _ in range(4)]
    changes += [tuple(-step for step in change) for change in changes[:3]]

    def costs():
        return rng.uniform(least_cost, 3, shape if rng.random() < 0.5 else ()) * np.full(
            shape, rng.random() < 0.7
        )

    def some_states():
        return rng.random(shape) >= gaps

    def any_change():
        return changes[rng.integers(len(changes))]

    events = [
        (rng.uniform(0.2, 4, shape) * some_states(), any_change(), costs()) for _ in range(rng.integers(2, 8))
    ]
    decisions = []
    for _ in range(rng.integers(1, 3)):
        options = [((0,) * len(caps), costs(), np.ones(shape, bool))]
        options += [(any_change(), costs(), some_states()) for _ in range(rng.integers(1, 3))]
        decisions.append((rng.uniform(0.5, 3), options))
    start = tuple(rng.integers(0, shape).tolist())
    return Spec(caps, start, rng.uniform(least_cost, 5, shape), events, decisions)


def specs():
    return st.integers(0, 10**6).map(random_spec)


def random_policy(spec, draws):
    """As ``chances[s, d, a]``, and as a function of one observation that returns them."""
    dense = Dense(spec)
    chances = np.random.default_rng(0).dirichlet(np.ones(dense.fee.shape[2]), dense.fee.shape[:2])
    if not draws:
        chances = np.eye(chances.shape[2])[chances.argmax(axis=2)]
    by_state = chances.reshape(*np.add(spec.caps, 1), *chances.shape[1:])
    return chances, lambda row: by_state[(*row[:-1].astype(int), int(row[-1]) - 1)]


def small_model():
    """The first example of the manual, with a start that is not empty."""
    model = Model(counts={"line": 6, "crew": 3}, start={"crew": 2}, name="desk")
    line, crew = model["line"], model["crew"]
    model.event("arrive", rate=6, change={"line": 1})
    model.event("serve", rate=4 * np.minimum(line, crew), change={"line": -1}, cost=0.1)
    model.event("leave", rate=crew / 3, change={"crew": -1})
    model.cost("waiting", line**2 / 4)
    model.cost("wages", 2 * crew)
    options = [Option("reject", cost=0.5), Option("admit", change={"crew": 1}, allowed=line > 0)]
    model.decision("door", rate=2, options=options)
    options = [
        Option("wait"),
        Option("one", {"crew": -1}, cost=0.3),
        Option("two", {"crew": -2}, cost=line / 2),
    ]
    model.decision("send home", rate=1, options=options)
    return model
