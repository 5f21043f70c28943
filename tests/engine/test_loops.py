"""All three loops of the engine against the plain simulator."""

from dataclasses import fields
from functools import cache

import numpy as np
import plain_simulator
import pytest
from helpers import STAYS, small, small_assigned, small_day
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import volconv_gym as vc

# Both simulators start empty and measure the same hours, so the runs need not settle.
pytestmark = pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
STEADY = {"hours": 8, "warmup": 1}
SHORT_STAY = {"distribution": "observed", "hours": [0.3, 1.5]}
WORKS = [
    {"distribution": "lognormal", "mean": 0.5, "sd": 0.2},
    {"distribution": "observed", "hours": [0.6]},
    {"distribution": "gamma", "mean": 0.4, "sd": 0.7},
    None,
]
ENGINE_RUNS = 4_000
# A normal error passes this once in 150,000 comparisons, and this file makes about 1,500.
STANDARD_ERRORS = 4.5


class Policy:
    """Reads every column. Called with one row by the plain simulator, and with whole columns for the engine."""

    def __init__(self, scenario, limit):
        self.scenario, self.limit = scenario, limit

    def __call__(self, row):
        n = len(self.scenario.tasks)
        queues, on_site, size, crews = row[:n], row[n], row[n + 1], row[n + 2 : 2 * n + 2]
        rest = list(row[n + 2 + n * self.scenario.assigned :])
        hour = rest.pop(0) if self.scenario.horizon else 0
        in_briefing = rest.pop(0) if self.scenario.volunteers.briefing else 0
        items = rest.pop(0) if self.scenario.stock else 0
        room = self.limit + queues[0] / 2 - queues[-1] / 4 - hour / 3 - items / 4
        admit = on_site + size / 2 + in_briefing < room
        return admit * (1 + (np.subtract(queues, crews).argmax(axis=0) if self.scenario.assigned else 0))

    def predict(self, observation, **_):
        return self(observation.T), None


def by_engine(scenario, limit, runs=ENGINE_RUNS):
    lengths = {} if scenario.horizon else STEADY
    return vc.simulate(Policy(scenario, limit), scenario, replications=runs, outlook=False, **lengths)


@cache
def by_plain_simulator(scenario, limit, runs):
    return plain_simulator.simulate(
        Policy(scenario, limit), scenario, runs, **({} if scenario.horizon else STEADY)
    )


def disagreements(scenario, runs, limit=4, engine_changes=None):
    """The measures on which the engine and ``runs`` plain runs differ: both values, and the margin."""
    report = by_engine(vc.load_scenario(scenario, engine_changes), limit)
    plain, found = by_plain_simulator(scenario, limit, runs), {}
    for name in (measure.name for measure in fields(report.stderr)):
        (expected, plain_error), error = plain[name], np.array(getattr(report.stderr, name))
        if not error.size:  # there are no hours in the long run
            continue
        # Few runs may miss a rare event, and then show no error. The engine's many runs say what it would be.
        plain_error = np.maximum(plain_error, error * np.sqrt(ENGINE_RUNS / runs))
        margin = STANDARD_ERRORS * np.hypot(error, plain_error) + 1e-9
        # Shares on time are NaN without a target, and then only.
        is_judged = [task.target_wait is not None or "on_time" not in name for task in scenario.tasks]
        distance = np.abs(getattr(report, name) - expected)
        if name == "on_time_by_hour":
            distance[np.isnan(distance) & (expected == 0)] = margin[np.isnan(margin)] = 0
        if not np.all((distance <= margin)[is_judged] if error.ndim else distance <= margin):
            found[name] = getattr(report, name), expected, margin
    return found


def uses_ticks(scenario):
    """A patience that never runs out forces the event loop. Only runs that used ticks then take another course."""
    forced = vc.load_scenario(scenario, {"tasks.0.patience": 1e9})
    return by_engine(scenario, 4, runs=10).cost != pytest.approx(by_engine(forced, 4, runs=10).cost, rel=1e-6)


