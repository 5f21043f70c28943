"""Selecting rows by a column's value, by weekday and by date."""

import pandas as pd
import pytest
from sample_records import by_clock, log, numbers, sheet

from volconv_gym._support import InputError

pytestmark = pytest.mark.usefixtures("quick_fits")


def test_two_sites_get_a_question_and_either_answer_can_be_given():
    both = pd.concat([sheet().assign(Site="North"), sheet().assign(Site="South", name="x")[::2]])
    with pytest.raises(InputError, match=r'--only "Site=VALUE".*--column "site="'):
        numbers(both)
    assert numbers(both, only={"site": "north"}) == numbers(sheet())
    pooled = numbers(both.drop(columns="Site"))
    assert numbers(both, columns={"site": None}) == pooled == numbers(both, only={"Site": ["North", "South"]})
    with pytest.raises(InputError, match=r'customers: there is no column.*"volunteers.Site=VALUE"'):
        numbers(both, log(), only={"Site": "North"})
    assert numbers(both, log(), only={"volunteers.Site": "North"}) == numbers(sheet(), log())


def test_rows_that_are_not_selected_cause_no_refusal_and_still_hand_down_their_date():
    named = by_clock(log(), "arrived", "started", "ended").assign(Watch=log()["arrived"].dt.day_name())
    with pytest.raises(InputError, match="holds several days, but it has no dates"):
        numbers(None, named.drop(columns="date"))
    wednesday = named[named["Watch"] == "Wednesday"]
    assert numbers(None, named.drop(columns="date"), only={"Watch": "Wednesday"}) == numbers(None, wednesday)
    is_first = ~named["date"].duplicated()
    dated_once = named.assign(date=named["date"].where(is_first), First=is_first)
    assert numbers(None, dated_once, only={"First": False}) == numbers(None, named[~is_first])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"only": {"Town": "North"}}, "no table has the heading 'Town'"),
        ({"only": {"group": "West"}}, "no row of the volunteers has 'West'"),
        ({"weekdays": ["Caturday"]}, "weekdays must be names such as Sat"),
        ({"weekdays": ["Sunday"]}, "no row is on the days"),
        ({"weekdays": "Monsoon"}, "weekdays must be names"),
        ({"weekdays": "Mon-Wed-Fri"}, "weekdays must be names"),
        ({"weekdays": "Mon except holidays"}, "weekdays must be names"),
        ({"since": "2025-03-04 to 2025-03-06"}, "since must be a date"),
        ({"since": "March"}, "since must be a date"),
    ],
)
def test_a_selection_that_cannot_work(options, message):
    with pytest.raises(InputError, match=message):
        numbers(sheet(), **options)


@pytest.mark.parametrize(
    "weekdays", ["Tue to Thu", "tues - thurs.", "Tue Wed Thu", "Tue/Wed/Thu", "Tuesdays, Weds and Thursday"]
)
def test_every_weekday_that_is_named_counts(weekdays):
    assert numbers(sheet(), weekdays=weekdays) == numbers(sheet()[sheet()["in"].dt.day.between(4, 6)])


def test_weekdays_need_dates_with_a_year():
    with pytest.raises(InputError, match="dates with a year"):
        numbers(
            by_clock(sheet(), "in", "out").assign(date=sheet()["in"].dt.strftime("%b %d")), weekdays="Mon"
        )
