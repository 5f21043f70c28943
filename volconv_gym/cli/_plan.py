"""The Python calls behind ``plan``."""

import re
import shutil
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from volconv_gym._display import Part, as_text
from volconv_gym._support.threads import in_background
from volconv_gym.cli._output import Output, after_saving, destination
from volconv_gym.planning import calendar_date, check_sheet_path, plan
from volconv_gym.scenario import Scenario


def run_plan(
    scenario: Scenario,
    on_time: str | None,
    date: str | None,
    out: Path | None,
    overwrite: bool,
    **settings: Any,
) -> Output:
    """A bare number of two digits, such as 80, is a percentage. A plan that cannot be saved is printed whole."""
    if on_time is not None and re.fullmatch(r"[1-9]\d(\.\d*)?", on_time):
        on_time += "%"
    name = f"{scenario.name}-plan" if date is None else f"{calendar_date(date)}-{scenario.name}-plan"
    with destination(out, name, ".html") as path:
        check_sheet_path(path, overwrite)
        with in_background(partial(import_module, "matplotlib.figure")):  # the sheet will need it
            found = plan(scenario, on_time, date=date, **settings)
        whole = Output(found.to_dict() | {"path": str(path)}, found._parts())
        output = after_saving(whole, lambda: found.save(path, overwrite=overwrite))
    return output if output.failure else output._replace(parts=_with_path(found._summary(), path))


def _with_path(summary: list[Part], path: Path) -> list[Part]:
    """The summary and then the sheet's path. The headline comes again if it would have scrolled away."""
    ending: list[Part] = ["", f"Saved {path}", "Open it in a browser to read the rest, and to print it."]
    if len(as_text([*summary, *ending]).splitlines()) >= shutil.get_terminal_size().lines:
        ending.insert(1, summary[0])
    return [*summary, *ending]
