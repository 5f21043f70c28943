"""The Python call behind ``fit``."""

import shlex
from pathlib import Path
from typing import Any

from volconv_gym._support import InputError
from volconv_gym._support.files import check_destination
from volconv_gym._support.progress import say
from volconv_gym.cli._output import Output, after_saving, destination
from volconv_gym.fitting import Fitted, fit


def run_fit(mappings: list[str], out: Path | None, overwrite: bool, **settings: Any) -> Output:
    columns = {}
    for mapping in mappings:
        name, equals, heading = mapping.partition("=")
        if not equals:
            raise InputError(f'--column takes NAME=HEADING, as in "in=Signed in"; got {mapping!r}')
        columns[name.strip().lower()] = heading.strip() or None
    with destination(
        out, "centre", ".toml", lambda path: not any(map(Path.exists, Fitted.files(path)))
    ) as path:
        files = Fitted.files(path)
        check_destination(files, overwrite)
        fitted = fit(columns=columns, **settings)

        def write() -> None:
            fitted.save(path, overwrite=overwrite)
            say(f"Saved {files[0]} and {files[1]}\n")

        output = after_saving(Output(fitted.to_dict() | {"path": str(path)}, fitted._parts()), write)
    if output.failure:
        return output
    next_step = f"Check the file and the figure, then run: volconv plan {shlex.quote(str(path))}"
    return output._replace(parts=[*output.parts, "", next_step])
