"""Measure the package's speed beside its peers. Run it on an otherwise idle machine.

To measure another checkout with these scripts, name it in PYTHONPATH.
"""

import argparse
import sys
from importlib import import_module

import pages
from processes import CHECKOUT
from timing import Line

GROUPS = (
    "simulation",
    "stepping",
    "solving",
    "tables",
    "storm",
    "startup",
    "scaling",
    "waits",
    "planning",
    "fitting",
    "scoring",
    "trade_offs",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    scope = parser.add_mutually_exclusive_group()
    scope.add_argument(
        "--only", action="append", choices=(*GROUPS, "largest"), help="largest runs only if named"
    )
    scope.add_argument("--overwrite", action="store_true", help="put this run's figures into the manual")
    parser.add_argument("--rounds", type=int, default=7)
    flags = parser.parse_args()
    print(f"Measuring the package in {CHECKOUT}", file=sys.stderr)
    print(pages.HEADER)
    measured: dict[str, list[Line]] = {group: [] for group in flags.only or GROUPS}
    for group, lines in measured.items():
        for line in import_module(group).measure(flags.rounds):
            print(pages.row(line), flush=True)
            lines.append(line)
    if flags.overwrite:
        pages.save(measured)
    if missed := [line.what for lines in measured.values() for line in lines if line.met == "NO"]:
        raise SystemExit(f"Targets missed: {'; '.join(missed)}")
