"""The bracket against exact optima and simulation, and its parts against closed forms."""

import brackets
import numpy as np
import pytest
import torch
from helpers import STAYS, small
from scipy import stats
from scipy.linalg import expm

import volconv_gym as vc
from volconv_gym import baselines, training
from volconv_gym._support.progress import unwatched
from volconv_gym.training._bracket import _bracket, _fit
from volconv_gym.training._bracket._groups import Groups
from volconv_gym.training._bracket._pilot import Pilot, run_pilot
from volconv_gym.training._bracket._queues import Queues
from volconv_gym.training._bracket._subsets import Subsets, count_subsets


def desk(stay=STAYS[1], **changes):
    """Few groups come, so that a bracket takes seconds."""
    task = {
        "name": "a",
        "arrival_rate": 3,
        "service_rate": 2,
        "holding_cost": 1,
        "max_queue": 8,
        "lost_cost": 2,
    }
    volunteers = {
        "arrival_rate": 0.8,
        "batch_weights": [1, 1],
        "stay": stay,
        "batch_stay": stay,
        "max_on_site": 5,
    }
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    return vc.load_scenario({"tasks": [task], "volunteers": volunteers}, changes)


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        ("surge", "remove horizon"),
        ("warehouse", "use solve.*remove assigned"),
        ("depot", "remove stock"),
        ("three_tasks", "at most two tasks"),
        ("study1", "set volunteers.batch_stay"),
        (desk(tasks__a__work=STAYS[2]), "make tasks.a.work exponential"),
        (desk(volunteers__briefing=0.1), "remove volunteers.briefing"),
        (desk(volunteers__batch_weights=[0, 1], volunteers__max_on_site=1), "so that a batch fits"),
        (desk(finish_service=True), "remove finish_service"),
        (desk(staff=2, volunteers__arrival_rate=0), "raise volunteers.arrival_rate"),
        (vc.load_scenario("study2", {"volunteers.arrival_rate": 6}), "too many subsets.*which is 30.8"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(scenario, cause):
    with pytest.raises(vc.ScenarioError, match=cause):
        training.bracket(scenario)


def test_the_hazards_weights_integrate_a_linear_function():
    groups, one = Groups(desk()), np.ones(1, int)
    shape, scale = vc.scenario.shape_and_scale(desk().volunteers.stay)
    law, ages = stats.weibull_min(shape, scale=scale), np.linspace(2.5, 3, 2_001)
    hazard = law.pdf(ages) / law.sf(ages)
    expected = [
        (hazard * weight).mean() / 2 for weight in (np.linspace(1, 0, 2_001), np.linspace(0, 1, 2_001))
    ]
    assert groups.hazard(one, np.array([2.5]), 0.5)[0] == pytest.approx(expected, rel=1e-3)
    # Of the stays 1, 1, 2.5, 5 and 5.5, a third of those that last two hours end at 2.5.
    observed = Groups(desk(STAYS[5]))
    assert observed.hazard(one, np.array([2.25]), 1.0)[0] == pytest.approx([1 / 4, 1 / 12])
    assert observed.hazard(one, np.array([0.7 + 1.4]), 0.4)[0] == pytest.approx([0, 1 / 3], abs=1e-9)


def test_a_step_of_the_queues_is_the_matrix_exponential():
    """With two on site, the queue is M/M/2/8, and every length is a node."""
    queues = Queues(desk(), Pilot(None, np.ones(1), np.array([8]), [8], 5), 0.2, 1, unwatched)
    length = np.arange(9)
    moves = np.diag(np.full(8, 3.0), 1) + np.diag(2.0 * np.minimum(length[1:], 2), -1)
    with_cost = np.zeros((10, 10))
    with_cost[:9, :9], with_cost[:9, 9] = moves - np.diag(moves.sum(axis=1)), length + 3 * 2 * (length == 8)
    later, nothing = np.sqrt(length), torch.zeros(1, 9)
    found = queues.step_back(
        np.array([2]), 0.2, torch.tensor(later[None]).float(), (nothing, nothing), nothing
    )
    assert found[0].numpy() == pytest.approx((expm(0.2 * with_cost) @ [*later, 1])[:9], rel=1e-5)


def test_the_mean_number_of_subsets_is_that_of_sampled_candidates():
    scenario, rng = vc.load_scenario("study2", {"volunteers.arrival_rate": 0.8}), np.random.default_rng(0)
    groups, counts = Groups(scenario), []
    for _ in range(1_000):
        sizes = np.repeat(groups.sizes, rng.poisson(groups.rates * groups.mean_stays))
        counts.append(len(Subsets({group: group for group in range(len(sizes))}, sizes, 12).keys))
    assert count_subsets(groups, 12)[0] == pytest.approx(np.mean(counts), abs=4 * stats.sem(counts))


def test_the_cap_on_site_is_the_scenarios_own_where_that_is_affordable():
    """The best threshold keeps under six on site here, and yet a cap of eight would raise the optimum."""
    scenario = brackets.SMALL_SITES[1]
    capped = vc.load_scenario(scenario, {"volunteers.max_on_site": 8})
    assert baselines.solve(capped).cost > 1.0001 * baselines.solve(scenario).cost
    assert run_pilot(scenario, Groups(scenario), 0, 1).most_on_site == 10


def test_a_fit_that_diverges_raises(monkeypatch):
    monkeypatch.setattr(_fit, "_LEARNING_RATE", 1e3)
    with pytest.raises(vc.ConvergenceError, match="diverged"):
        training.bracket(small(1, volunteers__batch_weights=[1]), effort=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", brackets.SMALL_SITES[2:4], ids=lambda scenario: scenario.name)
def test_the_bound_lies_just_below_a_known_optimum_and_is_still_below_when_untrained(scenario):
    best = baselines.solve(scenario).cost
    trained, untrained = (training.bracket(scenario, effort) for effort in (0.04, brackets.UNTRAINED))
    assert 0.98 * best < trained.lower.cost < best + 3 * trained.lower.stderr
    assert untrained.lower.cost < best + 3 * untrained.lower.stderr
    assert untrained.lower.stderr > 5 * trained.lower.stderr
    assert vc.evaluate(trained.policy, scenario).gap(best) < 1


@pytest.mark.slow
@pytest.mark.parametrize("stay", [STAYS[3], STAYS[5]], ids=["infinite hazard at 0", "observed"])
def test_where_foresight_is_worth_nothing_the_penalty_has_the_mean_0(stay, monkeypatch):
    """With free volunteers and room for all, admitting everyone is best, whatever the future holds."""
    scenario = desk(stay, volunteers__max_on_site=None, volunteers__arrival_rate=0.5, staff=1)
    monkeypatch.setattr(_bracket, "_POLICY_STEPS", 100)  # only the bound is judged
    found = training.bracket(scenario, effort=0.1)
    best = vc.simulate(baselines.admit_all(scenario), scenario, replications=400)
    error = 3 * np.hypot(found.lower.stderr, best.stderr.cost)
    assert error < 0.03 * best.cost
    assert best.cost * 0.99 - error < found.lower.cost < best.cost + error


@pytest.mark.slow
def test_a_seed_gives_one_result_on_any_cores_and_no_global_generator_moves(tmp_path, monkeypatch):
    monkeypatch.setattr(_bracket, "_FEWEST_PATHS", 2)
    scenario, before = desk(volunteers__holding_cost=1), torch.random.get_rng_state()
    one, other = (training.bracket(scenario, 0.004, seed=3, jobs=jobs) for jobs in (1, 2))
    assert torch.equal(before, torch.random.get_rng_state())
    assert (one.lower.cost, one.report.cost) == (other.lower.cost, other.report.cost)
    assert one.report.gap(one.lower) > 0
    assert f"at most {one.lower.max_on_site} on site" in str(one)
    one.policy.save(tmp_path / "policy.npz")
    again = vc.simulate(baselines.load_agent(tmp_path / "policy.npz"), scenario, seed=3)
    assert again.cost == one.report.cost
