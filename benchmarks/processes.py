"""Run work in a new process: with this checkout, or with the first release, taken from git."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from timing import seconds

HERE = Path(__file__).resolve().parent
RELEASE = "ca88fc0"
_SOLVE = """
import json, resource, sys, time, volconv_gym as vc
preset, overrides, warm_up = json.loads(sys.argv[1])
vc.baselines.solve(vc.load_scenario(preset, warm_up))
start = time.perf_counter()
cost = vc.baselines.solve(vc.load_scenario(preset, overrides)).cost
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([cost, time.perf_counter() - start, peak / 1e9]))
"""


class Solved(NamedTuple):
    cost: float
    seconds: float
    gigabytes: float


def release_folder() -> Path:
    """The release's package, kept between runs so that its compiled code is too."""
    folder = HERE.parent / "build" / RELEASE
    if not folder.exists():
        archive = subprocess.check_output(["git", "archive", RELEASE, "volconv_gym"], cwd=HERE.parent)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def python(*arguments: str, released: bool = False) -> str:
    environment = os.environ | {"PYTHONPATH": str(release_folder() if released else HERE.parent)}
    with TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def solved(preset: str, overrides: dict[str, Any], warm_up: dict[str, Any], released: bool = False) -> Solved:
    """One solve, after a small one that loads the compiled code; and the process's peak memory."""
    return Solved(
        *json.loads(python("-c", _SOLVE, json.dumps([preset, overrides, warm_up]), released=released))
    )


def compared(*arguments: str, released: bool = False) -> float:
    """The seconds that the whole of ``volconv compare`` takes."""
    return seconds(lambda: python("-m", "volconv_gym", "compare", "--json", *arguments, released=released))
