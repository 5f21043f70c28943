"""``volconv scenarios``."""

from rich import box
from rich.table import Column, Table

from volconv_gym.cli._output import Output
from volconv_gym.scenario import PRESETS, load_scenario, preset_path

_LEGEND = """
# Every key. Time is in hours, a cost that is left out is 0, and a cap that is left out is none.
#
# At the top
#   version, name, description
#   priority        task names in serving order; by default, descending cost x service_rate
#   collaborative   true puts all volunteers on one customer
#   horizon         makes the run one day of this length
# In each [[tasks]]
#   name
#   arrival_rate    customers an hour; with a horizon, also { from_hour = [0, 3], rate = [30, 100] }
#   service_rate    customers that one volunteer serves in an hour
#   holding_cost    per hour, for each customer present
#   waiting_cost    per hour, for each customer not in service
#   closing_cost    for each customer left at the horizon
#   max_queue       a customer who finds this many present is lost, at no cost
# In [volunteers]
#   arrival_rate    batches an hour; may vary as above
#   batch_weights   relative frequencies of the batch sizes 1, 2, ...
#   stay            distribution = "exponential" with mean; "weibull", "gamma" or "lognormal" with
#                   mean and sd; or "observed" with hours = [...]
#   batch_stay      if given, a batch of two or more draws one such stay and leaves together
#   holding_cost    per hour, for each volunteer on site
#   idle_cost       per hour, for each volunteer without work
#   rejection_cost  for each volunteer turned away
#   max_on_site     a batch that would pass this is rejected
#
# The optimum is known if stays are exponential, there is no batch_stay, and every cap is set."""


def list_presets() -> Output:
    table = Table("preset", "scored", Column("why it is in the suite", overflow="fold"), box=box.SIMPLE_HEAD)
    for name in PRESETS:
        scenario = load_scenario(name)
        table.add_row(name, "exactly" if scenario.is_exact else "simulated", scenario.description)
    return Output({}, [table, "To start your own: volconv scenarios study1 > mine.toml"])


def show_preset(name: str) -> Output:
    return Output({}, [preset_path(name).read_text(encoding="utf-8") + _LEGEND])
