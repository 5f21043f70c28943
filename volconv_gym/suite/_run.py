"""Run a learner on the suite, and resume where an earlier call stopped."""

import threading
import time
import warnings
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from itertools import product
from math import inf, nan
from pathlib import Path
from typing import Any

from volconv_gym._display import document
from volconv_gym._support import (
    InputError,
    PathLike,
    ResultWarning,
    check_choice,
    user_path,
    warn,
    whole_number,
)
from volconv_gym._support.files import claimed
from volconv_gym._support.parallel import job_count, run_jobs
from volconv_gym._support.progress import tracked
from volconv_gym.evaluation import DivergedError, PolicyError, PolicyLike
from volconv_gym.suite._folder import FinishedRun, Key, RunFolder, RunSettings, timestamp
from volconv_gym.suite._protocol import DIVISIONS, PRESETS, SEEDS, reference, score_policy
from volconv_gym.suite._provenance import Provenance, loaded_versions, name_of
from volconv_gym.suite._results import FILES, Results, Run
from volconv_gym.suite._task import Task

Learn = Callable[[Task], PolicyLike]
# Learners seed the process's global generators, so two on threads would disturb each other.
_ONE_RUN_AT_A_TIME = threading.RLock()


def run(
    learn: Learn,
    steps: int = 100_000,
    seeds: Iterable[int] = SEEDS,
    presets: Iterable[str] = PRESETS,
    out: PathLike | None = None,
    *,
    name: str | None = None,
    deterministic: bool = True,
    jobs: int = 1,
    progress: bool | None = None,
    division: str = "general",
) -> Results:
    """Train once for each preset and seed, and score the final policies. ``volconv suite`` is this call.

    An exception from ``learn`` stops everything, and the runs that were finished stay in ``out``. A model that
    has diverged scores 0, with a note.

    Args:
        learn: A function from a ``Task`` to a policy. A policy is whatever ``evaluate`` or ``simulate`` takes.
        steps: The budget of each run.
        seeds: The seeds to train with. An entry uses ``SEEDS``, so tune on others.
        presets: The presets to train on. An entry uses all of ``PRESETS``.
        out: A folder in which each run is saved as it finishes, and at the end the results of all its runs. A second
            call resumes there, and may add seeds or presets. That call is refused while another call is using the
            folder, if the learner has changed, or if the name, the steps, ``deterministic`` or the division differ.
        name: The learner's label; by default the function's name, with any arguments of a ``partial``.
        deterministic: As in ``evaluate``.
        jobs: How many runs at a time, each in a process of its own; −1 is one for each core, or for each worker
            inside ``joblib.parallel_config(backend="dask")``.
        progress: As in ``simulate``.
        division: What the learner reads: ``"general"`` is observations and rewards alone; ``"structured"`` adds
            the model's form, ``info`` and ``counts``.
    """
    if not callable(learn):
        raise InputError(f"learn must be a function from a task to a policy; got {type(learn).__name__}")
    steps = whole_number("steps", steps, 1)
    seeds = _distinct("seeds", seeds, "range(5)", lambda seed: whole_number("seeds", seed))
    presets = _distinct(
        "presets", [presets] if isinstance(presets, str) else presets, '["study1"]', _known_preset
    )
    check_choice("division", division, DIVISIONS)
    settings = RunSettings(name or name_of(learn), steps, bool(deterministic), division)
    keys, place = list(product(presets, seeds)), None if out is None else user_path(out)
    provenance = Provenance(learn)
    perform = partial(_perform, learn, provenance, settings, job_count(jobs) == 1, progress)
    with nullcontext() if place is None else claimed(place / FILES[0]):
        folder = RunFolder(place, settings, provenance)
        work = [partial(perform, key) for key in keys if key not in folder.finished]
        with tracked(f"Suite, {settings.name}", len(keys), "runs", progress) as advance:
            advance(done := len(keys) - len(work))
            for finished in run_jobs(work, jobs, prefer="processes", in_order=False):
                folder.keep(finished)
                advance(done := done + 1)
        folder.save_results(keys)
    results = folder.results(keys)
    warn(results.notes)
    if noted := sum(bool(one.notes) for one in results.runs):
        warn(
            [
                f"{noted} of {len(keys)} runs may mislead, and have a warning that says why. print(results) "
                "shows the first, and results.runs has them all."
            ]
        )
    return results


