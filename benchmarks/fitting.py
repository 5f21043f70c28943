"""The time and memory of ``fit`` on a million rows of CSV, beside a quarter as many."""

import json
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from processes import PEAK, python
from timing import Line, at_most, require_agreement, verdict

# A day of the pantry has about 467 rows.
_DAYS = 2_160
_WRITE = """
import sys, volconv_gym as vc
tables = vc.records(vc.baselines.admit_all("pantry"), "pantry", days=int(sys.argv[1]))
for table, path in zip(tables, sys.argv[2:]):
    table.to_csv(path, index=False)
print(sum(map(len, tables)))
"""
_FIT = f"""
import json, resource, sys, time, volconv_gym as vc
fit = vc.fit
fit(*vc.records(vc.baselines.admit_all("pantry"), "pantry", days=3), base="pantry")  # loads the compiled code
check, in_check = fit.__globals__["check_waits"], []

def timed_check(*arguments):
    start = time.perf_counter()
    result = check(*arguments)
    in_check.append(time.perf_counter() - start)
    return result

fit.__globals__["check_waits"] = timed_check
start = time.perf_counter()
fitted = fit(*sys.argv[1:], base="pantry")
seconds, stay = time.perf_counter() - start, fitted.estimates["volunteers.stay.mean"]
assert fitted.agrees
{PEAK}
print(json.dumps([seconds - sum(in_check), sum(in_check), peak / 1e9, stay.value, stay.stderr]))
"""


def fitted(days: int) -> tuple[int, float, float, float]:
    """The rows, the seconds apart from the check and in it, and the peak gigabytes of the fit's own process."""
    with TemporaryDirectory() as folder:
        paths = [str(Path(folder) / name) for name in ("sheet.csv", "log.csv")]
        rows = int(python("-c", _WRITE, str(days), *paths))
        seconds, in_check, gigabytes, stay, error = json.loads(python("-c", _FIT, *paths))
    require_agreement("the mean stay", stay, 3, 4 * error)
    return rows, seconds, in_check, gigabytes


def measure(rounds: int) -> Iterator[Line]:
    """Each runs once, however many rounds are asked for."""
    (fewer, quicker, _, _), (rows, seconds, in_check, gigabytes) = fitted(_DAYS // 4), fitted(_DAYS)
    yield Line(
        f"`fit`, {rows:,} rows of CSV", f"{seconds:.1f} s", target="≤ 15 s", met=verdict(seconds <= 15)
    )
    yield Line("and its check", f"{in_check:.1f} s", target="≤ 10 s", met=verdict(in_check <= 10))
    yield Line("its peak memory", f"{gigabytes:.2f} GB", target="≤ 1 GB", met=verdict(gigabytes <= 1))
    times = f"{1e6 * seconds / rows:.1f} µs", f"{fewer:,} rows, {1e6 * quicker / fewer:.1f} µs"
    yield Line("its time for a row", *times, *at_most(seconds / rows / (quicker / fewer), 1.5))
