"""Donations with a gate, and moves between tasks: their optima, their rules and their shipped agents."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import open_problems
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import MODEL_ENVS, small, small_assigned

import volconv_gym as vc
from volconv_gym import baselines, models

DONATIONS_OPTIMUM, MOVES_OPTIMUM = 15.3257063, 20.6752075
SMALL_DEPOT = vc.load_scenario(MODEL_ENVS[1][1]["scenario"], {"stock.max_items": 6, "tasks.1.max_queue": 2})


def batched(rule, scenario, **numbers):
    return SimpleNamespace(predict=lambda rows: rule(scenario, rows, **numbers))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "optimum", "moves_an_hour"),
    [({}, MOVES_OPTIMUM, 1.584), ({"cost": 0.5}, 21.0083056, 0.329), ({"walk": "2 min"}, 20.0335771, 4.390)],
)
def test_the_reference_values_of_moves(arguments, optimum, moves_an_hour):
    best = baselines.solve(models.moves(**arguments))
    assert best.values.size == 370_656
    assert best.cost == pytest.approx(optimum, abs=1e-6)
    assert 12 - best.report.rates["round: move nobody"] == pytest.approx(moves_an_hour, abs=5e-4)


@pytest.mark.slow
def test_the_reference_values_of_the_gate_and_of_the_simple_rules():
    depot, warehouse = vc.load_scenario("depot"), vc.load_scenario("warehouse")
    assert baselines.solve(models.donations()).cost == pytest.approx(DONATIONS_OPTIMUM, abs=1e-6)
    gate = batched(open_problems.gate_rule, depot, level=27, first=4, second=5)
    assert vc.evaluate(gate, models.donations()).cost == pytest.approx(16.136060, abs=1e-6)
    for excess, cost in ((1, 21.523920), (3, 21.411284)):
        rule = batched(open_problems.move_rule, warehouse, excess=excess, first=8, second=6)
        assert vc.evaluate(rule, models.moves()).cost == pytest.approx(cost, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "problem", "optimum", "most"),
    [
        ("depot", lambda: "depot", 15.9028996, 0.6),
        ("donations", models.donations, DONATIONS_OPTIMUM, 1.2),
        ("moves", models.moves, MOVES_OPTIMUM, 1.2),
    ],
)
def test_the_shipped_agents_are_near_optimal(name, problem, optimum, most):
    assert vc.evaluate(baselines.pretrained("ppo", name), problem()).gap(optimum) < most


@pytest.mark.slow
def test_the_script_in_short():
    for study in open_problems.studies(SMALL_DEPOT, small_assigned()).values():
        assert 0 <= study.tune().report.gap(baselines.solve(study.problem)) < 10


def test_a_gate_that_is_always_open_changes_nothing_but_the_refusals_at_a_full_queue():
    scenario = vc.load_scenario(SMALL_DEPOT, {"tasks.sorting.lost_cost": 0.3})
    plain = vc.evaluate(baselines.CrewTargets(scenario, (2, 2)), scenario)
    gate = batched(open_problems.gate_rule, scenario, level=99, first=2, second=2)
    report = vc.evaluate(gate, models.donations(scenario, refusal_cost=2))
    assert report.costs["load for sorting"] == pytest.approx(2 * 10 * plain.lost_by_task[1])
    assert report.cost - report.costs["load for sorting"] == pytest.approx(plain.cost)


def test_each_task_that_makes_items_has_a_gate():
    data = SMALL_DEPOT.to_dict() | {"assigned": False}
    data["tasks"] = [
        task | {"max_crew": None} for task in (*data["tasks"], data["tasks"][1] | {"name": "packing"})
    ]
    data["volunteers"]["max_on_site"] = 4
    model = models.donations(data)
    assert gym.make(models.MODEL_ID, model=model).observation_space.high.tolist() == [3, 2, 2, 4, 6, 5]
    assert baselines.solve(model).cost < baselines.solve(data).cost


def three_crews():
    crews = {f"tasks__{task}__max_crew": 2 for task in "abc"} | {
        f"tasks__{task}__max_queue": 2 for task in "abc"
    }
    return small(3, assigned=True, tasks__b__staff=1, **crews)


@pytest.mark.parametrize("scenario", [small_assigned(), three_crews()], ids=["two tasks", "three"])
def test_moves_that_cost_too_much_change_nothing_and_nobody_vanishes_on_the_way(scenario):
    never = baselines.solve(scenario).cost
    assert baselines.solve(models.moves(scenario, cost=1e3, most_walking=1)).cost == pytest.approx(
        never, rel=2e-7
    )
    best = baselines.solve(models.moves(scenario, walk=0.05, most_walking=1))
    assert best.cost < 0.999 * never

    def per_hour(*words):
        return sum(rate for name, rate in best.report.rates.items() if all(word in name for word in words))

    admitted = sum(size * per_hour(f"batch of {size}: send") for size in (1, 2, 3))
    assert per_hour(": leave") == pytest.approx(admitted)
    assert per_hour("round", " to ") == pytest.approx(per_hour("walkers"))


@pytest.mark.parametrize(
    ("env_id", "arguments", "make"),
    [
        ("VolunteerConvergenceDonations-v0", {"scenario": SMALL_DEPOT, "refusal_cost": 1}, models.donations),
        (
            "VolunteerConvergenceMoves-v0",
            {"scenario": small_assigned(), "walk": "5 min", "cost": 1},
            models.moves,
        ),
    ],
)
def test_each_id_is_the_model_env_on_its_model(env_id, arguments, make):
    spec = EnvSpec.from_json(gym.make(env_id, **arguments).spec.to_json())
    runs = []
    for envs in (gym.make_vec(spec, 5), gym.make_vec(models.MODEL_ID, 5, model=make(**arguments))):
        envs.reset(seed=0)
        runs.append([envs.step(np.full(5, step % 3))[1].tolist() for step in range(50)])
    assert runs[0] == runs[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: models.donations("warehouse"), "needs a task that makes items"),
        (
            lambda: models.donations(vc.load_scenario("depot", {"tasks.1.mean_bunch": 3})),
            "remove tasks.sorting.mean",
        ),
        (lambda: models.donations(refusal_cost=np.nan), "option 'turn away', cost: is nan"),
        (lambda: models.moves("study1"), "assigned = true"),
        (lambda: models.moves(walk=0), "walk must be hours above 0"),
        (lambda: models.moves(walk="ten minutes"), "walk must be hours above 0"),
        (lambda: models.moves(rounds=-1), "decision 'round', rate"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_long_walk_without_a_unit_gets_a_warning():
    with pytest.warns(vc.ResultWarning, match='write "10 min"'):
        models.moves(small_assigned(), walk=10)
