"""How a scenario states durations, clock times, staff and work."""

import pytest
from helpers import small

import volconv_gym as vc
from volconv_gym import baselines


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("90 s", 0.025),
        ("20 min", 1 / 3),
        ("1.5 h", 1.5),
        ("1 Hour 30 mins", 1.5),
        ("2h", 2),
        ("1 day", 24),
        ("1e-1", 0.1),
    ],
)
def test_durations_with_units(text, hours):
    changes = {"tasks.a.patience": text, "volunteers.stay": {"distribution": "observed", "hours": [text]}}
    data = vc.load_scenario(small(), changes).to_dict()
    assert [data["tasks"][0]["patience"], *data["volunteers"]["stay"]["hours"]] == pytest.approx([hours] * 2)


def test_clock_times():
    data = vc.load_scenario("pantry").to_dict()
    assert (data["opens"], data["volunteers"]["briefing"]) == (9, pytest.approx(1 / 3))
    assert "service_rate" not in data["tasks"][0]
    by_clock = vc.load_scenario("pantry", {"opens": "9 am", "staff.from_hour": ["9:00", "12 pm"]})
    assert by_clock == vc.load_scenario("pantry") == vc.load_scenario(by_clock.model_dump())
    night = vc.load_scenario("pantry", {"opens": "22:30", "staff.from_hour": ["22:30", "01:00"]})
    rule = baselines.Schedule(night, ["22:30", "00:15"], [2, 5])
    assert (night.staff.from_hour, rule.from_hour) == ((0, 2.5), (0, 1.75))
    assert str(rule) == "admit if y < 2, 5; from 22:30, 00:15"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"volunteers.briefing": "20 minuets"}, 'volunteers.briefing: must be hours, or text such as "90 s"'),
        ({"horizon": "17:00"}, "horizon: '17:00' is a clock time"),
        ({"opens": None, "staff.from_hour": ["09:00", "12:00"]}, 'with opens = "09:00"'),
        ({"staff.from_hour": ["08:00", "12:00"]}, "staff: from_hour must start at 0, or at the opening time"),
        ({"opens": "25:00"}, "opens: must be a time of day"),
        ({"staff": 2.5}, "staff: must be a whole number"),
        ({"staff.count": [7]}, "one count for each hour"),
        ({"tasks.casework.staff": 1}, "tasks.casework.staff: has no meaning"),
        ({"assigned": True, "priority": None}, "staff: with assigned = true, each task has its own"),
        ({"tasks.casework.work": None}, "tasks.casework: service_rate is missing; add it, or a work law"),
        ({"tasks.casework.work": "25 min"}, "tasks.casework.work: must be a table that names its law"),
        ({"horizon": None}, "needs a horizon"),
    ],
)
def test_mistakes_name_the_field_and_the_fix(changes, message):
    with pytest.raises(vc.ScenarioError) as refusal:
        vc.load_scenario("pantry", changes)
    assert message in str(refusal.value)


def test_a_task_has_a_rate_or_a_law_and_minutes_given_as_hours_get_a_note():
    data = vc.load_scenario("pantry").to_dict()
    data["tasks"][0]["service_rate"] = 3
    with pytest.raises(vc.ScenarioError, match="both service_rate and work"):
        vc.load_scenario(data)
    for field in ("volunteers.briefing", "tasks.groceries.target_wait"):
        with pytest.warns(vc.ResultWarning, match=f'{field}.*write "10 min"'):
            vc.load_scenario("pantry", {field: 10})
