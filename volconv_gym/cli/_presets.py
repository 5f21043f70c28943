"""``volconv scenarios``."""

import textwrap

from volconv_gym.exact import is_solvable
from volconv_gym.scenario import PRESETS, load_scenario, preset_path

_LEGEND = """
# These are all the keys. An omitted cost is 0, and an omitted cap means no limit.
# Time is in hours, or is text with a unit: "90 s", "20 min", "1.5 h".
#
# At the top
#   version, name, description
#   priority        task names in serving order; by default, descending cost x service_rate
#   collaborative   true puts all volunteers on one customer
#   assigned        true sends each batch to one task, where it stays
#   finish_service  true never interrupts a service, for a more urgent task or because a server leaves
#   horizon         makes the run one day of this length
#   opens           the day's start, such as "09:00"; a from_hour or a break may then be a clock time
#   staff           servers who are always there; on a day, also { from_hour = [0, 3], count = [7, 3] }
#   availability    the share of a server's time that goes to customers, such as 0.85
#   breaks          on a day: when no service starts, such as [["12:30", "13:00"]]
#   day_variation   on a day: the sd of a factor, with mean 1, on each day's customers
#   stock           a table for donated goods, with the keys below
#   check           a table that volconv fit writes: the model's waits beside those of the records
# In each [[tasks]]
#   name
#   arrival_rate    customers an hour; with a horizon, also { from_hour = [0, 3], rate = [30, 100] }
#   mean_bunch      the mean number of customers who arrive together
#   waiting_at_opening   on a day: the mean number who are there when the doors open
#   service_rate    customers that one volunteer serves in an hour
#   work            in place of service_rate: how long one customer takes, written like a stay
#   target_wait     a customer who waits no longer than this is on time
#   holding_cost    per hour, for each customer present
#   waiting_cost    per hour, for each customer not in service
#   closing_cost    for each customer left at the horizon
#   max_queue       a customer who finds this many present is lost
#   patience        the mean hours that a waiting customer takes to give up
#   lost_cost       for each customer who gives up or finds the queue full
#   max_crew        with assigned: a batch that would pass this at the task is rejected
#   stay            with assigned: how long this task's crew stays, as below
#   staff           with assigned: this task's own staff
#   makes           with [stock]: the customers are loads of donations, and a finished one adds this many items
#   usable          the chance that a finished load adds anything, such as 0.4
#   uses            with [stock]: the items that each service needs
# In [stock]
#   max_items       items that would pass this are thrown away
#   at_opening      the items at the start
#   holding_cost    per hour, for each item
# In [volunteers]
#   arrival_rate    batches an hour; may vary as above. With staff, it may be 0, or the table may be left out
#   day_variation   on a day: as above, for the batches
#   batch_weights   relative frequencies of the batch sizes 1, 2, ...
#   stay            distribution = "exponential" with mean; "weibull", "gamma" or "lognormal" with
#                   mean and sd; or "observed" with hours = [...]
#   batch_stay      if given, a batch of two or more draws one such stay and leaves together
#   briefing        how long after admission a volunteer starts to work
#   holding_cost    per hour, for each volunteer on site
#   idle_cost       per hour, for each volunteer without work
#   rejection_cost  for each volunteer turned away
#   max_on_site     a batch that would pass this is rejected
#
# The optimum is known if stays and work are exponential, every cap is set, and there is no batch_stay, briefing,
# finish_service, day_variation, waiting_at_opening or breaks."""


def describe_presets() -> str:
    lines = []
    for scenario in map(load_scenario, PRESETS):
        lines.append(f"{scenario.name} ({'exact' if is_solvable(scenario) else 'simulated'})")
        lines.append(textwrap.indent(textwrap.fill(scenario.description, 76), "    "))
    return "\n".join([*lines, "", "To start your own: volconv scenarios study1 > mine.toml"])


def preset_file(name: str) -> str:
    return preset_path(name).read_text(encoding="utf-8") + _LEGEND
