"""The commands and their flags. The work is imported inside each, so that ``--help`` is quick."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volconv_gym._support import ConvergenceError, InputError, MissingExtraError, ResultWarning, __version__
from volconv_gym._support.progress import say
from volconv_gym.cli._flags import (
    PROBLEM_ARGUMENT,
    Algorithm,
    Allocation,
    AsJson,
    Cluster,
    Division,
    DoorFlag,
    Effort,
    Jobs,
    ListsBaselines,
    MethodFlag,
    OutFolder,
    Overrides,
    Overwrite,
    ProblemArgument,
    ScenarioArgument,
    Seed,
    Simulate,
    Statistics,
    Steps,
)

if TYPE_CHECKING:
    from volconv_gym.cli._output import Output

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def volconv(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Admit disaster volunteers well, and learn how far from optimal a policy is."""


@app.command(cls=ListsBaselines)
def compare(
    source: Annotated[str | None, PROBLEM_ARGUMENT] = None,
    policy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Add a policy: file.py:function, an SB3 .zip or an .npz. Loading a .py or a .zip executes "
            "code from it.",
        ),
    ] = None,
    vecnormalize: Statistics = None,
    factory: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Add the policy that file.py:function makes from the scenario."),
    ] = None,
    train: Annotated[
        list[Algorithm] | None, typer.Option(metavar="ppo|dqn", help="Train an agent, and add it.")
    ] = None,
    allocation: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Place the volunteers by file.py:function, which takes (queues, volunteers)."
        ),
    ] = None,
    baseline: Annotated[
        list[str] | None,
        typer.Option(
            "--baselines",
            metavar="NAMES",
            help="Show only these baselines, or 'none'. They are: {baselines}.",
        ),
    ] = None,
    skip: Annotated[
        list[str] | None, typer.Option(metavar="NAMES", help="Leave out these baselines.")
    ] = None,
    suite: Annotated[
        bool, typer.Option("--suite", help="Score on the benchmark's presets, in place of SCENARIO.")
    ] = False,
    shipped: Annotated[
        bool, typer.Option(help="Include the trained agents that come with the package.")
    ] = True,
    stochastic: Annotated[
        bool,
        typer.Option(
            "--stochastic",
            help="Score --policy by its action probabilities, and not by its likeliest action.",
        ),
    ] = False,
    overrides: Overrides = None,
    seed: Seed = 0,
    steps: Steps = None,
    simulate: Simulate = False,
    hours: Annotated[float | None, typer.Option(help="Length of a simulated run, warm-up included.")] = None,
    warmup: Annotated[float | None, typer.Option(help="Hours to discard from each run.")] = None,
    replications: Annotated[int | None, typer.Option(min=2, help="Simulated runs for each policy.")] = None,
    effort: Effort = 1.0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    out: OutFolder = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Score the baselines and your policies; save a table and a figure."""
    with _running(as_json, cluster) as outputs:
        from volconv_gym.cli._commands import run_compare
        from volconv_gym.cli._inputs import blaming, load_name, problem_from, trainers, user_policies

        if suite == (source is not None) or (suite and (overrides or allocation)):
            raise InputError(
                "give either a scenario, as in `volconv compare study1`, or --suite with no --set or --allocation"
            )
        if steps is not None and not train:
            raise InputError("--steps is the length of a training; add --train ppo")
        scenario = None if source is None else problem_from(source, overrides)
        own = user_policies(policy or [], vecnormalize or [], factory or [], stochastic)
        settings: dict[str, Any] = {
            "baselines": None if baseline is None else [name for name in _split(baseline) if name != "none"],
            "skip": _split(skip or []) + ([] if shipped else ["shipped"]),
            "deterministic": own.deterministic,
            "simulate": simulate,
            "hours": hours,
            "warmup": warmup,
            "replications": replications,
            "seed": seed,
            "effort": effort,
            "jobs": jobs,
        }
        if allocation is not None:
            settings["allocation"] = load_name(allocation)
        factories = own.factories | trainers([str(name) for name in train or []], seed, steps)
        with blaming([*(policy or []), *(factory or []), allocation or ""]):
            outputs.append(run_compare(scenario, own.policies, factories, out, overwrite, **settings))


def _split(lists: list[str]) -> list[str]:
    return [name.strip() for names in lists for name in names.split(",")]


@app.command()
def fit(
    volunteers: Annotated[
        str | None, typer.Option(metavar="FILE", help="The volunteers' sign-in sheet, as CSV or .xlsx.")
    ] = None,
    customers: Annotated[
        str | None, typer.Option(metavar="FILE", help="The log of customers, as CSV or .xlsx.")
    ] = None,
    base: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A TOML file with what the records cannot tell: staff, targets and costs."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=HEADING", help='Name a column, as in "in=Signed in", or ignore one, as in "task=".'
        ),
    ] = None,
    steady: Annotated[
        bool,
        typer.Option(
            "--steady", help="Estimate one arrival rate for the whole day, and not one for each hour."
        ),
    ] = False,
    partial_days: Annotated[
        bool,
        typer.Option(
            "--partial-days",
            help="Count each day only from its first arrival to its last, if only part of it was watched.",
        ),
    ] = False,
    whole_days: Annotated[
        bool,
        typer.Option(
            "--whole-days", help="Count every day in full, even one whose arrivals miss some hours."
        ),
    ] = False,
    dates: Annotated[str | None, typer.Option(metavar="dmy|mdy|ymd", help="How to read 03/04/25.")] = None,
    numbers: Annotated[
        str | None,
        typer.Option(
            metavar="clock|hours",
            help="Read the time 9.50 as 9:50 (clock), or as nine and a half hours (hours).",
        ),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(metavar="NAME", help="The files' encoding, such as cp1252.")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The centre's time zone, such as America/Chicago.")
    ] = None,
    blank_ends: Annotated[
        str,
        typer.Option(
            metavar="unknown|closing",
            help="Whether a blank end time is unknown, or means still there at closing.",
        ),
    ] = "unknown",
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADING=VALUE", help='Use only the rows with this value, as in "Site=North".'),
    ] = None,
    weekdays: Annotated[
        list[str] | None, typer.Option(metavar="DAYS", help="Use only these weekdays, as in Sat or Sun-Thu.")
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Use only the days from this date on, as in 2025-03-01."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The .toml file to save; by default, a new one in volconv-results.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Estimate a scenario from a centre's records, and check it against them."""
    with _running(as_json) as outputs:
        from volconv_gym.cli._fit import run_fit

        inputs = {"volunteers": volunteers, "customers": customers, "base": base}
        reading = {"dates": dates, "numbers": numbers, "encoding": encoding, "timezone": timezone}
        days = {
            "weekdays": weekdays or None,
            "since": since,
            "partial_days": partial_days,
            "whole_days": whole_days,
        }
        settings = {"steady": steady, "blank_ends": blank_ends, **inputs, **reading, **days}
        outputs.append(run_fit(column or [], only or [], out, overwrite, **settings))


