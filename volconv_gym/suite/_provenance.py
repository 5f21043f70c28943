"""What someone else needs to run an entry again."""

import inspect
import re
import sys
from contextlib import suppress
from functools import partial
from typing import Any


def name_of(learn: Any) -> str:
    """A function's name, with any arguments of a ``partial``."""
    if not isinstance(learn, partial):
        return str(getattr(learn, "__name__", type(learn).__name__))
    arguments = [*map(repr, learn.args), *(f"{key}={value!r}" for key, value in learn.keywords.items())]
    return re.sub(r" at 0x\w+", "", f"{name_of(learn.func)}({', '.join(arguments)})")


def source_of(learn: Any) -> str:
    """A line that names the learner, and then its whole file. In a notebook, only the learner's own lines follow."""
    heading = f"# The learner is {name_of(learn)}.\n"
    while isinstance(learn, partial):
        learn = learn.func
    if hasattr(learn, "__source__"):  # the command has already read its file
        return f"{heading}{learn.__source__}"
    definition = learn if inspect.isroutine(learn) else type(learn)
    module = inspect.getmodule(definition)
    for holder in (module, definition) if hasattr(module, "__file__") else (definition,):
        with suppress(OSError, TypeError):  # a learner that was typed at a prompt has no source
            return heading + inspect.getsource(holder)  # type: ignore[arg-type]
    return heading


def loaded_versions() -> dict[str, str]:
    """The version of every package that this process has imported and that states one."""
    names = sorted(name for name in list(sys.modules) if "." not in name and not name.startswith("_"))
    found = {name: getattr(sys.modules[name], "__dict__", {}).get("__version__") for name in names}
    return {
        name.replace("_", "-"): str(version)
        for name, version in found.items()
        if isinstance(version, str) and name not in sys.stdlib_module_names
    }
