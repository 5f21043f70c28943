import os
from pathlib import Path

import pytest

from volconv_gym._support.files import check_destination, write_together


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.mark.parametrize("failing_call", [1, 2, 3])
@pytest.mark.parametrize(("owner", "step"), [(os, "fsync"), (Path, "replace")])
def test_a_failure_at_any_step_leaves_the_old_files(tmp_path, monkeypatch, owner, step, failing_call):
    (tmp_path / "a").write_text("old")
    (tmp_path / "c").write_text("old")
    real, calls = getattr(owner, step), []

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == failing_call:
            raise OSError("no space")
        return real(*arguments)

    monkeypatch.setattr(owner, step, failing)
    with pytest.raises(OSError, match="no space"):
        write_together({tmp_path / name: "new" for name in "abc"})
    assert contents(tmp_path) == {"a": "old", "c": "old"}
    write_together({tmp_path / name: "new" for name in "abc"})
    assert contents(tmp_path) == dict.fromkeys("abc", "new")


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(*arguments):
        tries.append(arguments)
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(os, "open", denied)
    with pytest.raises(OSError, match="cannot write in"):
        check_destination([tmp_path / "new/results.json"], overwrite=False)
    assert len(tries) == 1