@st.composite
def scenarios(draw, kind, is_day):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    def rate(*choices):
        if is_day and one_of(True, False):
            return {"from_hour": [0, one_of(1, 2.5), 4], "rate": [one_of(*choices), one_of(6, 0), 2]}
        return one_of(*choices)

    tasks = [
        {
            "name": f"t{index}",
            "arrival_rate": rate(3, 1, 2),
            "service_rate": one_of(2, 0.7, 3.5),
            "holding_cost": one_of(1, 0.2, 3),
            "waiting_cost": one_of(2, 0, 0.5),
            "lost_cost": one_of(2, 0, 5),
            "closing_cost": one_of(3, 0) * is_day,
            # In so short a steady run, an endless queue that is still filling would be called unstable.
            "max_queue": one_of(3, 1, 6, *[None] * is_day),
        }
        for index in range(one_of(2, 3, 1))
    ]
    volunteers = {
        "arrival_rate": rate(1.5, 0.8, 3),
        "batch_weights": one_of([2, 1, 1], [1], [0, 1], [3, 0, 0, 1]),
        "stay": one_of(*STAYS),
        "batch_stay": one_of(SHORT_STAY, None, *STAYS[1:3]),
        "holding_cost": one_of(0.8, 0, 2),
        "idle_cost": one_of(1.5, 0),
        "rejection_cost": one_of(1, 0, 3),
        "max_on_site": one_of(4, None, 6),
    }
    data = {"horizon": 5 if is_day else None, "collaborative": one_of(False, True), "volunteers": volunteers}
    if kind == "impatient":
        tasks[0] |= {"patience": one_of(0.7, 0.2, 3), "max_queue": one_of(4, None)}
    if kind == "rates far apart":
        tasks[-1]["service_rate"] = one_of(60, 1e4)
    if "real" in kind:
        volunteers["briefing"] = one_of(0.4, None, 1)
        for part in tasks if "assigned" in kind else [data]:
            part["staff"] = one_of(1, None, 2, *[{"from_hour": [0, 1.7, 3], "count": [2, 0, 1]}] * is_day)
    if "real" in kind:
        data["availability"] = one_of(0.7, None)
    if "followed" in kind and is_day:
        data["day_variation"], volunteers["day_variation"] = one_of(0.5, None), one_of(0.6, None, 1.2)
        data["breaks"] = one_of([[1.5, 2.2]], None, [[0, 0.5], [2, 3], [2.5, 6]])
        for task in tasks:
            task["waiting_at_opening"] = one_of(4, None, 0.5)
    for task in tasks if "followed" in kind else ():
        work = one_of(*WORKS)
        task |= {"work": work, "target_wait": one_of(0.3, 0, None), "patience": one_of(0.7, None, *WORKS[:3])}
        if work:
            del task["service_rate"]
    if "bunches" in kind:
        data["finish_service"] = not data["collaborative"] and one_of(True, False)
        for task in tasks:
            task["mean_bunch"] = one_of(2.5, None, 1.3)
    if "stock" in kind:
        data["stock"] = {"max_items": 5, "at_opening": one_of(2, 0, 5), "holding_cost": one_of(0.4, 0)}
        tasks[-1] |= {"makes": one_of(2, 1, 4), "usable": one_of(0.6, None)}
        for task in tasks[:-1]:
            task["uses"] = one_of(1, 2, None)
    if "assigned" in kind:
        for task in tasks:
            task |= {
                "max_crew": one_of(3, None, 2),
                "stay": one_of(None, *STAYS),
                "patience": one_of(None, 1),
            }
        return data | {"tasks": tasks, "assigned": True}
    priority = draw(st.none() | st.permutations([task["name"] for task in tasks]))
    return data | {"tasks": tasks, "priority": priority}


@pytest.mark.slow
@pytest.mark.parametrize("is_day", [False, True], ids=["steady", "day"])
@pytest.mark.parametrize(
    "kind",
    [
        "patient",
        "impatient",
        "assigned",
        "rates far apart",
        "real",
        "real, followed",
        "real, followed, assigned",
        "real, followed, bunches, stock",
        "real, followed, bunches, stock, assigned",
    ],
)
@settings(max_examples=4, phases=[Phase.generate])
@given(st.data())
def test_random_scenarios(kind, is_day, data):
    """The patient mostly run by ticks, and the next two only by events. Rates far apart change loops with y."""
    scenario = vc.load_scenario(data.draw(scenarios(kind, is_day)))
    assert disagreements(scenario, runs=150, limit=data.draw(st.sampled_from([4, 2, 7]))) == {}


