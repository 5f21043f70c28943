"""The equations of docs/background/model.md, state by state in dense matrices. It suits a few hundred states.

A policy maps an observation to an action, to the chance of admitting, or to a chance for each action. An
allocation maps the queues and y to the volunteers on each task.
"""

import math
from itertools import pairwise, product

import numpy as np
from plain_simulator import serving_order, staff_at, value_at
from scipy.integrate import solve_ivp
from scipy.linalg import expm


class Model:
    """A scenario at one hour's rates. A state is the queues, then y or each task's crew, and then any items.

    ``moves`` and ``cost_rate`` leave out the batches. Answering the k-th batch size with an action costs
    ``fee[state, k, action]`` and leads to the state ``after[state, k, action]``.
    """

    def __init__(self, scenario, allocation=None, hour=0):
        self.scenario, self.allocation, self.hour = scenario, allocation, hour
        tasks, volunteers = scenario.tasks, scenario.volunteers
        self.n, self.most_on_site = len(tasks), volunteers.max_on_site or math.inf
        crews = tasks if scenario.assigned else tasks[:1]
        self.stays = [(task.stay or volunteers.stay).mean for task in crews]
        self.caps = [task.max_queue for task in tasks]
        self.caps += [min(task.max_crew or math.inf, self.most_on_site) for task in crews]
        self.crews = slice(self.n, len(self.caps))
        self.caps += [scenario.stock.max_items] if scenario.stock else []
        self.states = list(product(*(range(cap + 1) for cap in self.caps)))
        self.number = {state: index for index, state in enumerate(self.states)}
        at_opening = [scenario.stock.at_opening] if scenario.stock else []
        self.start = self.number[(*[0] * self.crews.stop, *at_opening)]
        weights = np.array(volunteers.batch_weights)
        self.sizes = np.flatnonzero(weights) + 1
        self.batch_rates = value_at(volunteers.arrival_rate, hour) * weights[weights > 0] / weights.sum()

        self.moves, self.cost_rate = np.zeros((len(self.states),) * 2), np.zeros(len(self.states))
        for index, state in enumerate(self.states):
            self.cost_rate[index], events = self.cost_rate_and_events(state)
            for changes, rate in events:
                if rate:
                    self.moves[index, self.shifted(state, changes)] += rate
        self.moves -= np.diag(self.moves.sum(axis=1))
        answers = np.array([[self.answers(state, size) for size in self.sizes] for state in self.states])
        self.after, self.fee = answers[..., 0].astype(int), answers[..., 1]

    def shifted(self, state, changes):
        return self.number[tuple(count + changes.get(axis, 0) for axis, count in enumerate(state))]

    def at_work(self, queues, servers, items):
        if self.allocation:
            return self.allocation(np.array(queues), servers[0])
        working, free = [0] * self.n, list(servers)
        for task in serving_order(self.scenario):
            crew = task if self.scenario.assigned else 0
            uses, served = self.scenario.tasks[task].uses or 0, 0
            while free[crew] and served < queues[task] and items >= uses:
                team = free[crew] if self.scenario.collaborative else 1
                working[task], free[crew] = working[task] + team, free[crew] - team
                served, items = served + 1, items - uses
        return working

    def cost_rate_and_events(self, state):
        """An event changes some axes of the state, at some rate."""
        queues, crews, volunteers = state[: self.n], state[self.crews], self.scenario.volunteers
        stock, shelf, items = self.scenario.stock, self.crews.stop, sum(state[self.crews.stop :])
        servers = [
            size + staff for size, staff in zip(crews, staff_at(self.scenario, self.hour), strict=False)
        ]
        working = self.at_work(queues, servers, items)
        free = np.subtract(servers, working if self.scenario.assigned else sum(working))
        cost = volunteers.holding_cost * sum(crews) + volunteers.idle_cost * np.minimum(free, crews).sum()
        cost += stock.holding_cost * items if stock else 0
        events = [({self.n + crew: -1}, crews[crew] / stay) for crew, stay in enumerate(self.stays)]
        for i, task in enumerate(self.scenario.tasks):
            waiting = queues[i] - (min(working[i], 1) if self.scenario.collaborative else working[i])
            giving_up = waiting / task.patience if task.patience else 0
            cost += task.holding_cost * queues[i] + task.waiting_cost * waiting + task.lost_cost * giving_up
            events.append(({i: -1}, giving_up))
            for size, rate in bunches(task, self.hour):
                let_in = min(size, task.max_queue - queues[i])
                cost += task.lost_cost * rate * (size - let_in)
                events.append(({i: let_in}, rate * (let_in > 0)))
            served = working[i] * task.service_rate * (self.scenario.availability or 1)
            usable = 1 if task.usable is None else task.usable
            added = min(task.makes, stock.max_items - items) if task.makes else -(task.uses or 0)
            events += [({i: -1, shelf: added}, served * usable), ({i: -1}, served * (1 - usable))]
        return cost, events

    def answers(self, state, size):
        """For each action, the next state and the fee. A batch that does not fit is rejected."""
        rejected = self.number[state], size * self.scenario.volunteers.rejection_cost
        room = self.most_on_site - sum(state[self.crews])
        return [rejected] + [
            (self.shifted(state, {axis: size}), 0)
            if size <= min(room, self.caps[axis] - state[axis])
            else rejected
            for axis in range(self.n, self.crews.stop)
        ]

    def chances(self, policy):
        """``[state, k, action]``, by asking the policy wherever its answer matters."""
        chances = np.zeros(self.fee.shape)
        for (index, state), (k, size) in product(enumerate(self.states), enumerate(self.sizes)):
            queues, crews = state[: self.n], state[self.crews]
            row = [*queues, sum(crews), size, *crews * self.scenario.assigned]
            row += [self.hour] * bool(self.scenario.horizon)
            row += state[self.crews.stop :]
            answer = policy(np.array(row)) if (self.after[index, k] != index).any() else 0
            if np.ndim(answer):
                chances[index, k] = answer
            elif self.scenario.assigned:
                chances[index, k, int(answer)] = 1
            else:
                chances[index, k] = 1 - float(answer), float(answer)
        return chances

    def chain(self, chances):
        """The generator and the cost rates, with the batches."""
        rates, generator = chances * self.batch_rates[:, None], self.moves.copy()
        np.add.at(generator, (np.arange(len(rates))[:, None, None], self.after), rates)
        np.fill_diagonal(generator, 0)
        return generator - np.diag(generator.sum(axis=1)), self.cost_rate + (rates * self.fee).sum(
            axis=(1, 2)
        )

    def worth(self, values):
        return self.fee + values[self.after]

    def best_slope(self, _, values):
        """The right side of the optimality equation."""
        at_door = (self.worth(values).min(axis=-1) - values[:, None]) @ self.batch_rates
        return self.cost_rate + self.moves @ values + at_door

    def steady_cost(self, generator, cost_rate, discount_rate):
        if discount_rate:
            return values_of(generator, cost_rate, discount_rate)[self.start]
        # Full queues with nobody on site recur under every policy, if customers come to every task. With stock, the
        # policy must also be able to fill the shelf.
        recurrent = self.number[(*self.caps[: self.n], *[0] * len(self.stays), *self.caps[self.crews.stop :])]
        order = np.roll(np.arange(len(cost_rate)), -recurrent)
        return long_run_shares(generator[np.ix_(order, order)]) @ cost_rate[order]


