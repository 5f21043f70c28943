"""``simulate``, against exact values and queueing theory."""

import math
import tracemalloc

import numpy as np
import pytest
from helpers import STAYS, any_exact_scenario, assert_reports_agree, small, solved
from hypothesis import given, settings
from scipy import stats

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.baselines import Threshold

SHORT = {"hours": 500, "replications": 8}


class Asked:
    """Hides a policy's compiled form, and records how it is called."""

    def __init__(self, policy):
        self.policy, self.shapes = policy, set()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.shapes.add(observation.shape)
        return self.policy.predict(observation)


@pytest.mark.parametrize(
    "scenario", ["study1", "collaborative", small(3), small(2, collaborative=True)], ids=range(4)
)
def test_every_measure_agrees_with_evaluate(scenario):
    best = solved(scenario)
    assert_reports_agree(vc.simulate(best.policy, scenario, hours=4000), best.report)


@pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
@settings(max_examples=40)
@given(any_exact_scenario())
def test_random_scenarios_agree_with_evaluate(data):
    rule = baselines.LargestDemand(data, 3) if data.get("assigned") else Threshold(data, 2)
    simulated = vc.simulate(rule, data, hours=1000, replications=100, jobs=1)
    assert abs(simulated.cost - vc.evaluate(rule, data).cost) <= 4.5 * simulated.stderr.cost + 1e-9


@pytest.mark.parametrize("speed", [1e-3, 1e3])
def test_very_slow_and_very_fast_scenarios(speed):
    rates = {"tasks__a__arrival_rate": 3 * speed, "tasks__a__service_rate": 2 * speed}
    scenario = small(1, volunteers__arrival_rate=1.5 * speed, volunteers__stay__mean=2 / speed, **rates)
    rule = Threshold(scenario, 3)
    assert_reports_agree(vc.simulate(rule, scenario, hours=2000 / speed), vc.evaluate(rule, scenario))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "hours"),
    [pytest.param("study1", 300, marks=pytest.mark.slow), (small(), 400)],
    ids=["study1", "small"],
)
def test_95_percent_intervals_cover_95_percent_of_the_time(scenario, hours):
    best, seeds = solved(scenario), 400
    intervals = [
        vc.simulate(best.policy, best.scenario, hours=hours, replications=10, seed=seed).interval()
        for seed in range(seeds)
    ]
    covered = sum(low <= best.cost <= high for low, high in intervals)
    assert stats.binomtest(covered, seeds, 0.95).pvalue > 1e-3


@pytest.mark.parametrize("stay", STAYS, ids=str)
@pytest.mark.parametrize(
    "batch_stay", [None, {"distribution": "observed", "hours": [4, 6]}], ids=["alone", "together"]
)
def test_admit_all_keeps_the_offered_volunteers_on_site(stay, batch_stay):
    few_customers = {"tasks.quick.arrival_rate": 0.1, "tasks.slow.arrival_rate": 0.1}
    scenario = vc.load_scenario(
        "study2", {"volunteers.stay": stay, "volunteers.batch_stay": batch_stay, **few_customers}
    )
    report = vc.simulate(baselines.admit_all(scenario), scenario, hours=1000, replications=60)
    expected = 1.71 * (3 + 44 * (5 if batch_stay else 3)) / 9
    assert abs(report.volunteers - expected) < 4 * report.stderr.volunteers < 0.02 * expected


@pytest.mark.parametrize(
    "policy",
    [Threshold("study2", 13, 18, 2.5, 15, 19), Threshold("study2", 15, only_if_waiting=True), "study1"],
    ids=["five parameters", "only if waiting", "study1's optimum"],
)
def test_compiled_and_asked_policies_give_identical_runs(policy):
    policy = solved(policy).policy if isinstance(policy, str) else policy
    asked = Asked(policy)
    assert vc.simulate(asked, "study2", **SHORT) == vc.simulate(policy, "study2", **SHORT)
    assert asked.shapes == {(8, 8)}


def test_a_subclass_with_its_own_predict_is_asked():
    class Never(Threshold):
        def predict(self, observation, **_):
            return np.zeros(len(observation), int), None

    assert vc.simulate(Never("study1", 9), "study1", **SHORT).volunteers == 0


@pytest.mark.filterwarnings("ignore:The simulation has not settled")
def test_a_recurrent_policy_keeps_its_state():
    class FirstOnly:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            assert episode_start.all() == (state is None)
            return np.full(len(observation), state is None), "seen"

    assert 0.99 < vc.simulate(FirstOnly(), "study1", warmup=0, **SHORT).rejected_share < 1


