"""``solve``, against the plain solver, closed forms and the reference values."""

import warnings
from itertools import product

import numpy as np
import plain_solver
import pytest
import reference_values as reference
from helpers import action_of, any_exact_scenario, exact_scenarios, small, solved
from hypothesis import given, reject, settings

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._linalg import _linear, _stencil
from volconv_gym.exact import _optimize

# Extreme rates and free overflow often make the optimum a trap, which test_notes.py covers.
pytestmark = pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")

REFERENCE = [
    ({}, {}, reference.STUDY1_OPTIMUM),
    ({}, {"discount_rate": 0.1}, reference.DISCOUNTED_OPTIMUM),
    ({"priority": ["slow", "quick"]}, {}, reference.SLOW_FIRST_OPTIMUM),
    ({"volunteers.holding_cost": 1}, {}, reference.COSTLY_VOLUNTEERS_OPTIMUM),
    ({"volunteers.holding_cost": 0}, {}, reference.FREE_VOLUNTEERS_OPTIMUM),
    ({"tasks.quick.arrival_rate": 12}, {}, reference.LIGHT_OPTIMUM),
    ({"volunteers.rejection_cost": 1}, {}, reference.REJECTION_OPTIMUM),
    ({"collaborative": True}, {}, reference.COLLABORATIVE_OPTIMUM),
    ({}, {"allocation": "optimal"}, reference.FREE_ALLOCATION_OPTIMUM),
]


@pytest.mark.parametrize("method", ["auto", "mpi"])
@pytest.mark.parametrize(("overrides", "arguments", "expected"), REFERENCE)
def test_reference_values(overrides, arguments, expected, method):
    best = baselines.solve(vc.load_scenario("study1", overrides), method=method, **arguments)
    lower, upper = best.bounds
    assert best.cost == pytest.approx(expected, rel=1e-6)
    assert lower - 5e-9 <= expected <= upper + 5e-9  # the reference has eight decimals
    assert upper - lower <= 1e-7 * lower
    assert best.report.cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_the_papers_caps_understate_the_cost():
    caps = {"tasks.quick.max_queue": 150, "tasks.slow.max_queue": 60, "volunteers.max_on_site": 30}
    wide = baselines.solve(vc.load_scenario("study1", caps))
    assert wide.cost == pytest.approx(reference.WIDE_CAPS_OPTIMUM, rel=1e-6)
    assert wide.lost_share < 1e-6 < 1e-3 < solved("study1").lost_share


