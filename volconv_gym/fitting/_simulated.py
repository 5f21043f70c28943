"""The two tables that a centre would have kept, from a simulation."""

import numpy as np
import pandas as pd

from volconv_gym._support import Array, InputError, whole_number
from volconv_gym.evaluation import PolicyLike, trace
from volconv_gym.scenario import ScenarioLike, load_scenario

_FIRST_DAY = pd.Timestamp("2025-01-06")


def records(
    policy: PolicyLike, scenario: ScenarioLike, *, days: int = 30, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Simulate the sign-in sheet and the log of customers, as ``fit`` reads them. Needs the ``fit`` extra.

    Times are rounded down to the minute, and whoever is still there at closing is signed out then. ``started`` is
    when service first began. As in a real log, a later pause does not show, nor does giving up during a pause.
    ``ended`` is when the work was done, even if an ``availability`` below 1 kept the server for longer. People who
    were turned away, by the policy or by a cap, are in neither table.

    Args:
        policy: Whatever ``simulate`` takes. Only under ``admit_all`` does the sheet show how many come.
        scenario: Whatever ``load_scenario`` takes. Without a horizon, the days are one run round the clock.
        days: How many days the tables cover.
        seed: With a horizon, the days are those of ``simulate`` with this seed.
    """
    scenario, days = load_scenario(scenario), whole_number("days", days, 1)
    if (scenario.horizon or 0) > 24:
        raise InputError(f"records are kept by the day, and the horizon is {scenario.horizon:g} hours")
    runs, hours = (days, scenario.horizon) if scenario.horizon else (1, 24.0 * days)
    groups, group_days, customers, customer_days = trace(
        policy, scenario, runs, hours, whole_number("seed", seed)
    )
    names = np.array([task.name for task in scenario.tasks], object)

    def clock(day: Array, hour: Array) -> pd.DatetimeIndex:
        minutes = np.floor(60 * ((scenario.opens or 0) + np.minimum(hour, hours)) + 1e-9) + 1440 * day
        return pd.DatetimeIndex(_FIRST_DAY + pd.to_timedelta(minutes, unit="min"))

    order = np.lexsort((groups["came"], group_days))
    people, day = (np.repeat(each[order], groups["size"][order]) for each in (groups, group_days))
    is_first = (np.diff(people["came"], prepend=-1) != 0) | (np.diff(day, prepend=-1) != 0)
    sheet = pd.DataFrame(
        {"group": is_first.cumsum(), "in": clock(day, people["came"]), "out": clock(day, people["leaves"])}
    )
    if scenario.assigned:
        sheet["task"] = names[people["crew"]]

    order = np.lexsort((customers["arrived"], customer_days))
    customers, day = customers[order], customer_days[order]
    log = pd.DataFrame(
        {
            "task": names[customers["task"]],
            "arrived": clock(day, customers["arrived"]),
            "started": clock(day, customers["started"]),
            "ended": clock(day, np.minimum(customers["work_ends"], customers["since"])),
        }
    )
    for table in (sheet, log):
        table.insert(0, "id", np.arange(len(table)) + 1)
    return sheet, log
