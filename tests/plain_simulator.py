"""The model of docs/background/model.md, simulated customer by customer. It only reads a scenario's fields."""

import math
import random
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq


@dataclass(eq=False)
class Customer:
    task: int
    work: float  # volunteer-hours still needed
    patience: float  # the most hours of waiting that they bear
    arrived: float
    waited: float = 0.0
    helpers: int = 0


@dataclass(eq=False)
class Group:
    """Volunteers who leave together."""

    size: int
    crew: int  # their task if they are assigned, or else 0
    leaves: float
    is_briefed: bool
    briefing_ends: float


class Site:
    """One run from empty. ``total`` adds up hours and head counts, each by task or by crew."""

    def __init__(self, scenario, policy, rng):
        self.scenario, self.tasks, self.volunteers = scenario, scenario.tasks, scenario.volunteers
        self.policy, self.rng, self.order = policy, rng, serving_order(scenario)
        self.now, self.queues, self.groups = 0.0, [[] for _ in self.tasks], []
        self.total = defaultdict(lambda: [0.0] * len(self.tasks))
        self.items = scenario.stock.at_opening if scenario.stock else 0
        self.demand = day_factor(scenario.day_variation, rng)
        self.supply = day_factor(self.volunteers.day_variation, rng)
        self.next_customer = [self.next_bunch(task) for task in self.tasks]
        self.next_batch = self.next_arrival(self.volunteers.arrival_rate, self.supply)
        for task, spec in enumerate(self.tasks):
            for _ in range(poisson((spec.waiting_at_opening or 0) * self.demand, rng)):
                self.customer_comes(task)

    def run(self, until):
        while self.now < until:
            self.put_to_work()
            hour, happen, *arguments = min(self.coming_events(), key=lambda event: event[0])
            self.pass_time(min(hour, until))
            if hour <= until:
                happen(*arguments)

    def crews(self, only_briefed=False):
        sizes = [0] * len(self.tasks)
        for group in self.groups:
            sizes[group.crew] += group.size * (group.is_briefed or not only_briefed)
        return sizes

    def put_to_work(self):
        ready = self.crews(only_briefed=True)
        free = [size + staff for size, staff in zip(ready, staff_at(self.scenario, self.now), strict=True)]
        on_break = any(start <= self.now < end for start, end in self.scenario.breaks or ())
        items, self.is_out_of_stock = self.items, False
        finishing = [c for queue in self.queues for c in queue if c.helpers and self.scenario.finish_service]
        for customer in finishing:  # they keep their server and their items
            free[customer.task if self.scenario.assigned else 0] -= 1
            items -= self.tasks[customer.task].uses or 0
        free = [max(servers, 0) for servers in free]
        for task in self.order:
            crew, uses = task if self.scenario.assigned else 0, self.tasks[task].uses or 0
            for customer in self.queues[task]:
                if customer in finishing:
                    continue
                if items < uses:
                    customer.helpers, self.is_out_of_stock = 0, True
                elif customer.helpers or not on_break:
                    customer.helpers = free[crew] if self.scenario.collaborative else min(free[crew], 1)
                    free[crew] -= customer.helpers
                    items -= uses if customer.helpers else 0
        self.idle = [0] * len(free) if on_break else list(map(min, free, ready))  # staff work first

    def coming_events(self):
        """The hour of each, unless another comes first, and the call that makes it happen."""
        yield self.next_batch, self.batch_comes
        for group in self.groups:
            yield group.leaves, self.groups.remove, group
            if not group.is_briefed:
                yield group.briefing_ends, setattr, group, "is_briefed", True
        for part in (self.scenario, *self.tasks):  # a change of staff only needs the work shared out again
            yield from ((hour, int) for hour in getattr(part.staff, "from_hour", ()) if hour > self.now)
        for start_and_end in self.scenario.breaks or ():  # and so does a break
            yield from ((hour, int) for hour in start_and_end if hour > self.now)
        for task, queue in enumerate(self.queues):
            yield self.next_customer[task], self.bunch_comes, task
            for customer in queue:
                if customer.helpers:
                    yield self.now + customer.work / customer.helpers, self.customer_goes, customer, "served"
                else:
                    yield (
                        self.now + customer.patience - customer.waited,
                        self.customer_goes,
                        customer,
                        "gave_up",
                    )

    def pass_time(self, until):
        hours, self.now = until - self.now, until
        self.total["stock_hours"][0] += hours * self.items
        self.total["out_of_stock_hours"][0] += hours * self.is_out_of_stock
        for task, (queue, crew) in enumerate(zip(self.queues, self.crews(), strict=True)):
            self.total["crew_hours"][task] += hours * crew
            self.total["idle_hours"][task] += hours * self.idle[task]
            self.total["queue_hours"][task] += hours * len(queue)
            for customer in queue:
                if customer.helpers:
                    customer.work -= hours * customer.helpers
                    self.total["work_hours"][task] += hours * customer.helpers
                else:
                    customer.waited += hours
                    self.total["waiting_hours"][task] += hours

    def next_bunch(self, spec):
        return self.next_arrival(spec.arrival_rate, self.demand / (spec.mean_bunch or 1))

    def bunch_comes(self, task):
        spec = self.tasks[task]
        self.next_customer[task] = self.next_bunch(spec)
        self.customer_comes(task)
        while spec.mean_bunch and self.rng.random() > 1 / spec.mean_bunch:
            self.customer_comes(task)

    def customer_comes(self, task):
        spec, queue = self.tasks[task], self.queues[task]
        self.total["arrived"][task] += 1
        self.total["arrived", int(self.now)][task] += 1
        if len(queue) == spec.max_queue:
            self.total["lost"][task] += 1
        else:
            if isinstance(spec.patience, float):
                patience = self.rng.expovariate(1 / spec.patience)
            else:
                patience = draw(spec.patience, self.rng) if spec.patience else math.inf
            work = draw(spec.work, self.rng) if spec.work else self.rng.expovariate(spec.service_rate)
            queue.append(Customer(task, work / (self.scenario.availability or 1), patience, self.now))

    def customer_goes(self, customer, fate):
        self.queues[customer.task].remove(customer)
        self.total[fate][customer.task] += 1
        self.judge(customer)
        spec = self.tasks[customer.task]
        if fate == "served" and spec.uses:
            self.items -= spec.uses
        if fate == "served" and spec.makes and self.rng.random() < (spec.usable or 1):
            self.items = min(self.items + spec.makes, self.scenario.stock.max_items or math.inf)

    def judge(self, customer):
        target = self.tasks[customer.task].target_wait
        if customer.helpers and target is not None and customer.waited <= target:
            self.total["on_time"][customer.task] += 1
            self.total["on_time", int(customer.arrived)][customer.task] += 1

    def batch_comes(self):
        volunteers, crews = self.volunteers, self.crews()
        self.next_batch = self.next_arrival(volunteers.arrival_rate, self.supply)
        [size] = self.rng.choices(range(1, len(volunteers.batch_weights) + 1), volunteers.batch_weights)
        row = [*map(len, self.queues), sum(crews), size]
        row += crews * self.scenario.assigned + [self.now] * bool(self.scenario.horizon)
        row += [sum(crews) - sum(self.crews(only_briefed=True))] * bool(volunteers.briefing)
        row += [self.items] * bool(self.scenario.stock)
        crew = int(self.policy(row)) - 1
        self.total["came"][0] += size
        if (
            crew < 0
            or sum(crews) + size > (volunteers.max_on_site or math.inf)
            or crews[crew] + size > (self.tasks[crew].max_crew or math.inf)
        ):
            self.total["rejected"][0] += size
            return
        together = size > 1 and volunteers.batch_stay
        law = self.tasks[crew].stay or (volunteers.batch_stay if together else volunteers.stay)
        for members in [size] if together else [1] * size:
            leaves, briefing = self.now + draw(law, self.rng), volunteers.briefing or 0
            self.groups.append(Group(members, crew, leaves, not briefing, self.now + briefing))

    def next_arrival(self, rate, factor):
        """Candidates come at the highest rate, and each is real with the chance rate ÷ highest."""
        hour, highest = self.now, max(getattr(rate, "rate", [rate]))
        while highest and hour < (self.scenario.horizon or math.inf):
            hour += self.rng.expovariate(highest * factor)
            if self.rng.random() * highest < value_at(rate, hour):
                return hour
        return math.inf

    def measures(self, hours):
        """Each of a report's measures over the last ``hours``, as a numerator and a denominator."""
        is_day, volunteers = bool(self.scenario.horizon), self.volunteers
        for customer in (customer for queue in self.queues for customer in queue if is_day):
            self.judge(customer)
        total = defaultdict(
            lambda: np.zeros(len(self.tasks)), {k: np.array(v) for k, v in self.total.items()}
        )
        left = np.array([len(queue) * is_day for queue in self.queues])
        customer_cost = sum(
            spec.holding_cost * total["queue_hours"][task]
            + spec.waiting_cost * total["waiting_hours"][task]
            + spec.lost_cost * (total["lost"][task] + total["gave_up"][task])
            + spec.closing_cost * left[task]
            for task, spec in enumerate(self.tasks)
        )
        if self.scenario.stock:
            customer_cost += self.scenario.stock.holding_cost * total["stock_hours"].sum()
        volunteer_cost = sum(
            volunteers.holding_cost * total["crew_hours"][task]
            + volunteers.idle_cost * total["idle_hours"][task]
            + volunteers.rejection_cost * total["rejected"][task]
            for task in range(len(self.tasks))
        )
        return {
            "cost": (customer_cost + volunteer_cost, 1 if is_day else hours),
            "customer_cost": (customer_cost, 1 if is_day else hours),
            "volunteer_cost": (volunteer_cost, 1 if is_day else hours),
            "waiting_time": (total["waiting_hours"], total["arrived"] - total["lost"]),
            "queue_length": (total["queue_hours"], hours),
            "volunteers": (total["crew_hours"].sum(), hours),
            "idle": (total["idle_hours"].sum(), hours),
            "rejected_share": (total["rejected"].sum(), total["came"].sum()),
            "lost_share": (total["lost"].sum(), total["arrived"].sum()),
            "gave_up_share": (total["gave_up"].sum(), total["arrived"].sum()),
            "lost_by_task": (total["lost"] + total["gave_up"], total["arrived"]),
            "volunteers_by_task": (total["crew_hours" if self.scenario.assigned else "work_hours"], hours),
            "left_at_close": (left, 1),
            "stock": (total["stock_hours"].sum(), hours),
            "out_of_stock": (total["out_of_stock_hours"].sum(), hours),
            "on_time": (total["on_time"], total["arrived"]),
            "on_time_by_hour": [
                np.array([total[what, hour] for hour in range(math.ceil(hours))])
                for what in ("on_time", "arrived")
            ],
        }


