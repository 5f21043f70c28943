"""Five days of a centre's records, which the tests of reading write down in many ways."""

from functools import cache

import pandas as pd
import pytest
import real_centre

import volconv_gym as vc

BASE = real_centre.BASE


MINUTE = pd.Timedelta(minutes=1)


@cache
def _tables():
    sheet, log = real_centre.records(5, seed=1)
    return sheet.assign(name=[f"P{row}" for row in sheet.index]), log


def sheet():
    return _tables()[0].copy()


def log():
    return _tables()[1].copy()


def numbers(volunteers=None, customers=None, **options):
    fitted = vc.fit(volunteers, customers, **{"base": BASE} | options)
    return {name: pytest.approx(number.value, rel=1e-6) for name, number in fitted.estimates.items()}


def note_with(fitted, words):
    return next(note for note in fitted.notes if words in note)


def clock(times):
    return times.dt.strftime("%H:%M:%S")


def by_clock(table, *columns):
    return table.assign(date=table[columns[0]].dt.date, **{name: clock(table[name]) for name in columns})