def test_a_random_policy():
    simulated = vc.simulate(lambda _: 0.4, small(), hours=500, replications=40, deterministic=False)
    assert_reports_agree(simulated, vc.evaluate(lambda _: 0.4, small(), deterministic=False))


def test_the_seed_decides_and_the_cores_do_not():
    first, again, other = (
        vc.simulate(Threshold("study2", 12), "study2", replications=12, seed=seed, jobs=jobs)
        for seed, jobs in ((0, 1), (0, 2), (1, 2))
    )
    assert first == again != other


def test_every_policy_and_workload_meets_the_same_volunteers():
    quiet = vc.load_scenario("study2", {"tasks.quick.arrival_rate": 5})
    busy, calm = (vc.simulate(Threshold(scenario, 12), scenario, **SHORT) for scenario in ("study2", quiet))
    assert busy.volunteers == calm.volunteers


def test_paired_differences_are_right_and_sharp():
    rules = [Threshold("study1", limit) for limit in (13, 14)]
    exact, (one, other) = (
        [vc.evaluate(rule, "study1") for rule in rules],
        (vc.simulate(rule, "study1", hours=2000) for rule in rules),
    )
    paired = one.difference(other)
    assert abs(paired.mean - (exact[0].cost - exact[1].cost)) < 4 * paired.stderr
    assert paired.low < paired.mean < paired.high
    assert paired.stderr < 0.9 * math.hypot(one.stderr.cost, other.stderr.cost)
    assert one.difference(exact[0]).stderr == pytest.approx(one.stderr.cost)
    with pytest.raises(ValueError, match="equal replications"):
        one.difference(vc.simulate(rules[0], "study1", **SHORT))


@pytest.mark.parametrize("only_if_waiting", [False, True])
@pytest.mark.parametrize(("hours", "replications"), [(1000, 50), (5000, 4), (52_560, 2)])
@pytest.mark.parametrize(("limit", "unstable"), [(8, True), (10, False)])
def test_instability_is_told_from_heavy_load(limit, unstable, hours, replications, only_if_waiting):
    rule = Threshold("study2", limit, ceiling=limit, only_if_waiting=only_if_waiting)
    report = vc.simulate(rule, "study2", hours=hours, replications=replications)
    assert report.unstable == math.isinf(report.cost) == math.isinf(report.waiting_time[1]) == unstable


def test_a_capped_queue_is_never_unstable():
    assert vc.simulate(baselines.reject_all("study1"), "study1", **SHORT).cost == pytest.approx(40)
    roomy = vc.load_scenario("study1", {"tasks.quick.max_queue": 10**6})
    with pytest.warns(vc.ResultWarning, match="not settled"):
        assert not vc.simulate(baselines.reject_all(roomy), roomy, **SHORT).unstable


@pytest.mark.parametrize("change", [{"volunteers.arrival_rate": 0.2}, {"volunteers.max_on_site": 6}])
def test_a_hopeless_scenario_is_refused_before_the_run(change):
    scenario = vc.load_scenario("study2", change)
    with pytest.raises(vc.ScenarioError, match="admitting everyone keeps"):
        vc.simulate(baselines.admit_all(scenario), scenario, hours=1e12)
    with pytest.raises(vc.ScenarioError, match="admitting everyone keeps"):
        baselines.tune(scenario)


def test_memory_does_not_grow_with_the_hours():
    def peak(hours):
        tracemalloc.start()
        vc.simulate(Threshold("study2", 12), "study2", hours=hours, replications=1, jobs=1)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(10)
    assert peak(200_000)[0] < 1.5 * peak(200)[0]


def test_the_progress_bar_goes_to_stderr(capsys):
    vc.simulate(Threshold("study1", 9), "study1", progress=True, **SHORT)
    printed = capsys.readouterr()
    assert (printed.out, "100%" in printed.err) == ("", True)


@pytest.mark.parametrize(
    "arguments",
    [{"hours": 10, "warmup": 10}, {"hours": math.inf}, {"replications": 0}, {"seed": -1}, {"jobs": 0}],
)
def test_wrong_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        vc.simulate(Threshold("study1", 9), "study1", **arguments)


def test_an_optimised_allocation_is_not_silently_dropped():
    with pytest.raises(ValueError, match="evaluate"):
        vc.simulate(baselines.solve(small(), allocation="optimal").policy, small())