def day_factor(sd, rng):
    return rng.gammavariate(1 / sd**2, sd**2) if sd else 1


def poisson(mean, rng):
    """How many events of a stream with rate 1 come before the hour ``mean``."""
    count, hour = 0, rng.expovariate(1) if mean else math.inf
    while hour < mean:
        count, hour = count + 1, hour + rng.expovariate(1)
    return count


def value_at(timetable, hour):
    """Of a rate or of staff, which may be constant or left out."""
    if not hasattr(timetable, "from_hour"):
        return timetable or 0
    values = timetable.rate if hasattr(timetable, "rate") else timetable.count
    return values[sum(start <= hour for start in timetable.from_hour) - 1]


def staff_at(scenario, hour):
    """By crew, where shared volunteers are crew 0."""
    return [
        value_at(task.staff, hour) + value_at(scenario.staff, hour) * (task is scenario.tasks[0])
        for task in scenario.tasks
    ]


def serving_order(scenario):
    tasks = scenario.tasks
    if scenario.assigned:
        return range(len(tasks))
    if scenario.priority:
        return [[task.name for task in tasks].index(name) for name in scenario.priority]
    cmu = [round((task.holding_cost + task.waiting_cost) * task.service_rate, 9) for task in tasks]
    return sorted(range(len(tasks)), key=lambda task: -cmu[task])


