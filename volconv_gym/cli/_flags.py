"""The kinds of flag that the commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, cast

import typer
from typer.core import TyperCommand


class Algorithm(StrEnum):
    ppo = "ppo"
    dqn = "dqn"


class ListsBaselines(TyperCommand):
    """Fills the baselines into the help only when it is shown, since their table is slow to import."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from volconv_gym.baselines import BASELINES, FAMILIES

        for flag in cast(list[Any], self.params):
            flag.help = flag.help and flag.help.replace("{baselines}", ", ".join(BASELINES))
            flag.metavar = flag.metavar and flag.metavar.replace("{families}", "|".join(FAMILIES))
        super().format_help(ctx, formatter)


class Division(StrEnum):
    general = "general"
    structured = "structured"


class DoorFlag(StrEnum):
    auto = "auto"
    clock = "clock"
    crowd = "crowd"


class MethodFlag(StrEnum):
    auto = "auto"
    mpi = "mpi"


class Allocation(StrEnum):
    priority = "priority"
    optimal = "optimal"


ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A preset's name or a TOML file.", show_default=False)
]
PROBLEM_ARGUMENT = typer.Argument(
    metavar="SCENARIO", help="A preset's name, a TOML file, or a model's JSON file.", show_default=False
)
ProblemArgument = Annotated[str, PROBLEM_ARGUMENT]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a field, as in tasks.quick.arrival_rate=12."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on stdout.")]
Seed = Annotated[
    int, typer.Option(min=0, max=2**32 - 1, help="The random seed for training, tuning and simulation.")
]
Steps = Annotated[
    int | None, typer.Option(min=1, help="The number of training steps; by default, that of our recipe.")
]
Simulate = Annotated[bool, typer.Option("--simulate", help="Simulate even if the scenario is exact.")]
Effort = Annotated[
    float, typer.Option(help="Multiplies the number of simulated runs: above 1 is slower and more precise.")
]
Jobs = Annotated[int | None, typer.Option(min=1, help="Cores to use; all by default.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results at --out.")]


Statistics = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE",
        help="Saved VecNormalize statistics (.pkl), once for each .zip and in the same order. Loading them "
        "executes code from the file.",
    ),
]
OutFolder = Annotated[
    Path | None, typer.Option(help="The folder to save in; by default, a new one in volconv-results.")
]
