"""``volconv scenarios``."""

import textwrap
import tomllib
from collections.abc import Container, Mapping

from volconv_gym.exact import is_solvable
from volconv_gym.scenario import PRESETS, Scenario, Stock, Task, Volunteers, load_scenario, preset_path

_TOP, _TASKS, _STOCK, _VOLUNTEERS = "At the top", "In each [[tasks]]", "In [stock]", "In [volunteers]"
_MEANINGS = {
    title: {name: field.description for name, field in table.model_fields.items() if field.description}
    for title, table in ((_TOP, Scenario), (_TASKS, Task), (_STOCK, Stock), (_VOLUNTEERS, Volunteers))
}
_UNITS = """\
# Time is in hours, or is text with a unit: "90 s", "20 min", "1.5 h".
# An omitted cost is 0, and an omitted cap means no limit."""
_ON_ALL_KEYS = """\
# A centre with staff may leave out [volunteers].
# The optimum is known if all laws are exponential, every cap is set, and there is no batch_stay,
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
