"""Two plans that several tests read."""

import pytest
from small_centres import QUICK, day, varying_day

import volconv_gym as vc


@pytest.fixture(scope="session")
def day_plan():
    return vc.plan(day(opens="09:00", staff=1), "80%", effort=0.25, jobs=1)


@pytest.fixture(scope="session")
def crowd_plan():
    return vc.plan(varying_day(), 0.8, today=12, **QUICK)
