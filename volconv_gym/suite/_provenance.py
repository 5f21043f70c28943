"""What someone else needs to run an entry again, and whether a learner is still the one that made a run."""

import inspect
import re
import sys
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from volconv_gym.suite._settings import settings_of


class Provenance:
    """What a learner is made of. It is plain data, so it can go to a worker.

    Attributes:
        source: As ``source_of`` gives it.
    """

    def __init__(self, learn: Any) -> None:
        self.source = source_of(learn)
        while isinstance(learn, partial):
            learn = learn.func
        # The command's learner names its own file, and one in a notebook has none.
        file = getattr(learn, "__file__", None) or getattr(inspect.getmodule(learn), "__file__", None)
        self._folder = Path.cwd() if file is None else Path(file).absolute().parent
        has_source = self.source.count("\n") > 1
        settings = settings_of(learn, with_code=not has_source)
        self._at_start = {name: zlib.crc32(repr(value).encode()) for name, value in settings.items()}
        self._at_start |= self._imported_files()

    def checksums(self) -> dict[str, int]:
        """Those of what ``source`` leaves out: the learner's settings, and the files that it imports from beside it.

        Call this after a run, since a learner may import a file only once it is called.
        """
        return self._imported_files() | self._at_start

    def change_since(self, source: str, checksums: dict[str, int]) -> str | None:
        """What has changed since a run stored these, if anything. The earliest runs stored neither."""
        if source and source != self.source:
            return "its source"
        for name, stored in checksums.items():
            now = self._file_checksum(name) if name.endswith(".py") else self._at_start.get(name, stored)
            if now != stored:
                return name
        return None

    def _imported_files(self) -> dict[str, int]:
        """The main script is left out. If it is not the learner's own file, it only starts the runs."""
        modules = [module for module in list(sys.modules.values()) if module is not sys.modules["__main__"]]
        paths = [str(getattr(module, "__dict__", {}).get("__file__")) for module in modules]
        files = [Path(path) for path in paths if self._folder.name in path]  # a Path is slow to make
        beside = [file.relative_to(self._folder) for file in files if file.is_relative_to(self._folder)]
        names = [
            file.as_posix() for file in beside if file.suffix == ".py" and "site-packages" not in file.parts
        ]
        return {name: self._file_checksum(name) for name in names}

    def _file_checksum(self, name: str) -> int:
        file = self._folder / name
        return zlib.crc32(file.read_bytes()) if file.is_file() else 0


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