# Each feature on each loop and on more runs, whatever the random scenarios happen to hold.
SHIFTS = {"from_hour": [0, 2], "count": [2, 1]}
BY_TICKS = {
    "cmu": small(3, tasks__b__lost_cost=4),
    "priority, no caps": small(
        priority=["a", "b"],
        tasks__a__max_queue=None,
        tasks__b__max_queue=None,
        volunteers__max_on_site=None,
        volunteers__stay=STAYS[4],
    ),
    "collaborative": small(collaborative=True, volunteers__stay=STAYS[3]),
    "day": small_day(volunteers__stay=STAYS[1], volunteers__batch_stay=SHORT_STAY),
    "staff and briefing": small(staff=2, volunteers__briefing=0.5),
    "collaborative shifts": small_day(collaborative=True, staff=SHIFTS, volunteers__briefing=0.5),
}
# Only the event loop knows of patience and of crews.
IMPATIENT = {"tasks__a__patience": 0.7, "tasks__a__lost_cost": 2}
BY_EVENTS = {
    "priority": small(3, priority=["c", "a", "b"], **IMPATIENT),
    "collaborative day": small_day(collaborative=True, volunteers__stay=STAYS[2], **IMPATIENT),
    "assigned": small_assigned(volunteers__batch_stay=SHORT_STAY),
    "assigned day": small_assigned(horizon=4, collaborative=True, tasks__b__closing_cost=5),
    "shifts and briefing": small_day(staff=SHIFTS, volunteers__briefing=0.5, **IMPATIENT),
    "assigned staff": small_assigned(tasks__a__staff=2, volunteers__briefing=0.5),
}
# Work that is not exponential, or a target, needs each customer. Task a is the one that is interrupted.
REGULAR = {"tasks__a__work": WORKS[1]}
TARGETS = {"tasks__a__target_wait": 0.3, "tasks__b__target_wait": 0}
REAL_DAY = {
    "day_variation": 0.6,
    "volunteers__day_variation": 0.8,
    "tasks__a__waiting_at_opening": 3,
    "tasks__b__waiting_at_opening": 1,
    "breaks": [[1.5, 2.5]],
    "availability": 0.7,
}
# Tasks a and b compete for the items that task c makes.
STOCK = {
    "stock": {"max_items": 4, "at_opening": 3, "holding_cost": 0.5},
    "tasks__a__uses": 1,
    "tasks__b__uses": 2,
    "tasks__c__makes": 3,
    "tasks__c__usable": 0.6,
    "tasks__c__arrival_rate": 2,
}
BUNCHES = {"tasks__a__mean_bunch": 3, "tasks__b__mean_bunch": 1.5, "tasks__b__lost_cost": 4}
BY_CUSTOMER = {
    "exponential": small(**TARGETS, **IMPATIENT),
    "regular day": small_day(staff=SHIFTS, volunteers__briefing=0.5, **REGULAR, **TARGETS, **IMPATIENT),
    "collaborative": small(collaborative=True, staff=1, **REGULAR, **TARGETS),
    "assigned day": small_assigned(horizon=4, tasks__b__staff=SHIFTS, **REGULAR, **TARGETS),
    "real day": small_day(staff=1, **REAL_DAY, **TARGETS, **IMPATIENT),
    "collaborative real day": small_day(collaborative=True, **REAL_DAY, **REGULAR, **TARGETS),
    "assigned real day": small_assigned(horizon=4, tasks__b__staff=1, **REAL_DAY, **TARGETS),
    "stock": small(3, staff=1, **STOCK, **IMPATIENT),
    "collaborative stock": small(3, collaborative=True, **STOCK, **BUNCHES),
    "assigned stock": small_assigned(tasks=3, horizon=4, breaks=[[1, 2]], **STOCK, **TARGETS),
    "finished services": small_day(
        tasks=3, finish_service=True, staff=SHIFTS, **STOCK, **BUNCHES, **REGULAR, **TARGETS
    ),
}
RUNS = 800


@pytest.mark.parametrize("scenario", BY_TICKS.values(), ids=BY_TICKS)
def test_the_tick_loop(scenario):
    assert uses_ticks(scenario)
    assert disagreements(scenario, RUNS) == {}


@pytest.mark.parametrize("scenario", BY_EVENTS.values(), ids=BY_EVENTS)
def test_the_event_loop(scenario):
    assert disagreements(scenario, RUNS) == {}


@pytest.mark.parametrize("scenario", BY_CUSTOMER.values(), ids=BY_CUSTOMER)
def test_the_customer_loop(scenario):
    assert disagreements(scenario, RUNS) == {}


@pytest.mark.parametrize(
    "change",
    [
        {"tasks.a.work": {"distribution": "exponential", "mean": 0.6}},
        {"tasks.a.target_wait": 0.6},
        {"volunteers.briefing": 0.7},
    ],
    ids=str,
)
def test_another_law_target_or_briefing_would_be_caught(change):
    assert disagreements(BY_CUSTOMER["regular day"], RUNS, engine_changes=change)


@pytest.mark.parametrize("key", REAL_DAY)
def test_a_key_of_real_days_that_did_nothing_would_be_caught(key):
    assert disagreements(BY_CUSTOMER["real day"], RUNS, engine_changes={key.replace("__", "."): None})


@pytest.mark.parametrize(
    "key", ["finish_service", "tasks.a.mean_bunch", "tasks.c.usable", "tasks.b.uses", "stock.max_items"]
)
def test_a_key_of_stock_bunches_or_finishing_that_did_nothing_would_be_caught(key):
    assert disagreements(BY_CUSTOMER["finished services"], RUNS, engine_changes={key: None})


def test_a_scenario_that_runs_by_events_is_not_taken_for_one_of_ticks():
    assert not uses_ticks(small(assigned=True))


@pytest.mark.parametrize("scenario", [BY_TICKS["cmu"], BY_EVENTS["priority"]], ids=["ticks", "events"])
def test_a_rate_or_a_stay_that_is_15_percent_off_would_be_caught(scenario):
    for field, value in {
        "tasks.a.arrival_rate": scenario.tasks[0].arrival_rate,
        "tasks.a.service_rate": scenario.tasks[0].service_rate,
        "volunteers.arrival_rate": scenario.volunteers.arrival_rate,
        "volunteers.stay.mean": scenario.volunteers.stay.mean,
    }.items():
        assert disagreements(scenario, RUNS, engine_changes={field: 1.15 * value}), field
