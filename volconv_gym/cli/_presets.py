"""``volconv scenarios``."""

import textwrap
import tomllib
from collections.abc import Container, Mapping

from volconv_gym.exact import is_solvable
from volconv_gym.scenario import PRESETS, load_scenario, preset_path

_TOP, _TASKS, _STOCK, _VOLUNTEERS = "At the top", "In each [[tasks]]", "In [stock]", "In [volunteers]"
# A preset shows only some of these, so no meaning may lean on the one above it.
_MEANINGS = {
    _TOP: {
        "version": "the version of the file format",
        "name": "a label for tables and figures",
        "description": "a longer label",
        "priority": "task names in serving order; by default, descending cost x service_rate",
        "collaborative": "true puts all volunteers on one customer",
        "assigned": "true sends each batch to one task, where it stays",
        "finish_service": "true never interrupts a service, for a more urgent task or because a server leaves",
        "horizon": "makes the run one day of this length. An arrival_rate or the staff may then change at "
        "each from_hour, which counts from opening",
        "opens": 'the day\'s start, such as "09:00"; a from_hour or a break may then be a clock time',
        "staff": "servers who are always there; on a day, also { from_hour = [0, 3], count = [7, 3] }",
        "availability": "the share of a server's time that goes to customers, such as 0.85",
        "breaks": 'on a day: when no service starts, such as [["12:30", "13:00"]]',
        "day_variation": "on a day: the sd of a factor, with mean 1, on each day's customers",
        "check": "a table that volconv fit writes: the model's waits beside those of the records",
    },
    _TASKS: {
        "name": "the kind of work",
        "arrival_rate": "customers an hour; on a day, also { from_hour = [0, 3], rate = [30, 100] }",
        "mean_bunch": "the mean number of customers who arrive together",
        "waiting_at_opening": "on a day: the mean number who are there when the doors open",
        "service_rate": "customers that one volunteer serves in an hour",
        "work": "how long one customer takes, written like a stay; it replaces service_rate",
        "target_wait": "a customer who waits no longer than this is on time",
        "holding_cost": "per hour, for each customer present",
        "waiting_cost": "per hour, for each customer not in service",
        "closing_cost": "for each customer left at the horizon",
        "max_queue": "a customer who finds this many present is lost",
        "patience": "the mean time that a waiting customer takes to give up",
        "lost_cost": "for each customer who gives up or finds the queue full; 0 says that losses are meant to be free",
        "max_crew": "with assigned: a batch that would pass this many volunteers at the task is rejected",
        "stay": "with assigned: how long this task's volunteers stay, in place of the stay in [volunteers]",
        "staff": "with assigned: this task's own staff",
        "makes": "with [stock]: the customers are loads of donations, and a finished one adds this many items",
        "usable": "the chance that a finished load adds anything, such as 0.4",
        "uses": "with [stock]: the items that each service needs",
    },
    _STOCK: {
        "max_items": "donated items that would pass this number are thrown away",
        "at_opening": "the items at the start",
        "holding_cost": "per hour, for each item",
    },
    _VOLUNTEERS: {
        "arrival_rate": "batches (groups of volunteers) an hour; with staff, it may be 0",
        "day_variation": "on a day: the sd of a factor, with mean 1, on each day's batches",
        "batch_weights": "relative frequencies of the batch sizes 1, 2, ...",
        "stay": 'how long each stays. The distribution is "exponential" with mean; "weibull", "gamma" or '
        '"lognormal" with mean and sd; or "observed" with hours = [...]',
        "batch_stay": "a batch of two or more draws one such stay and leaves together",
        "briefing": "how long after admission a volunteer starts to work",
        "holding_cost": "per hour, for each volunteer on site",
        "idle_cost": "per hour, for each volunteer without work",
        "rejection_cost": "for each volunteer turned away",
        "max_on_site": "a batch that would pass this many volunteers on site is rejected",
    },
}
_UNITS = """\
# Time is in hours, or is text with a unit: "90 s", "20 min", "1.5 h".
# An omitted cost is 0, and an omitted cap means no limit."""
_ON_ALL_KEYS = """\
# A centre with staff may leave out [volunteers].
# The optimum is known if stays and work are exponential, every cap is set, and there is no batch_stay,
# briefing, finish_service, day_variation, waiting_at_opening or breaks. With assigned, there must be no horizon."""


def describe_presets() -> str:
    lines = []
    for scenario in map(load_scenario, PRESETS):
        lines.append(f"{scenario.name} ({'exact' if is_solvable(scenario) else 'simulated'})")
        lines.append(textwrap.indent(textwrap.fill(scenario.description, 76), "    "))
    return "\n".join([*lines, "", "To start your own: volconv scenarios study1 > mine.toml"])


def describe_keys() -> str:
    """Every key of the format, as TOML comments."""
    return f"# These are all the keys.\n{_legend(_MEANINGS)}\n{_ON_ALL_KEYS}"


def preset_file(name: str, all_keys: bool = False) -> str:
    """A preset's file, and then comments that explain its own keys, or all keys."""
    text = preset_path(name).read_text(encoding="utf-8")
    if all_keys:
        return f"{text}\n{describe_keys()}"
    top = tomllib.loads(text)
    used = {
        _TOP: top,
        _TASKS: {key for task in top["tasks"] for key in task},
        _STOCK: top.get("stock", {}),
        _VOLUNTEERS: top.get("volunteers", {}),
    }
    return (
        f"{text}\n# These are the keys above. For the others, run: volconv scenarios --keys\n{_legend(used)}"
    )


def _legend(keys: Mapping[str, Container[str]]) -> str:
    """Explain some keys of each table."""
    lines = []
    for table, meanings in _MEANINGS.items():
        if shown := [key for key in meanings if key in keys[table]]:
            lines += [f"# {table}", *(_entry(key, meanings[key]) for key in shown)]
    return "\n".join(["#", *lines, "#", _UNITS])


def _entry(key: str, meaning: str) -> str:
    label = f"#   {key:18}  "
    return textwrap.fill(meaning, 110, initial_indent=label, subsequent_indent="#".ljust(len(label)))