@app.command()
def plan(
    source: ScenarioArgument,
    on_time: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE",
            help="The share of customers who should wait no longer than their target, as in 80%. Without it, "
            "the plan has the least cost.",
        ),
    ] = None,
    demand: Annotated[
        str | None,
        typer.Option(
            metavar="SHARE", help="Plan for this share of the scenario's demand, as in 70% or 120%."
        ),
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(
            "--date",
            metavar="DATE",
            help="The day that the plan is for, as in 2026-04-20. It heads the sheet.",
        ),
    ] = None,
    door: Annotated[
        DoorFlag,
        typer.Option(
            help="With clock, there is one limit for each hour. With crowd, it also depends on how many "
            "customers are here. auto uses crowd if that saves enough."
        ),
    ] = DoorFlag.auto,
    today: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="LIMIT", help="Compare the plan with the limit on volunteers that you use now."
        ),
    ] = None,
    overrides: Overrides = None,
    seed: Seed = 0,
    effort: Effort = 1.0,
    jobs: Jobs = None,
    out: Annotated[
        Path | None, typer.Option(help="The .html file to save; by default, a new one in volconv-results.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Find the limits for the door, and save them as a sheet to print."""
    with _running(as_json) as outputs:
        from volconv_gym.cli._inputs import scenario_from
        from volconv_gym.cli._plan import run_plan

        scenario = scenario_from(source, overrides)
        settings = {"door": door.value, "today": today, "seed": seed, "effort": effort, "jobs": jobs}
        outputs.append(run_plan(scenario, on_time, date, out, overwrite, demand=demand, **settings))


@app.command()
def solve(
    source: ProblemArgument,
    discount_rate: Annotated[
        float, typer.Option(help="The discount rate per hour; 0 gives the long-run average cost.")
    ] = 0.0,
    method: Annotated[
        MethodFlag, typer.Option(help="mpi is the paper's modified policy iteration.")
    ] = MethodFlag.auto,
    allocation: Annotated[
        Allocation,
        typer.Option(
            help="Whether volunteers fill the tasks by the scenario's priority, or in the best order."
        ),
    ] = Allocation.priority,
    overrides: Overrides = None,
    as_json: AsJson = False,
) -> None:
    """Find the optimal policy of an exact scenario or a model, or print the bracket on the optimum of study2."""
    with _running(as_json) as outputs:
        from volconv_gym.cli._commands import run_solve
        from volconv_gym.cli._inputs import problem_from

        outputs.append(
            run_solve(problem_from(source, overrides), discount_rate, method.value, allocation.value)
        )


@app.command(cls=ListsBaselines)
def tune(
    source: ScenarioArgument,
    family: Annotated[str, typer.Option(metavar="{families}", help="The kind of rule.")] = "single",
    overrides: Overrides = None,
    seed: Seed = 0,
    simulate: Simulate = False,
    effort: Effort = 1.0,
    jobs: Jobs = None,
    cluster: Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Find the best rule of a family."""
    with _running(as_json, cluster) as outputs:
        from volconv_gym.cli._commands import run_tune
        from volconv_gym.cli._inputs import scenario_from

        method = "simulate" if simulate else "auto"
        outputs.append(run_tune(scenario_from(source, overrides), family, method, seed, effort, jobs))


@app.command()
def train(
    source: ProblemArgument,
    algorithm: Annotated[
        Algorithm | None, typer.Option(help="The learner; by default ppo, or that of --resume.")
    ] = None,
    resume: Annotated[
        Path | None,
        typer.Option(
            metavar="ZIP",
            help="Resume the training of this agent, for --steps more steps. Loading it executes code from it.",
        ),
    ] = None,
    overrides: Overrides = None,
    seed: Seed = 0,
    steps: Steps = None,
    out: Annotated[
        Path | None, typer.Option(help="The file to save: an SB3 .zip, or an .npz that runs without torch.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Train an agent, save it and score it."""
    with _running(as_json) as outputs:
        from volconv_gym.cli._commands import run_train
        from volconv_gym.cli._inputs import problem_from

        name = None if algorithm is None else algorithm.value
        outputs.append(run_train(problem_from(source, overrides), name, resume, seed, steps, out, overwrite))


@app.command()
def suite(
    learner: Annotated[
        str,
        typer.Argument(
            metavar="FILE",
            help="file.py:function, which trains on a task of the benchmark and returns a policy.",
        ),
    ],
    steps: Annotated[
        int,
        typer.Option(min=1, help="The training steps of each run; an entry uses 10000, 100000 or 1000000."),
    ] = 100_000,
    seeds: Annotated[
        int, typer.Option(min=1, help="How many seeds to train with, counted from --first-seed.")
    ] = 5,
    first_seed: Annotated[
        int, typer.Option(min=0, help="The first seed. An entry uses the seeds 0 to 4, so tune on others.")
    ] = 0,
    presets: Annotated[
        list[str] | None,
        typer.Option(
            "--presets",
            "--preset",
            metavar="NAMES",
            help="The presets to train on, separated by commas; by default, all ten.",
        ),
    ] = None,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Score policies by their probabilities.")
    ] = False,
    division: Annotated[
        Division,
        typer.Option(help="A structured learner may also know the model's form, and read info and counts."),
    ] = Division.general,
    jobs: Annotated[
        int | None,
        typer.Option(min=1, help="How many runs to train at a time; by default, one for each core."),
    ] = None,
    cluster: Cluster = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder to save and resume in; by default, one in volconv-results."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Enter the benchmark: train on each preset, and get one score."""
    with _running(as_json, cluster) as outputs:
        from volconv_gym.cli._commands import run_suite
        from volconv_gym.cli._inputs import PortableFunction, blaming
        from volconv_gym.suite import PRESETS

        settings: dict[str, Any] = {
            "name": Path(learner).name,
            "steps": steps,
            "seeds": range(first_seed, first_seed + seeds),
            "presets": _split(presets) if presets else PRESETS,
            "deterministic": not stochastic,
            "division": division.value,
        }
        learn = PortableFunction(learner)
        with blaming([learner]):
            outputs.append(run_suite(learn, out, jobs or -1, **settings))


@app.command()
def new_sites(
    policies: Annotated[
        list[str],
        typer.Argument(
            metavar="POLICY...",
            help="file.py:function, an SB3 .zip or an .npz; loading a .py or a .zip executes code from it. "
            "Or name one of ours: admit-all, fixed-limit, square-root, estimate-then-solve, ppo, "
            "regret.",
        ),
    ],
    sites: Annotated[
        str,
        typer.Option(metavar="NUMBER|FOLDER", help="How many sites, or a folder of your own scenario files."),
    ] = "500",
    shift: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Score outside the training ranges: short_stays, impatient_customers or many_volunteers.",
        ),
    ] = None,
    no_totals: Annotated[
        bool, typer.Option("--no-totals", help="Show a policy only what happened since its last decision.")
    ] = False,
    seed: Annotated[
        int | None,
        typer.Option(min=0, help="Draw a fresh set of sites with this seed, in place of the test sites."),
    ] = None,
    vecnormalize: Statistics = None,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Let your policies draw their actions.")
    ] = False,
    jobs: Jobs = None,
    out: OutFolder = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Score policies at sites that they have never seen; save a table and a figure."""
    with _running(as_json) as outputs:
        from volconv_gym.cli._new_sites import run_new_sites

        settings = {"seed": seed, "shift": shift, "totals": not no_totals, "jobs": jobs}
        outputs.append(
            run_new_sites(policies, vecnormalize or [], stochastic, sites, out, overwrite, **settings)
        )


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A preset to print as a file.")] = None,
    keys: Annotated[
        bool, typer.Option("--keys", help="Explain every key that a scenario file may have.")
    ] = False,
) -> None:
    """List the presets, or print one as a commented file to edit."""
    with _running(as_json=False):
        from volconv_gym.cli._presets import describe_keys, describe_presets, preset_file

        if name is not None:
            text = preset_file(name, all_keys=keys)
        else:
            text = describe_keys() if keys else describe_presets()
    print(text)


@contextmanager
def _running(as_json: bool, cluster: str | None = None) -> Iterator[list["Output"]]:
    """Print what the block appends, and turn a user's mistake into a message and exit code 2."""
    outputs: list[Output] = []
    try:
        # Whatever a user's policy prints must not end up among the results.
        with redirect_stdout(sys.stderr), ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # they are shown as notes, with the results
            if cluster is not None:
                from volconv_gym._support.parallel import on_cluster

                stack.enter_context(on_cluster(cluster))
            yield outputs
    except (InputError, MissingExtraError, OSError, ConvergenceError) as failure:
        say("\n".join([f"Error: {failure}", *getattr(failure, "__notes__", ())]))
        raise typer.Exit(1 if isinstance(failure, ConvergenceError) else 2) from None
    except MemoryError:
        say("Error: the computer ran out of memory. Lower the caps, or the number of replications.")
        raise typer.Exit(2) from None
    for output in outputs:
        if as_json:
            print(json.dumps(output.data, indent=2, allow_nan=False))
        else:
            from volconv_gym._display import show

            show(output.parts)
        if output.failure:
            say(f"Error: {output.failure}")
            raise typer.Exit(2)
        if output.exit_code:
            raise typer.Exit(output.exit_code)
