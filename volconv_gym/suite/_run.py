"""Run a learner on the suite, and resume where an earlier call stopped."""

import json
import re
import time
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from volconv_gym._support import InputError, PathLike, ResultWarning, check_choice, warn, whole_number
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym._support.parallel import job_count, run_jobs
from volconv_gym._support.progress import tracked
from volconv_gym.comparison import document
from volconv_gym.evaluation import PolicyError, PolicyLike
from volconv_gym.suite._fingerprint import fingerprint
from volconv_gym.suite._protocol import PRESETS, SEEDS, VERSION, reference, score_policy
from volconv_gym.suite._results import FILES, Results, Run, read_document
from volconv_gym.suite._task import Task

Learn = Callable[[Task], PolicyLike]
_RUN_KIND = "benchmark-run"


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
) -> Results:
    """Train once for each preset and seed, and score the final policies. ``volconv suite`` is this call.

    An exception from ``learn`` stops everything, and the runs that were finished stay in ``out``.

    Args:
        learn: From a ``Task`` to a policy, which is whatever ``evaluate`` or ``simulate`` takes.
        steps: The budget of each run.
        seeds: An entry uses ``SEEDS``. Tune on others.
        presets: An entry uses all of ``PRESETS``.
        out: A folder for each run as it finishes, and at last for the results. A second call resumes there, and
            may add seeds or presets. It is refused if the name, the steps or ``deterministic`` differ.
        name: The learner's label; by default the function's name, with any arguments of a ``partial``.
        deterministic: As in ``evaluate``.
        jobs: How many runs at a time, each in a process of its own; −1 is one for each core, or for each worker
            inside ``joblib.parallel_config(backend="dask")``.
        progress: As in ``simulate``.
    """
    if not callable(learn):
        raise InputError(f"learn must be a function from a task to a policy; got {type(learn).__name__}")
    steps = whole_number("steps", steps, 1)
    seeds = _distinct("seeds", seeds, "range(5)", lambda seed: whole_number("seeds", seed))
    presets = _distinct(
        "presets", [presets] if isinstance(presets, str) else presets, '["study1"]', _known_preset
    )
    settings = {
        "name": name or _name_of(learn),
        "steps": steps,
        "deterministic": bool(deterministic),
        "suite_version": VERSION,
    }
    folder = _Folder(out, settings, fingerprint(learn))
    keys = [(preset, seed) for preset in presets for seed in seeds]
    alone = job_count(jobs) == 1
    work = [
        partial(_perform, learn, *key, steps, deterministic, alone, progress)
        for key in keys
        if key not in folder.runs
    ]
    with tracked(f"Suite, {settings['name']}", len(keys), "runs", progress) as advance:
        advance(done := len(keys) - len(work))
        for finished in run_jobs(work, jobs, prefer="processes", in_order=False):
            folder.keep(finished)
            advance(done := done + 1)
    runs = tuple(folder.runs[key] for key in keys)
    results = Results(str(settings["name"]), steps, presets, seeds, runs, folder.notes(keys))
    if out is not None:
        # They only sum up the runs, which all stay in the folder.
        results.save(out, overwrite=True)
    noted = sum(bool(one.notes) for one in runs)
    warn(
        [
            *results.notes,
            *[f"{noted} of {len(runs)} runs may mislead; see the notes in results.runs."] * bool(noted),
        ]
    )
    return results


def _perform(
    learn: Learn, preset: str, seed: int, steps: int, deterministic: bool, alone: bool, progress: bool | None
) -> Run:
    task, best, show = (
        Task(preset, seed, steps),
        reference(preset),
        None if alone and progress is not False else False,
    )
    budget, started = task._budget, time.perf_counter()
    try:
        with tracked(f"Learning {preset}, seed {seed}", steps, "steps", show) as budget.advance:
            policy = learn(task)
        seconds = round(time.perf_counter() - started, 2)
        if policy is None:
            raise PolicyError("learn returned None; it must return the policy")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # they are kept as notes
            report = score_policy(
                policy, preset, deterministic=deterministic, jobs=None if alone else 1, progress=show
            )
    except Exception as failure:
        failure.add_note(f"In the suite's run on {preset} with seed {seed}.")
        raise
    regret, curve = (budget.regret, tuple(budget.curve)) if task._has_regret else (None, ())
    measures = report.cost, report.stderr.cost, best.gap(report.cost), best.score(report.cost)
    return Run(preset, seed, *measures, budget.used, seconds, regret, curve, report.notes)


class _Folder:
    """The finished runs: in memory and, if there is a place, in a file each."""

    def __init__(self, place: PathLike | None, settings: dict[str, Any], code: str) -> None:
        self._place = None if place is None else Path(place)
        self._settings, self._code = settings, code
        self._is_older: set[tuple[str, int]] = set()
        self.runs: dict[tuple[str, int], Run] = {}
        if self._place is not None:
            for path in sorted(self._place.glob("runs/*.json")):
                self._read(path)
            if not self.runs and any((self._place / name).exists() for name in FILES):
                raise FileExistsError(
                    f"{self._place} holds results, but no runs to resume. Choose another folder."
                )
            check_destination([self._place / name for name in FILES], overwrite=True)

    def _read(self, path: Path) -> None:
        data = read_document(path, _RUN_KIND)
        for key, value in self._settings.items():
            if data[key] != value:
                raise InputError(
                    f"{self._place} holds runs with {key}={data[key]!r}, which do not mix with {key}={value!r}. "
                    "Choose another folder."
                )
        found = Run.from_dict(data["run"])
        self.runs[found.preset, found.seed] = found
        if data["code"] != self._code:
            self._is_older.add((found.preset, found.seed))

    def keep(self, finished: Run) -> None:
        self.runs[finished.preset, finished.seed] = finished
        if self._place is not None:
            data = document(_RUN_KIND, **self._settings, code=self._code, run=finished.to_dict())
            write_atomically(
                self._place / "runs" / f"{finished.preset}-{finished.seed}.json", json.dumps(data) + "\n"
            )

    def notes(self, keys: list[tuple[str, int]]) -> tuple[str, ...]:
        """Mending a bug must not cost the finished runs, so an edit of ``learn`` is noted and not refused."""
        older = len(self._is_older.intersection(keys))
        note = (
            f"{older} of {len(keys)} runs were made before learn was edited, or its settings changed. "
            "If that matters, use a new folder."
        )
        return (note,) if older else ()


def _distinct(argument: str, values: Any, example: str, check: Callable[[Any], Any]) -> tuple[Any, ...]:
    checked = tuple(map(check, values)) if isinstance(values, Iterable) else ()
    if not checked or len(set(checked)) < len(checked):
        raise InputError(f"{argument} must list one or more, each once, as in {example}; got {values!r}")
    return checked


def _known_preset(preset: str) -> str:
    check_choice("presets", preset, PRESETS)
    return preset


def _name_of(learn: Any) -> str:
    if not isinstance(learn, partial):
        return str(getattr(learn, "__name__", type(learn).__name__))
    arguments = [*map(repr, learn.args), *(f"{key}={value!r}" for key, value in learn.keywords.items())]
    return re.sub(r" at 0x\w+", "", f"{_name_of(learn.func)}({', '.join(arguments)})")