@pytest.mark.parametrize("discount_rate", [0, 0.1])
def test_proposition_3_1(discount_rate):
    """Values rise with each queue, so idling never pays; and free volunteers are always welcome."""
    values = baselines.solve("study1", discount_rate, allocation="optimal").values
    assert np.diff(values, axis=0).min() > 0
    assert np.diff(values, axis=1).min() > 0
    free = vc.load_scenario("study1", {"volunteers.holding_cost": 0})
    welcome = vc.evaluate(baselines.admit_all(free), free, discount_rate=discount_rate)
    assert baselines.solve(free, discount_rate).cost == pytest.approx(welcome.cost, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("discount_rate", [0, 0.1])
@pytest.mark.parametrize("collaborative", [False, True])
def test_theorem_3_5_holds_as_the_caps_grow(collaborative, discount_rate):
    """Letting a full queue overflow beats cμ, because lost customers are free. That edge fades."""
    edges = []
    for cap in (20, 80, 480):
        scenario = vc.load_scenario("study1", {"tasks.quick.max_queue": cap, "collaborative": collaborative})
        cmu, free = (
            baselines.solve(scenario, discount_rate, allocation=how).cost for how in ("priority", "optimal")
        )
        edges.append(cmu / free - 1)
    assert edges[0] > edges[1] > 1e-5
    assert abs(edges[2]) < 1e-6
    if not collaborative and not discount_rate:
        assert (round(100 * edges[0], 1), round(100 * edges[1], 3)) == (0.1, 0.003)


def test_the_optimum_is_the_best_of_all_policies():
    scenario = small(
        1, priority=["a"], tasks__a__max_queue=2, volunteers__max_on_site=2, volunteers__batch_weights=[1, 1]
    )
    choices = [(x, y, size) for x in range(3) for y, size in ((0, 1), (0, 2), (1, 1))]
    costs = [
        plain_solver.cost(scenario, lambda row, admits=admits: admits[choices.index(tuple(row))])
        for admits in product((0, 1), repeat=len(choices))
    ]
    assert baselines.solve(scenario).cost == pytest.approx(min(costs), rel=1e-7)
    assert plain_solver.optimum(scenario)[0] == pytest.approx(min(costs), rel=1e-12)


@pytest.mark.usefixtures("either_solver")
@settings(max_examples=60)
@given(any_exact_scenario())
def test_both_methods_find_the_plain_solvers_optimum(data):
    scenario = vc.load_scenario(data)
    best = baselines.solve(scenario)
    close = pytest.approx(best.cost, rel=2e-7, abs=1e-10)
    assert plain_solver.optimum(scenario)[0] == close
    assert plain_solver.cost(scenario, action_of(best.policy)) == close
    assert baselines.solve(scenario, method="mpi").cost == close
    if not scenario.assigned:
        free = baselines.solve(scenario, allocation="optimal")
        assert free.bounds[0] <= best.bounds[1] + 1e-10
        assert free.report.cost == pytest.approx(free.cost, rel=2e-7, abs=1e-10)


@pytest.mark.usefixtures("either_solver")
@settings(max_examples=40)
@given(any_exact_scenario())
def test_discounted_values_are_the_plain_solvers(data):
    scenario = vc.load_scenario(data)
    best = baselines.solve(scenario, discount_rate=0.2)
    expected = pytest.approx(plain_solver.optimum(scenario, discount_rate=0.2)[1], rel=1e-6, abs=1e-6)
    assert best.values.ravel() == expected
    assert plain_solver.values_of(*plain_solver.chain(scenario, action_of(best.policy)), 0.2) == expected


@pytest.mark.usefixtures("either_solver")
@given(exact_scenarios(rates=(1e-3, 0.1, 10, 1e4)))
def test_rates_far_apart(data):
    try:
        scenario = vc.load_scenario(data)
    except vc.ScenarioError:
        reject()
    best = baselines.solve(scenario)
    expected = pytest.approx(plain_solver.cost(scenario, action_of(best.policy)), rel=1e-6, abs=1e-9)
    assert best.cost == expected
    assert best.report.cost == expected


@pytest.mark.parametrize(
    ("task", "batch_rate", "stay", "crew_cost"),
    [
        ((0.1, 2.4, 36), 616, 223, 30),  # some policies keep a crew for ages, yet lose it in the end
        ((0.17, 9, 6), 5714, 29, 30),
        ((0.011, 1.3, 19), 58, 2.4e-4, 0.5),  # huge values, and fast events that magnify their rounding
        ((0.002, 0.02, 38), 2, 1.1e-4, 1),
    ],
)
@pytest.mark.usefixtures("either_solver")
def test_stiff_chains(task, batch_rate, stay, crew_cost):
    scenario = vc.load_scenario(
        {
            "priority": ["a"],
            "tasks": [
                dict(
                    zip(("arrival_rate", "service_rate", "max_queue"), task, strict=True),
                    name="a",
                    holding_cost=1,
                    lost_cost=0,
                )
            ],
            "volunteers": {
                "arrival_rate": batch_rate,
                "batch_weights": [1, 1, 1],
                "stay": {"distribution": "exponential", "mean": stay},
                "holding_cost": crew_cost,
                "max_on_site": 4,
            },
        }
    )
    best = baselines.solve(scenario)
    expected = pytest.approx(plain_solver.cost(scenario, action_of(best.policy)), rel=1e-7)
    assert (best.bounds[0], best.bounds[1], best.report.cost) == (expected,) * 3


@pytest.mark.usefixtures("either_solver")
def test_single_precision_rates_do_not_make_policy_iteration_cycle():
    task = {
        "name": "a",
        "arrival_rate": 1275.1319937556716,
        "service_rate": 24.04003580770332,
        "max_queue": 26,
        "lost_cost": 0,
    }
    crew = {"arrival_rate": 5137.845376174965, "batch_weights": [1, 1, 1], "max_on_site": 19}
    crew |= {"stay": {"distribution": "exponential", "mean": 37.0095000554788}}
    task |= {"holding_cost": 1, "waiting_cost": 0.5}
    crew |= {"holding_cost": 0.5, "idle_cost": 30, "rejection_cost": 1}
    scenario = vc.load_scenario({"priority": ["a"], "tasks": [task], "volunteers": crew})
    best = baselines.solve(scenario)
    assert best.cost == pytest.approx(plain_solver.cost(scenario, action_of(best.policy)), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("queue_speed", "crew_speed"), [(100, 0.01), (0.001, 1000), (100, 100)])
def test_study1_at_other_speeds(queue_speed, crew_speed):
    overrides = {"volunteers.arrival_rate": 3.42 * crew_speed, "volunteers.stay.mean": 6.134 / crew_speed}
    for task in vc.load_scenario("study1").tasks:
        overrides[f"tasks.{task.name}.arrival_rate"] = task.arrival_rate * queue_speed
        overrides[f"tasks.{task.name}.service_rate"] = task.service_rate * queue_speed
    best = baselines.solve(vc.load_scenario("study1", overrides))
    assert best.bounds[1] - best.bounds[0] <= 1e-7 * best.cost
    assert best.report.cost == pytest.approx(
        reference.STUDY1_OPTIMUM if queue_speed == crew_speed else best.cost, rel=1e-6
    )


@pytest.mark.usefixtures("either_solver")
def test_a_task_with_no_arrivals_changes_nothing():
    with_idle_task = baselines.solve(small(2, tasks__b__arrival_rate=0))
    assert with_idle_task.cost == pytest.approx(baselines.solve(small(1)).cost, rel=2e-7)
    assert with_idle_task.report.waiting_time[1] == 0


@pytest.mark.parametrize("method", ["auto", "mpi"])
@pytest.mark.parametrize("crew_cost", [0, 1])
def test_an_optimum_of_zero(method, crew_cost):
    """With no costs at all, every action ties."""
    free = {"tasks.quick.holding_cost": 0, "tasks.slow.holding_cost": 0, "volunteers.holding_cost": crew_cost}
    scenario = vc.load_scenario("study1", free)
    best = baselines.solve(scenario, method=method)
    assert (best.cost, best.report.gap(best)) == (0, 0)
    assert vc.evaluate(baselines.admit_all(scenario), scenario).gap(best) == (np.inf if crew_cost else 0)


def test_a_tiny_discount_approaches_the_average():
    assert 1e-7 * baselines.solve("study1", 1e-7).cost == pytest.approx(reference.STUDY1_OPTIMUM, rel=1e-6)


@pytest.mark.parametrize(
    ("module", "name", "method"),
    [
        (_optimize, "_MOST_POLICY_ITERATIONS", "auto"),
        (_optimize, "_MOST_MPI_ITERATIONS", "mpi"),
        (_linear, "_ROUNDS_PER_TRY", "auto"),
    ],
)
def test_an_unfinished_run_raises(monkeypatch, module, name, method):
    monkeypatch.setattr(module, name, 0 if module is _linear else 1)
    monkeypatch.setattr(_linear, "_DEAREST_ELIMINATION", 0)
    with pytest.raises(vc.ConvergenceError):
        baselines.solve("study1", method=method)


def test_a_huge_state_space_is_refused_with_its_size():
    huge = vc.load_scenario("study1", {"tasks.0.max_queue": 999_999, "tasks.1.max_queue": 999_999})
    with pytest.raises(vc.ScenarioError, match=r"16,000,000,000,000 states.*simulate"):
        baselines.solve(huge)


@pytest.mark.parametrize(
    ("scenario", "arguments", "message"),
    [
        ("study2", {}, "set tasks.quick.max_queue"),
        ("study1", {"method": "lp"}, "method must be one of"),
        ("study1", {"discount_rate": -1}, "discount_rate"),
        ("surge", {"discount_rate": 0.1}, "horizon"),
        ("surge", {"method": "mpi"}, "horizon"),
    ],
)
def test_wrong_arguments(scenario, arguments, message):
    with pytest.raises(ValueError, match=message):
        baselines.solve(scenario, **arguments)


@pytest.mark.usefixtures("either_solver")
def test_more_batch_sizes_than_the_solver_unrolls():
    scenario = small(1, priority=["a"], volunteers__batch_weights=[1] * 14, volunteers__max_on_site=16)
    best = baselines.solve(scenario)
    expected = pytest.approx(plain_solver.cost(scenario, action_of(best.policy)), rel=1e-7)
    assert (best.cost, best.report.cost) == (expected, expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "caps",
    [(60, 45, 15), pytest.param((200, 200, 4), marks=pytest.mark.slow)],
    ids=["many levels", "large levels"],
)
def test_a_solve_is_the_same_to_the_last_digit_on_any_number_of_threads(monkeypatch, caps):
    fields = ("tasks.0.max_queue", "tasks.1.max_queue", "volunteers.max_on_site")
    scenario = vc.load_scenario("light", dict(zip(fields, caps, strict=True)))
    monkeypatch.setattr(_stencil, "_STATES_PER_THREAD", 5_000)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(_stencil, "spare_threads", lambda count=count: count)
        found.append(baselines.solve(scenario).values)
    assert np.array_equal(*found)


def test_an_allocation_that_gains_by_losing_customers_at_the_caps_gets_a_note():
    with pytest.warns(vc.ResultWarning, match="The optimal allocation loses .* so the caps may be all"):
        free = baselines.solve("study1", allocation="optimal")
    assert free.lost_share > 1.4 * baselines.solve("study1").lost_share
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        baselines.solve(
            vc.load_scenario("study1", {"tasks.0.lost_cost": 5, "tasks.1.lost_cost": 5}), allocation="optimal"
        )
