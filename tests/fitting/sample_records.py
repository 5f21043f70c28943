"""Five days of a centre's records, which the tests of reading write down in many ways, and a plain counter's log."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import real_centre

import volconv_gym as vc

# With this key set, a fit runs its check only once.
BASE = real_centre.BASE | {"finish_service": False}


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


def counter_log(servers, days, per_hour=30, hours=lambda day: (9, 12), work=None, seed=0):
    """Poisson arrivals, served in their order, to the second. ``work`` draws minutes; by default their mean is 3."""
    rng, rows = np.random.default_rng(seed), []
    for day in range(days):
        first, last = hours(day)
        free_at = np.zeros(servers)
        for arrived in np.sort(rng.uniform(60 * first, 60 * last, rng.poisson(per_hour * (last - first)))):
            server = free_at.argmin()
            started = max(arrived, free_at[server])
            free_at[server] = started + (work(rng) if work else rng.gamma(4, 3 / 4))
            rows.append(1440 * day + np.array([arrived, started, free_at[server]]))
    minutes = pd.DataFrame(rows, columns=["arrived", "started", "ended"])
    return minutes.apply(lambda column: (pd.Timestamp("2025-03-03") + column * MINUTE).dt.floor("s"))
