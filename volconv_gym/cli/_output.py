"""What a command has to say, and where its files go."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from volconv_gym._display import Part, Saved
from volconv_gym._support import user_path
from volconv_gym._support.files import InUseError, claimed
from volconv_gym._support.progress import say

_HOME = Path("volconv-results")


class Output(NamedTuple):
    """``data`` is printed with ``--json``; otherwise ``parts`` are, in order. A ``failure`` comes after them."""

    data: dict[str, Any]
    parts: Sequence[Part]
    exit_code: int = 0
    failure: str = ""


def _is_unused(path: Path) -> bool:
    return not path.is_file() and not any(path.glob("[!.]*"))


@contextmanager
def destination(
    out: Path | None, name: str, suffix: str = "", suits: Callable[[Path], bool] = _is_unused
) -> Iterator[Path]:
    """Claim ``out``, or else the first place in ``volconv-results`` that suits: a file with a suffix, or a folder."""
    # A scenario's name is only text, and must not steer the path.
    stem = re.sub(r"[^\w-]+", "_", name).strip("_-")[:50] or "scenario"
    numbered = (_HOME / f"{stem}{f'-{number}' if number > 1 else ''}{suffix}" for number in count(1))
    for path in [user_path(out)] if out else (path for path in numbered if not path.is_file()):
        with ExitStack() as stack:
            try:
                stack.enter_context(claimed(path if suffix else path / "results.json"))
            except InUseError:
                if out:
                    raise
                continue
            if out or suits(path):
                yield path
                return


def after_saving(output: Output, write: Callable[[], None]) -> Output:
    """Call ``write``. If it fails, as on a full disk, the results are still printed, and the error after them."""
    try:
        write()
    except OSError as failure:
        unsaved = {"path": None} if "path" in output.data else {}
        return output._replace(data=output.data | unsaved, failure=str(failure))
    return output


def saved_table(table: Saved, folder: Path, overwrite: bool) -> Output:
    return after_saving(Output(table.to_dict(), table._parts()), partial(_save, table, folder, overwrite))


def _save(table: Saved, folder: Path, overwrite: bool) -> None:
    """Results that cannot go to ``folder`` are not lost, but kept in a new one."""
    try:
        table.save(folder, overwrite=overwrite)
    except OSError as failure:
        try:
            with destination(None, folder.name) as spare:
                table.save(spare)
        except OSError:
            raise failure from None
        raise OSError(f"{failure} The new results are in {spare}.") from None
    say(f"Saved {', '.join(table.FILES)} in {folder}\n")
