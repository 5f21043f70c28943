"""A policy that is cheapest only because lost customers are free is refused, unless the scenario says so."""

import pickle

import gymnasium as gym
import pytest
from helpers import DRIVE

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym.comparison import describe_policy
from volconv_gym.scenario import PRESETS, can_explode, preset_path
from volconv_gym.wrappers import RecordRegret

pytestmark = pytest.mark.filterwarnings("ignore::volconv_gym.ResultWarning")
CHOOSERS = {
    "solve": baselines.solve,
    "tune": lambda scenario: baselines.tune(scenario, effort=0.05),
    "compare": lambda scenario: vc.compare(scenario, baselines=["single"], effort=0.05),
    "plan": lambda scenario: vc.plan(scenario, effort=0.02),
}


def hall(**task):
    """Volunteers cost more than a full queue does."""
    task = {
        "name": "parcels",
        "arrival_rate": 40,
        "service_rate": 4,
        "holding_cost": 1,
        "max_queue": 8,
    } | task
    stay = {"distribution": "exponential", "mean": 4}
    volunteers = {"arrival_rate": 6, "stay": stay, "holding_cost": 1, "max_on_site": 15}
    return vc.load_scenario({"name": "hall", "tasks": [task], "volunteers": volunteers})


IMPATIENT = {"arrival_rate": 20, "holding_cost": 0, "waiting_cost": 2, "patience": "5 min", "max_queue": 30}


@pytest.mark.parametrize("choose", CHOOSERS.values(), ids=CHOOSERS)
@pytest.mark.parametrize("task", [{}, IMPATIENT], ids=["full queue", "giving up"])
def test_free_losses_are_refused_unless_they_are_meant(choose, task):
    with pytest.raises(
        vc.ScenarioError, match=r"tasks.parcels.lost_cost.*loses \d+%.*max_queue.*lost_cost = 0"
    ):
        choose(hall(**task))
    assert choose(hall(**task, lost_cost=0)) is not None


@pytest.mark.parametrize("choose", CHOOSERS.values(), ids=CHOOSERS)
def test_a_day_and_a_simulated_centre_are_refused_too(choose):
    changes = {"horizon": 2} | ({} if choose is baselines.solve else {"volunteers.briefing": 0.1})
    with pytest.raises(vc.ScenarioError, match="lost_cost"):
        choose(vc.load_scenario(hall(), changes))


@pytest.mark.usefixtures("either_solver")
@pytest.mark.parametrize(("discount_rate", "horizon"), [(0, None), (0.1, None), (0, 2)])
def test_the_line_is_drawn_at_two_percent(discount_rate, horizon):
    shares = []
    for cap in range(4, 16, 2):
        stated = vc.load_scenario(
            hall(arrival_rate=8, holding_cost=9, max_queue=cap, lost_cost=0), {"staff": 2, "horizon": horizon}
        )
        unstated = vc.load_scenario(stated, {"tasks.0.lost_cost": None})
        best = baselines.solve(stated, discount_rate)
        shares.append(best.report.lost_by_task[0])
        if shares[-1] > 0.02:
            with pytest.raises(vc.ScenarioError, match="lost_cost"):
                baselines.solve(unstated, discount_rate)
        else:
            assert baselines.solve(unstated, discount_rate).cost == best.cost
    assert min(shares) < 0.004 < 0.02 < max(shares)


def test_scoring_ones_own_policy_is_never_refused():
    nobody = baselines.reject_all(hall())
    report = vc.evaluate(nobody, hall())
    assert report.lost_share == pytest.approx(1)
    assert vc.simulate(nobody, hall(), hours=50).lost_share > 0.99
    assert "The optimum is left out:" in describe_policy("training", "mine", nobody, report)[1]
    for simulate in (False, True):
        table = vc.compare(
            hall(), {"mine": nobody}, baselines=["single", "admit_all"], simulate=simulate, effort=0.05
        )
        assert list(table) == ["mine", "admit all"]
        assert "tasks.parcels.lost_cost" in table.notes[0]
        assert "optimal" not in str(table)
    env = RecordRegret(gym.make("VolunteerConvergence-v0", scenario=hall()))
    env.reset(seed=0)
    assert env.step(1)[-1]["regret"] > 0


def test_loads_of_donations_and_a_centre_with_no_choice_are_exempt():
    small = {f"tasks.{task}.{cap}": 3 for task in (0, 1) for cap in ("max_queue", "max_crew")}
    assert baselines.solve(vc.load_scenario("depot", small)).report.lost_by_task[1] > 0.02
    staff_only = vc.load_scenario(hall(), {"staff": 2, "volunteers.arrival_rate": 0})
    assert baselines.solve(staff_only).lost_share > 0.02


@pytest.mark.parametrize("choose", CHOOSERS.values(), ids=CHOOSERS)
def test_a_target_is_no_cost(choose):
    with pytest.raises(vc.ScenarioError, match="--on-time"):
        choose(hall(holding_cost=0, max_queue=400, target_wait="10 min"))


@pytest.mark.parametrize("lost_cost", [{}, {"lost_cost": 0}])
def test_a_saved_or_changed_scenario_keeps_the_difference(lost_cost):
    scenario = hall(**lost_cost)
    changed = vc.load_scenario(scenario, {"tasks.0.arrival_rate": 3})
    for copy in (vc.load_scenario(scenario.to_dict()), pickle.loads(pickle.dumps(scenario)), changed):
        assert ("lost_cost" in copy.to_dict()["tasks"][0]) == bool(lost_cost)
        assert copy.tasks[0].lost_cost == 0


@pytest.mark.parametrize("path", [*map(preset_path, PRESETS), DRIVE], ids=lambda path: path.stem)
def test_the_presets_state_what_a_loss_costs(path):
    scenario = vc.load_scenario(path)
    for task, loses_nobody in zip(scenario.to_dict()["tasks"], can_explode(scenario), strict=True):
        assert loses_nobody or "makes" in task or "lost_cost" in task
