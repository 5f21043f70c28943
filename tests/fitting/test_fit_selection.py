"""Selecting rows by a column's value, by weekday and by date."""

import pandas as pd
import pytest
from sample_records import BASE, by_clock, log, numbers, sheet

import volconv_gym as vc
from volconv_gym._support import InputError

pytestmark = pytest.mark.usefixtures("quick_fits")


def test_two_sites_get_a_note_and_only_selects_one():
    both = pd.concat([sheet().assign(Site="North"), sheet().assign(Site="South", name="x")[::2]])
    assert '--only "Site=VALUE"' in vc.fit(both, base=BASE).notes[0]
    assert numbers(both, only={"site": "north"}) == numbers(sheet())
    assert "no column 'Site'" in vc.fit(both, log(), base=BASE, only={"Site": "North"}).notes[0]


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
