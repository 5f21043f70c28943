"""Run work in a new process, on the copy of the package that this process imports."""

import inspect
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import volconv_gym as vc

HERE = Path(__file__).resolve().parent
CHECKOUT = Path(inspect.getfile(vc)).resolve().parents[1]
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


def python(*arguments: str, **variables: str) -> str:
    """It runs in an empty folder, so that no checkout in the current one is imported by mistake."""
    path = os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | variables | {"PYTHONPATH": path}
    with TemporaryDirectory() as folder:
        done = subprocess.run(
            [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def solved(preset: str, overrides: dict[str, Any], warm_up: dict[str, Any]) -> Solved:
    """The quickest solve in half a second, after one that loads the compiled code; and the process's peak memory."""
    return Solved(*json.loads(python("-c", _SOLVE, json.dumps([preset, overrides, warm_up]))))
