"""What the study scripts share: the paper's printed values, its form of a rule, flags and output."""

import argparse
import csv
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import joblib

import volconv_gym as vc
from volconv_gym.baselines import Threshold

HERE = Path(__file__).parent
Printed = dict[str, Any]


def printed_table(number: int) -> list[Printed]:
    with (HERE / "paper" / f"table{number}.csv").open(newline="") as file:
        return [
            {key: float(cell) if cell else None for key, cell in row.items()} for row in csv.DictReader(file)
        ]


def table_rule(scenario: vc.Scenario, row: Printed) -> Threshold:
    """The rule that the tables were computed with: each limit is a ceiling too, and someone must be waiting."""
    limit, high_limit = row["limit"], row["high_limit"]
    return Threshold(scenario, limit, high_limit, row["workload"], limit, high_limit, only_if_waiting=True)


def rule_cells(row: Printed) -> list[str]:
    return ["" if row[key] is None else f"{row[key]:g}" for key in ("limit", "high_limit", "workload")]


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, ["--:"] * len(header), *rows))


def main(name: str, description: str | None, write_up: Callable[[float], str]) -> None:
    """Print ``write_up(scale)``, and save it if asked."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, help=f"also save the page, as in baselines/results/{name}.md")
    parser.add_argument("--overwrite", action="store_true", help="replace the file at --out")
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks any simulation, for a trial")
    parser.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler")
    flags = parser.parse_args()
    if flags.out and flags.out.exists() and not flags.overwrite:
        parser.error(f"{flags.out} already exists; add --overwrite")
    with ExitStack() as stack:
        if flags.cluster:
            from distributed import Client

            stack.enter_context(Client(flags.cluster))  # type: ignore[no-untyped-call]
            stack.enter_context(joblib.parallel_config(backend="dask"))
        page = f"{write_up(flags.scale)}\n\nWritten by `python baselines/{name}.py`.\n"
    print(page)
    if flags.out:
        save(flags.out, page)


def save(path: Path, text: str) -> None:
    """An interruption leaves the old file."""
    draft = path.with_name(f".{path.name}.tmp")
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