def can_resume(
    place: Path, learn: Learn, seeds: Iterable[int], presets: Iterable[str], **settings: Any
) -> bool:
    """Whether a folder is empty, or holds only a stopped call of ``run`` with these arguments."""
    if not all(path.name == "runs" for path in place.glob("[!.]*")):
        return False
    try:
        folder = RunFolder(place, RunSettings(**settings), Provenance(learn))
    except InputError:
        return False
    return set(folder.finished) <= set(product(presets, seeds))


def _perform(
    learn: Learn,
    provenance: Provenance,
    settings: RunSettings,
    is_only_job: bool,
    progress: bool | None,
    key: Key,
) -> FinishedRun:
    task, best = Task(*key, settings.steps), reference(key[0])
    budget, seconds = task._budget, None
    # Several jobs would draw their progress over each other.
    show = None if is_only_job and progress is not False else False
    with _ONE_RUN_AT_A_TIME:
        started = time.perf_counter()
        try:
            label = f"Learning {task.preset}, seed {task.seed}"
            with tracked(label, task.steps, "steps", show) as budget.advance:
                policy = learn(task)
            seconds = time.perf_counter() - started
            cost, stderr, notes = _score(policy, task.preset, settings.deterministic, is_only_job, show)
        except Exception as failure:
            if not _has_diverged(failure):
                failure.add_note(f"In the suite's run on {task.preset} with seed {task.seed}.")
                raise
            cost, stderr, notes = inf, nan, [f"The run scores 0, because {DivergedError()}."]
    if budget.showed_counts and settings.division == "general":
        notes.append('learn read the env\'s counts, so it belongs in division="structured" (--division).')
    seconds = round(time.perf_counter() - started if seconds is None else seconds, 2)
    regret, curve = (budget.regret, tuple(budget.curve)) if task._has_regret else (None, ())
    measures = cost, stderr, best.gap(cost), best.score(cost), budget.used, seconds, regret, curve
    run = Run(
        task.preset,
        task.seed,
        *measures,
        tuple(notes),
        envs=tuple(task._calls),
        finished=timestamp(time.time()),
    )
    return FinishedRun(
        run, provenance.source, provenance.checksums(), loaded_versions() | document("")["versions"]
    )


def _score(
    policy: Any, preset: str, deterministic: bool, is_only_job: bool, show: bool | None
) -> tuple[float, float, list[str]]:
    if policy is None:
        raise PolicyError("learn returned None; it must return the policy")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)  # they are kept as notes
        report = score_policy(
            policy, preset, deterministic=deterministic, jobs=None if is_only_job else 1, progress=show
        )
    return report.cost, report.stderr.cost, list(report.notes)


def _has_diverged(failure: Exception) -> bool:
    """Whether a model diverged: found by our scorer, or by torch when PPO makes a distribution from NaN."""
    if isinstance(failure, DivergedError):
        return True
    # torch raises a plain ValueError for this, so only its text can tell. A test holds that text to torch's.
    return "but found invalid values" in str(failure) and "nan" in str(failure)


def _distinct(argument: str, values: Any, example: str, check: Callable[[Any], Any]) -> tuple[Any, ...]:
    checked = tuple(map(check, values)) if isinstance(values, Iterable) else ()
    if not checked or len(set(checked)) < len(checked):
        raise InputError(
            f"{argument} must list one or more values, each once, as in {example}; got {values!r}"
        )
    return checked


def _known_preset(preset: str) -> str:
    check_choice("presets", preset, PRESETS)
    return preset
