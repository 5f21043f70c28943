"""The Python calls behind ``plan``."""

import re
from pathlib import Path
from typing import Any

from volconv_gym._support.progress import say
from volconv_gym.cli._output import Output, after_saving, destination
from volconv_gym.planning import check_sheet_path, plan
from volconv_gym.scenario import Scenario


def run_plan(
    scenario: Scenario, on_time: str | None, out: Path | None, overwrite: bool, **settings: Any
) -> Output:
    """A bare number of two digits, such as 80, is a percentage."""
    if on_time is not None and re.fullmatch(r"[1-9]\d(\.\d*)?", on_time):
        on_time += "%"
    with destination(out, f"{scenario.name}-plan", ".html") as path:
        check_sheet_path(path, overwrite)
        found = plan(scenario, on_time, **settings)

        def write() -> None:
            found.save(path, overwrite=overwrite)
            say(f"Saved {path}. Open it in a browser to print it.\n")

        return after_saving(Output(found.to_dict() | {"path": str(path)}, found._parts()), write)
