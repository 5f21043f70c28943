"""Rows that could be taken for something else: remarks, loads, midnight, and text that is no time."""

import numpy as np
import pandas as pd
import pytest
from sample_records import MINUTE, counter_log, note_with

import volconv_gym as vc
from volconv_gym._support import InputError

pytestmark = pytest.mark.usefixtures("quick_fits")
BASE = {"staff": 5, "tasks": [{"name": "help", "target_wait": "10 min"}]}
REMARK = "Ana's brother, evicted"


def test_a_label_that_the_base_does_not_list_is_never_adopted(tmp_path):
    log = counter_log(5, 4)
    log["task"] = np.where(log.index < 12, REMARK, "help")
    fitted = vc.fit(customers=log, base=BASE)
    fitted.save(tmp_path / "centre.toml")
    assert [task.name for task in fitted.scenario.tasks] == ["help"]
    assert "12 rows" in note_with(fitted, "not in the base")
    assert "evicted" not in repr(fitted) + str(fitted.to_dict()) + (tmp_path / "centre.toml").read_text()


def test_many_rows_of_another_task_get_a_question_that_does_not_name_it():
    log = counter_log(5, 4)
    log["task"] = np.where(log.index % 3, "help", REMARK)
    with pytest.raises(InputError, match=r'34% of the rows.*--only "task=help"') as caught:
        vc.fit(customers=log, base=BASE)
    assert "evicted" not in str(caught.value)
    assert len(vc.fit(customers=log, base=BASE, only={"task": "help"}).scenario.tasks) == 1


@pytest.mark.parametrize("is_load", [True, False])
def test_whoever_is_left_at_closing_did_not_give_up(is_load):
    """Customers are passed over only within their own task, and loads are sorted in any order."""
    log = counter_log(5, 6)
    log["task"] = np.where(log.index % 3, "help", "sorting")
    is_left = (log["task"] == "sorting") & (log.index % 2 == 0 if is_load else log["arrived"].dt.hour >= 11)
    log.loc[is_left, ["started", "ended"]] = pd.NaT
    sorting = {"name": "sorting", "makes": 2} if is_load else {"name": "sorting"}
    base = BASE | {"tasks": [*BASE["tasks"], sorting]} | ({"stock": {}} if is_load else {})
    fitted = vc.fit(customers=log, base=base)
    assert (fitted.check["sorting"].recorded.gave_up_share, fitted.scenario.tasks[1].patience) == (0, None)


def round_the_clock(*last_rows):
    log = counter_log(5, 10, per_hour=2, hours=lambda day: (0, 23.9))
    return pd.concat(
        [log, pd.DataFrame(last_rows, columns=log.columns).apply(pd.to_datetime)], ignore_index=True
    )


@pytest.mark.parametrize("left", ["2025-03-05 00:00", None])
def test_somebody_who_leaves_unserved_at_midnight_gave_up(left):
    log = round_the_clock(["2025-03-04 23:55", None, left])
    recorded = vc.fit(customers=log, base=BASE).check["help"].recorded
    assert recorded.gave_up_share == pytest.approx(1 / len(log), rel=1e-3)
    assert 60 * recorded.waiting_time == pytest.approx(5 / len(log) if left else 0, abs=1e-3)


def test_the_staff_are_still_there_after_the_last_midnight():
    late = ["2025-03-12 23:56", "2025-03-12 23:56", "2025-03-13 00:15"]
    log = round_the_clock(late, ["2025-03-12 23:58", "2025-03-13 00:05", "2025-03-13 00:25"])
    assert not any("than workers" in note for note in vc.fit(customers=log, base=BASE).notes)


@pytest.mark.parametrize(("heading", "step"), [("arrived", 150), ("arrived (s)", 100), ("arrived (min)", 1)])
def test_times_since_the_start_are_named(heading, step):
    log = pd.DataFrame({heading: 900 + step * np.arange(15 + 25 * (step > 100)), "wait (s)": 12})
    with pytest.raises(InputError, match="count seconds or minutes from the start"):
        vc.fit(customers=log, base=BASE)


def test_an_availability_that_fits_worse_than_none_is_dropped():
    """Everyone fills in a form for three minutes, while the till stands idle."""
    log = counter_log(1, 3, per_hour=9, hours=lambda day: (9, 17))
    log["arrived"] -= 3 * MINUTE
    fitted = vc.fit(customers=log, base={"staff": 1, "tasks": [{"name": "help", "target_wait": "3 min"}]})
    assert fitted.scenario.availability is None
    assert fitted.check["help"].modelled.waiting_time < fitted.check["help"].recorded.waiting_time


@pytest.mark.parametrize("second", ['"new', 'shelf of 12"'])
def test_a_quotation_mark_that_hides_rows_is_named(second, tmp_path):
    log, path = counter_log(5, 3).assign(Comment=""), tmp_path / "log.csv"
    log.loc[[3, 10, 60], "Comment"] = ["two,\nlines, with, many, commas", "FIRST", "SECOND"]
    text = log.to_csv(index=False)
    path.write_text(text)
    assert vc.fit(customers=path, base=BASE).scenario == vc.fit(customers=log, base=BASE).scenario
    path.write_text(text.replace("FIRST", '"back later').replace("SECOND", second))
    with pytest.raises(InputError, match="row 12: a quotation mark"):
        vc.fit(customers=path, base=BASE)
