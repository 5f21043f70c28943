"""Files are written whole or not at all, and by one command at a time."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import small
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, suite
from volconv_gym._support.files import InUseError, check_destination, claimed, write_together
from volconv_gym.cli._app import app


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


@pytest.fixture
def home(tmp_path, monkeypatch):
    """An empty home folder beside an empty working folder."""
    for name in ("home", "work"):
        (tmp_path / name).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "home"


def test_a_tilde_is_the_home_folder_wherever_a_path_is_taken(home):
    scenario, score = small(tasks__a__target_wait=1), suite.load_new_sites()[0]
    vc.plan(scenario, 0.2, effort=0.01).save("~/plan.html")
    baselines.pretrained("ppo").save("~/agent.npz")
    score.save("~/sites")
    suite.run(
        lambda task: baselines.admit_all(task.scenario), steps=1, seeds=[0], presets=["light"], out="~/entry"
    )
    (home / "rule.py").write_text("def admit(row):\n    return 1\n")
    policies = ["--policy=~/rule.py:admit", "--policy=~/agent.npz", "--baselines=none"]
    done = CliRunner().invoke(app, ["compare", "light", *policies, "--out=~/table"])
    assert done.exit_code == 0, done.stderr
    assert suite.load_new_sites("~/sites")[0].gap == score.gap
    assert suite.load("~/entry").presets == ("light",)
    assert {"plan.html", "agent.npz", "sites", "entry", "table"} <= {path.name for path in home.iterdir()}
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("command", "file", "printed"),
    [
        ("plan pantry --on-time 50% --effort 0.001 --out plan.html", "plan.html", "meets the target"),
        ("fit --customers log.csv --base pantry --out centre.toml", "centre.png", "arrivals per hour"),
        ("compare light --baselines admit_all --out table", "results.json", "admit all"),
    ],
    ids=["plan", "fit", "compare"],
)
def test_on_a_full_disk_the_result_is_printed_and_the_file_is_named(
    home, monkeypatch, command, file, printed
):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    vc.records(baselines.admit_all("pantry"), "pantry", days=3)[1].to_csv("log.csv")
    monkeypatch.setattr(os, "fsync", full)
    done = CliRunner().invoke(app, command.split())
    assert done.exit_code == 2
    assert printed in done.stdout
    assert f"{file} (No space left on device)" in done.stderr
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["log.csv"]


def test_a_claim_at_the_instant_of_a_release_leaves_one_holder(tmp_path, monkeypatch):
    """The second claim has opened the lock file, but not yet locked it, when the first deletes that file."""
    fcntl, path = pytest.importorskip("fcntl"), tmp_path / "results.json"
    real_flock, has_opened, is_released = fcntl.flock, threading.Event(), threading.Event()

    def late_flock(*arguments):
        if threading.current_thread() is not threading.main_thread():
            has_opened.set()
            assert is_released.wait(10)
        return real_flock(*arguments)

    def try_to_claim(claims):
        try:
            claims.enter_context(claimed(path))
        except InUseError:
            return False
        return True

    monkeypatch.setattr(fcntl, "flock", late_flock)
    with ThreadPoolExecutor(1) as elsewhere, ExitStack() as own_claims:
        other_claims = ExitStack()
        with claimed(path):
            second = elsewhere.submit(try_to_claim, other_claims)
            assert has_opened.wait(10)
        is_released.set()
        holders = [second.result(), try_to_claim(own_claims)]
        elsewhere.submit(other_claims.close).result()
    assert holders.count(True) == 1
