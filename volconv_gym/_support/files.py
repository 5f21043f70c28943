"""Write files so that no failure loses what was there."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4


class InUseError(OSError):
    """Another command is at work on the same file."""


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Keep other processes and threads from claiming a file that this block will write. A kill ends the claim too."""
    from filelock import FileLock, Timeout

    new_folders = [folder for folder in path.absolute().parents if not folder.exists()]
    lock = FileLock(path.absolute().with_name(f".{path.name}.lock"), blocking=False, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise InUseError(
            f"another command is writing {path}; wait for it to finish, or choose another place"
        ) from None
    except OSError as failure:
        raise OSError(f"cannot write in {path.parent} ({failure.strerror}); choose another place") from None
    try:
        yield
    finally:
        if lock.lock_counter == 1:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
        lock.release()
        with suppress(OSError):  # they are not empty
            for folder in new_folders:
                folder.rmdir()


def refuse_overwrite(path: Path, overwrite: bool) -> None:
    """Raise ``FileExistsError`` if something would be replaced unasked."""
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"{path} already exists. Choose another name, or ask to overwrite it "
            "(--overwrite, or overwrite=True in Python)."
        )


def check_destination(paths: Iterable[Path], overwrite: bool) -> None:
    """Fail before the work, not after it."""
    for path in paths:
        refuse_overwrite(path, overwrite)
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder; choose another place")
        nearest = next(folder for folder in path.absolute().parents if folder.exists())
        # One try only: on Windows, tempfile takes a denial for a name in use, and tries names for ever.
        probe = _unused_name(nearest)
        try:
            probe.touch(exist_ok=False)
            probe.unlink()
        except OSError as failure:
            raise OSError(f"cannot write in {nearest} ({failure.strerror}); choose another place") from None


def write_atomically(path: Path, content: bytes | str) -> None:
    """Leave either the old file or the whole new one, whenever the process stops."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Write all the files or, if one cannot be written, leave them all as they were."""
    drafts = {path: _unused_name(path.parent) for path in contents}
    # The last file to be replaced never needs to be put back.
    backups = {path: _unused_name(path.parent) for path in list(contents)[:-1] if path.is_file()}
    replaced: list[Path] = []
    try:
        for path, content in contents.items():
            with _naming(path, "write", "Make room, or choose another place."):
                path.parent.mkdir(parents=True, exist_ok=True)
                with drafts[path].open("wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    file.flush()
                    os.fsync(file.fileno())
                if path in backups:
                    shutil.copy2(path, backups[path])
        for path, draft in drafts.items():
            with _naming(path, "replace", "If another program has it open, close it."):
                draft.replace(path)
            replaced.append(path)
    except BaseException:
        for path in replaced if len(replaced) < len(contents) else ():
            if path in backups:
                backups.pop(path).replace(path)
            else:
                path.unlink()
        raise
    finally:
        for leftover in (*drafts.values(), *backups.values()):
            if leftover.exists():
                leftover.unlink()


@contextmanager
def _naming(path: Path, verb: str, advice: str) -> Iterator[None]:
    """The system's own error names no file, or only the draft."""
    try:
        yield
    except OSError as failure:
        named = type(failure)(
            f"cannot {verb} {path} ({failure.strerror or failure}), so nothing there was changed. {advice}"
        )
        named.errno = failure.errno
        raise named from None


def _unused_name(folder: Path) -> Path:
    return folder / f".{uuid4().hex}.tmp"
