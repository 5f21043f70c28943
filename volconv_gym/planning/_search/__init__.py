"""Find a plan's rule by simulation, and measure what it and its alternatives achieve."""

from volconv_gym.planning._search._alternatives import Alternative, trade_off
from volconv_gym.planning._search._choice import Door, choose_rule
from volconv_gym.planning._search._items import ItemShortage, item_shortage
from volconv_gym.planning._search._limits import PlainRule, admits_nobody, crowd_step, limits_of
from volconv_gym.planning._search._outcome import (
    Outcome,
    Sampled,
    demand_tasks,
    outcome_of,
    tasks_with_target,
)
from volconv_gym.planning._search._short_hours import ShortHours, short_hours
from volconv_gym.planning._search._simulator import Simulator, reserve_for
from volconv_gym.planning._search._staff import Shift, shifts_needed, staff_at_all_hours
from volconv_gym.planning._search._what_ifs import what_ifs