def draw(law, rng):
    match law.distribution:
        case "exponential":
            return rng.expovariate(1 / law.mean)
        case "gamma":
            return rng.gammavariate((law.mean / law.sd) ** 2, law.sd**2 / law.mean)
        case "lognormal":
            variance = math.log(1 + (law.sd / law.mean) ** 2)
            return rng.lognormvariate(math.log(law.mean) - variance / 2, math.sqrt(variance))
        case "weibull":
            shape = weibull_shape(law.sd / law.mean)
            return rng.weibullvariate(law.mean / math.gamma(1 + 1 / shape), shape)
        case "observed":
            return rng.choice(law.hours)


@cache
def weibull_shape(spread):
    return brentq(lambda k: math.gamma(1 + 2 / k) / math.gamma(1 + 1 / k) ** 2 - 1 - spread**2, 0.1, 1e4)


def simulate(policy, scenario, replications, hours=None, warmup=0, seed=0):
    """Each measure's mean and standard error. The policy maps an observation, without outlook, to an action."""
    rng, hours, runs = random.Random(seed), scenario.horizon or hours, []
    for _ in range(replications):
        site = Site(scenario, policy, rng)
        if warmup:
            site.run(warmup)
            site.total.clear()
        site.run(hours)
        runs.append(site.measures(hours - warmup))
    return {name: ratio_of_means([run[name] for run in runs]) for name in runs[0]}


def ratio_of_means(pairs):
    """With its standard error, by the delta method. Where nobody comes, 0/0 counts as 0."""
    tops, bottoms = (np.array(part).T for part in zip(*pairs, strict=True))
    bottom = np.where(bottoms.any(axis=-1), bottoms.mean(axis=-1), 1)
    ratio = tops.mean(axis=-1) / bottom
    return ratio, (tops - ratio[..., None] * bottoms).std(axis=-1, ddof=1) / math.sqrt(len(pairs)) / bottom
