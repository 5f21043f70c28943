"""Print the benchmark table of docs/background/performance.md. Run it on an otherwise idle machine.

To measure another checkout with these scripts, name it in PYTHONPATH.
"""

import argparse
import sys
from importlib import import_module

from processes import CHECKOUT

GROUPS = (
    "simulation",
    "stepping",
    "solving",
    "tables",
    "released",
    "startup",
    "scaling",
    "waits",
    "planning",
    "fitting",
    "scoring",
    "trade_offs",
)
FIELDS = ("what", "ours", "peer", "ratio", "target", "met")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", action="append", choices=(*GROUPS, "largest"), help="largest runs only if named"
    )
    parser.add_argument("--rounds", type=int, default=7)
    flags = parser.parse_args()
    print(f"Measuring the package in {CHECKOUT}", file=sys.stderr)
    print(f"| {' | '.join(FIELDS)} |\n|---|--:|---|--:|--:|---|")
    missed = []
    for group in flags.only or GROUPS:
        for line in import_module(group).measure(flags.rounds):
            print(f"| {' | '.join(line)} |", flush=True)
            if line.met == "NO":
                missed.append(line.what)
    if missed:
        raise SystemExit(f"Targets missed: {'; '.join(missed)}")
