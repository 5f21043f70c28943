"""The check's three verdicts, and what a failed check says of the log."""

import numpy as np
import pandas as pd
import pytest
from sample_records import counter_log, note_with

import volconv_gym as vc


def base(staff, target="1 min"):
    return {"staff": staff, "tasks": [{"name": "help", "target_wait": target}]}


def stored(agrees, recorded, modelled, measure="on_time"):
    errors = {"on_time": 0.1, "waiting_time": 0.1, "gave_up_share": 0}
    waits = [
        {"waiting_time": 0.1, "gave_up_share": 0, measure: value, "stderr": errors}
        for value in (recorded, modelled)
    ]
    return {"task": "supplies", "agrees": agrees, "recorded": waits[0], "modelled": waits[1]}


@pytest.mark.parametrize(
    ("tasks", "verdict"),
    [
        ([stored(True, 0.8, 0.84)], "agrees"),
        ([stored(True, 0.8, 0.86)], "cannot tell"),
        ([stored(True, 0.1, 0.12, "waiting_time")], "agrees"),
        ([stored(True, 0.1, 0.13, "waiting_time")], "cannot tell"),
        ([stored(True, 0.8, 0.8), stored("cannot tell", 0.8, 0.9)], "cannot tell"),
        ([stored(False, 0.3, 0.8), stored("cannot tell", 0.8, 0.9)], "does not agree"),
        ([], "cannot tell"),
    ],
)
def test_a_stored_check_agrees_only_if_every_task_is_close(tasks, verdict):
    """Format 4 has ``agrees = true`` for any gap that chance could explain."""
    scenario = vc.load_scenario("flood", {"check": {"days": 2, "tasks": tasks}})
    assert scenario.check.verdict == verdict
    assert vc.load_scenario(scenario.to_dict()) == scenario


def test_one_short_day_cannot_tell_and_says_so_everywhere(tmp_path):
    """Evenly spaced customers never wait, but twelve of them do not disprove a model in which some do."""
    arrived = pd.date_range("2025-03-03 09:00", periods=12, freq="5min")
    work = pd.to_timedelta(np.resize([50, 80, 110], 12), unit="s")
    log = pd.DataFrame({"arrived": arrived, "started": arrived, "ended": arrived + work})
    fitted = vc.fit(customers=log, base=base(1))
    check = fitted.check["help"]
    assert check.recorded.on_time - check.modelled.on_time > 0.05
    assert (fitted.agrees, check.agrees, fitted.to_dict()["agrees"]) == (None, None, None)
    assert repr(fitted).count("cannot tell") == 2
    fitted.save(tmp_path / "day.toml")
    assert 'agrees = "cannot tell"' in (tmp_path / "day.toml").read_text()
    assert vc.load_scenario(tmp_path / "day.toml") == fitted.scenario


def test_more_served_at_once_than_the_base_has_staff():
    log = counter_log(servers=3, days=6)
    fitted = vc.fit(customers=log, base=base(2))
    assert fitted.agrees is False
    assert "3 were served at once, where the base and any sign-in sheet have 2 servers" in fitted.notes[1]
    assert "shorter than the model's" in fitted.notes[0]
    assert fitted.scenario.check.warnings[:2] == fitted.notes[:2]
    assert not any("may have been paused" in note for note in fitted.notes)
    work = (log["ended"] - log["started"]).mean() / pd.Timedelta(hours=1)
    assert fitted.scenario.tasks[0].work.mean == pytest.approx(work, rel=0.02)


def test_people_who_waited_while_servers_were_free():
    log = counter_log(servers=5, days=4)
    log[["started", "ended"]] += pd.Timedelta(seconds=40)
    note = note_with(vc.fit(customers=log, base=base(5, "30 s")), "does not reproduce")
    assert "longer than the model's" in note
    assert "people waited while servers were free" in note


def test_a_priority_that_the_centre_does_not_keep():
    log = counter_log(servers=2, days=10, per_hour=36)
    log["task"] = np.resize(["first", "second"], len(log))
    tasks = [{"name": name, "target_wait": "1 min"} for name in ("first", "second")]
    fitted = vc.fit(customers=log, base={"staff": 2, "priority": ["first", "second"], "tasks": tasks})
    assert "services for second began while somebody waited" in note_with(fitted, "waits for first")


def test_staff_on_a_twelve_hour_clock_are_counted_as_the_scenario_counts_them():
    log = counter_log(servers=3, days=2, hours=lambda day: (13, 16))
    staff = {"from_hour": ["12:00", "1:00"], "count": [1, 3]}
    fitted = vc.fit(
        customers=log, base=base(staff) | {"opens": "12:00", "horizon": 4, "finish_service": True}
    )
    assert not any("no server left" in note for note in fitted.notes)
