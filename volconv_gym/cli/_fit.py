"""The Python call behind ``fit``."""

import shlex
import subprocess
import sys
from pathlib import Path
from typing import Any

from volconv_gym._support import InputError
from volconv_gym._support.files import check_destination
from volconv_gym._support.progress import say
from volconv_gym.cli._output import Output, after_saving, destination
from volconv_gym.fitting import Fitted, fit


def run_fit(
    mappings: list[str], selections: list[str], out: Path | None, overwrite: bool, **settings: Any
) -> Output:
    pairs = _pairs(mappings, '--column takes NAME=HEADING, as in "in=Signed in"')
    columns = {name.lower(): heading or None for name, heading in pairs}
    only: dict[str, list[str]] = {}
    for heading, value in _pairs(selections, '--only takes HEADING=VALUE, as in "Site=North"'):
        only.setdefault(heading, []).append(value)
    with destination(
        out, "centre", ".toml", lambda path: not any(map(Path.exists, Fitted.files(path)))
    ) as path:
        files = Fitted.files(path)
        check_destination(files, overwrite)
        fitted = fit(columns=columns, only=only, **settings)

        def write() -> None:
            fitted.save(path, overwrite=overwrite)
            say(f"Saved {files[0]} and {files[1]}\n")

        output = after_saving(Output(fitted.to_dict() | {"path": str(path)}, fitted._parts()), write)
    if output.failure or fitted.missing:
        return output
    next_step = f"Check the file and the figure, then run: volconv plan {_quoted(path)}"
    if any(task.target_wait is not None for task in fitted.scenario.tasks):
        next_step += " --on-time 80%"
    return output._replace(parts=[*output.parts, "", next_step])


def _pairs(texts: list[str], usage: str) -> list[tuple[str, str]]:
    for text in texts:
        if "=" not in text:
            raise InputError(f"{usage}; got {text!r}")
    return [(name.strip(), value.strip()) for name, _, value in (text.partition("=") for text in texts)]


def _quoted(path: Path) -> str:
    """As the user's shell wants it."""
    return subprocess.list2cmdline([path]) if sys.platform == "win32" else shlex.quote(str(path))
