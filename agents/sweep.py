"""Run a list of trainings, resuming where an earlier sweep stopped, and write the results."""

import argparse
import json
import shlex
import sys
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import runs
from report import curves_png, summary_markdown
from runs import RECIPE, Run, perform, score
from volconv_gym.cli._results import document

import volconv_gym as vc
from volconv_gym import baselines
from volconv_gym._support import InputError
from volconv_gym._support.files import refuse_overwrite, write_atomically
from volconv_gym._support.parallel import on_cluster, run_jobs
from volconv_gym.baselines._network import shipped_path
from volconv_gym.baselines._tune import tune_families

HERE = Path(__file__).parent
SHIPPED_SCENARIOS = ("study1", "study2", "surge")


def main(plan: list[Run], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--scenario", action="append", choices=sorted({run.scenario for run in plan}))
    parser.add_argument("--seeds", type=int, default=5, help="at most this many seeds")
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks steps and simulations, for a trial")
    parser.add_argument("--jobs", type=int, help="cores to use; all by default")
    parser.add_argument("--cluster", metavar="ADDRESS", help="run on this Dask scheduler")
    parser.add_argument("--runs", type=Path, default=HERE / "runs", help="keeps finished runs, for resuming")
    parser.add_argument("--out", type=Path, default=HERE / "results")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in --out")
    parser.add_argument("--ship", action="store_true", help="make seed 0 the package's pretrained agent")
    flags = parser.parse_args()
    chosen = [
        run for run in plan if run.seed < flags.seeds and run.scenario in (flags.scenario or [run.scenario])
    ]
    if not chosen or not flags.scale > 0:
        parser.error("--seeds and --scale must be above 0")
    try:
        with on_cluster(flags.cluster):
            sweep([run._replace(scale=flags.scale) for run in chosen], flags)
    except (InputError, FileExistsError) as mistake:
        parser.error(str(mistake))


def sweep(plan: list[Run], flags: argparse.Namespace) -> None:
    algorithm = plan[0].algorithm
    outputs = [flags.out / f"{algorithm}{suffix}" for suffix in (".json", ".md", ".png")]
    for path in outputs:
        refuse_overwrite(path, flags.overwrite)
    finish_runs(plan, flags.runs, flags.jobs)
    records = [json.loads((flags.runs / f"{run.file_stem}.json").read_text())["run"] for run in plan]
    scenarios = dict.fromkeys(run.scenario for run in plan)
    references = {name: baseline_costs(name, flags.scale, flags.jobs) for name in scenarios}
    summary = summary_markdown(records, references)
    data = json.dumps(document("sweep", runs=records, baselines=references)) + "\n"
    contents: list[str | bytes] = [data, summary, curves_png(records, references)]
    for path, content in zip(outputs, contents, strict=True):
        write_atomically(path, content)
    print(summary)
    for run in plan:
        if flags.ship and (run.seed, run.variant) == (0, RECIPE) and run.scenario in SHIPPED_SCENARIOS:
            agent = baselines.load_agent(flags.runs / f"{run.file_stem}.npz")
            agent.metadata["command"] = _command()
            agent.save(shipped_path(algorithm, run.scenario), overwrite=True)


def _command() -> str:
    return shlex.join(["python", f"agents/{Path(sys.argv[0]).name}", *sys.argv[1:]])


def finish_runs(plan: list[Run], folder: Path, jobs: int | None) -> None:
    left = [run for run in plan if not (folder / f"{run.file_stem}.json").exists()]
    print(f"{len(plan) - len(left)} of {len(plan)} runs are already done", file=sys.stderr)
    cloudpickle.register_pickle_by_value(runs)  # a cluster's workers have the package, but not this folder
    work = [partial(perform, run) for run in left]
    for run, record, agent in run_jobs(work, jobs, prefer="processes", in_order=False):
        agent.metadata["command"] = _command()
        agent.save(folder / f"{run.file_stem}.npz", overwrite=True)
        # Written last: it marks the run as finished.
        write_atomically(folder / f"{run.file_stem}.json", json.dumps(document("run", run=record)))
        print(f"{run.scenario}, {run.variant}, seed {run.seed}: cost {record['cost']:.5f}", file=sys.stderr)


def baseline_costs(name: str, scale: float, jobs: int | None) -> dict[str, dict[str, Any]]:
    scenario = vc.load_scenario(name)
    tuned = tune_families(scenario, 1 if scenario.is_exact else 3, effort=scale, jobs=jobs)
    policies: dict[str, Any] = {"best single threshold": tuned["single"]}
    if scenario.is_exact:
        costs = {"optimal": {"cost": baselines.solve(scenario).cost, "stderr": 0.0}}
    else:
        costs = {}
        policies["best tuned rule"] = tuned["batch"]
        policies["paper's best rule"] = baselines.Threshold(
            scenario, 15, 19, 4.5, 15, 19, only_if_waiting=True
        )
        policies["study1's optimum"] = baselines.solve("study1").policy
    for label, policy in policies.items():
        report = score(policy, scenario, scale)
        costs[label] = {"cost": report.cost, "stderr": report.stderr.cost}
    return costs
