"""Run work in a new process, on the same copy of the package that this process imports."""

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
_SOLVE = """
import inspect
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
    """One solve, after a small one that loads the compiled code; and the process's peak memory."""
    return Solved(*json.loads(python("-c", _SOLVE, json.dumps([preset, overrides, warm_up]))))
