"""Run work in a new process: on the copy of the package that this process imports, or on the last release."""

import inspect
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import volconv_gym as vc

HERE = Path(__file__).resolve().parent
CHECKOUT = Path(inspect.getfile(vc)).resolve().parents[1]
RELEASE = "bbcd48f"
# Code that sets `peak` to its process's peak memory in bytes. On Linux, ru_maxrss would include the parent's.
PEAK = """
if sys.platform == "linux":
    peak = 1024 * int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
"""
_SOLVE = f"""
import json, resource, sys, time, volconv_gym as vc
preset, overrides, warm_up = json.loads(sys.argv[1])
vc.baselines.solve(vc.load_scenario(preset, warm_up))
scenario, times = vc.load_scenario(preset, overrides), []
while sum(times) < 0.5:  # one short solve would mostly time the machine
    start = time.perf_counter()
    cost = vc.baselines.solve(scenario).cost
    times.append(time.perf_counter() - start)
{PEAK}
print(json.dumps([cost, min(times), peak / 1e9]))
"""


class Solved(NamedTuple):
    cost: float
    seconds: float
    gigabytes: float


@cache
def release() -> Path:
    """A checkout of the last release, from git's history. It stays in ``build``, and so does its compiled code."""
    folder = HERE.parent / "build" / f"release-{RELEASE}"
    if not (folder / "volconv_gym").exists():
        folder.mkdir(parents=True, exist_ok=True)
        command = ["git", "archive", RELEASE, "volconv_gym"]
        archive = subprocess.run(command, cwd=HERE.parent, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x"], cwd=folder, check=True, input=archive)
    return folder


def python(*arguments: str, checkout: Path = CHECKOUT, **variables: str) -> str:
    """It runs in an empty folder, so that no checkout in the current one is imported by mistake."""
    path = os.pathsep.join(filter(None, [str(checkout), os.environ.get("PYTHONPATH")]))
    environment = os.environ | variables | {"PYTHONPATH": path}
    with TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def solved(
    preset: str, overrides: dict[str, Any], warm_up: dict[str, Any], checkout: Path = CHECKOUT
) -> Solved:
    """The quickest solve in half a second, after one that loads the compiled code; and the process's peak memory."""
    return Solved(
        *json.loads(python("-c", _SOLVE, json.dumps([preset, overrides, warm_up]), checkout=checkout))
    )