def bunches(task, hour):
    """Each size of a bunch that is not vanishingly rare, with its rate."""
    mean = task.mean_bunch or 1
    sizes = range(1, math.ceil(30 * mean)) if mean > 1 else [1]
    return [
        (size, value_at(task.arrival_rate, hour) / mean**2 * (1 - 1 / mean) ** (size - 1)) for size in sizes
    ]


def long_run_shares(rates):
    """By the subtraction-free elimination of Grassmann, Taksar and Heyman. State 0 must recur."""
    rates, shares = rates.copy(), np.ones(len(rates))
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        sources = np.flatnonzero(rates[:last, last])
        rates[sources, :last] += np.outer(rates[sources, last], rates[last, :last])
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
    return shares / shares.sum()


def values_of(generator, cost_rate, discount_rate):
    """The discounted cost from each state or, at no discount, what starting there adds to starting empty."""
    if discount_rate:
        return np.linalg.solve(discount_rate * np.eye(len(cost_rate)) - generator, cost_rate)
    # The empty state's value is 0, so its column serves for the cost per hour.
    unknowns = np.linalg.solve(np.column_stack([np.ones(len(cost_rate)), -generator[:, 1:]]), cost_rate)
    return np.array([0, *unknowns[1:]])


def day_backwards(scenario, allocation, changes=()):
    """The closing costs by state; and from last to first, each stretch's hours and model."""
    rates = [part.arrival_rate for part in (*scenario.tasks, scenario.volunteers)]
    rates += [part.staff for part in (*scenario.tasks, scenario)]
    starts = {0, *changes, *(hour for rate in rates for hour in getattr(rate, "from_hour", ()))}
    hours = [*sorted(hour for hour in starts if hour < scenario.horizon), scenario.horizon]
    stretches = [
        (end - start, Model(scenario, allocation, (start + end) / 2)) for start, end in pairwise(hours)
    ]
    queues = np.array(stretches[0][1].states)[:, : len(scenario.tasks)]
    return queues @ [task.closing_cost for task in scenario.tasks], stretches[::-1]


def chain(scenario, policy, allocation=None):
    """A steady policy's generator and cost rates."""
    model = Model(scenario, allocation)
    return model.chain(model.chances(policy))


def cost(scenario, policy, allocation=None, discount_rate=0, changes=()):
    """What a policy costs. On a day, it may change its answers only with the rates and at the hours ``changes``."""
    if not scenario.horizon:
        model = Model(scenario, allocation)
        return model.steady_cost(*model.chain(model.chances(policy)), discount_rate)
    values, stretches = day_backwards(scenario, allocation, changes)
    for hours, model in stretches:
        generator, cost_rate = model.chain(model.chances(policy))
        with_cost = np.block([[generator, cost_rate[:, None]], [np.zeros(len(values) + 1)]])
        values = (expm(hours * with_cost) @ [*values, 1])[:-1]
    return values[model.start]


def optimum(scenario, allocation=None, discount_rate=0):
    """The least cost and the values by state: by policy iteration or, on a day, by integrating back in time."""
    if scenario.horizon:
        values, stretches = day_backwards(scenario, allocation)
        for hours, model in stretches:
            values = solve_ivp(model.best_slope, (0, hours), values, rtol=1e-10, atol=1e-12).y[:, -1]
        return values[model.start], values
    model = Model(scenario, allocation)
    chances = model.chances(lambda _: 0)
    while True:
        generator, cost_rate = model.chain(chances)
        values = values_of(generator, cost_rate, discount_rate)
        worth = model.worth(values)
        # A tie keeps its action, or rounding could make this cycle.
        improves = (chances * worth).sum(axis=-1) > worth.min(axis=-1) + 1e-11 * np.abs(worth).max()
        if not improves.any():
            return model.steady_cost(generator, cost_rate, discount_rate), values
        chances[improves] = np.eye(worth.shape[-1])[worth.argmin(axis=-1)[improves]]
