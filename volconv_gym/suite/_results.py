"""The results of one learner at one budget, and their files."""

import json
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from volconv_gym._display import FORMAT_VERSION, Grid, Part, Saved, document, finite
from volconv_gym._support import Array, InputError, PathLike, user_path
from volconv_gym.suite._protocol import BUDGETS, PRESETS, SEEDS, VERSION, reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

KIND, FILES = "benchmark", Saved.FILES
_PUBLISHED = Path(__file__).with_name("published")
_CSV_COLUMNS = (
    "preset",
    "seed",
    "cost",
    "stderr",
    "gap",
    "score",
    "steps_used",
    "seconds",
    "regret",
    "notes",
    "steps",
    "suite_version",
    "format_version",
    "division",
    "deterministic",
    "finished",
)


@dataclass(frozen=True)
class Run:
    """One training on one preset with one seed.

    Attributes:
        cost: The final policy's cost; infinite if a queue grows without bound, or the model diverged.
        stderr: The cost's standard error; 0 if it is exact.
        gap: The percentage by which the cost exceeds the preset's reference.
        score: (naive − cost) ÷ (naive − reference), and 0 if that is negative.
        steps_used: The steps that the task's envs took.
        seconds: The time spent in ``learn``.
        regret: The total regret of all decisions while learning; ``None`` unless the preset is steady and exact.
        regret_curve: The steps and the total regret so far, at each tenth of the budget.
        notes: Why the result may mislead, if it may.
        envs: Each way in which the learner asked the task for envs, with the arguments.
        finished: When the run ended.
    """

    preset: str
    seed: int
    cost: float
    stderr: float
    gap: float
    score: float
    steps_used: int
    seconds: float
    regret: float | None
    regret_curve: tuple[tuple[int, float], ...] = field(repr=False)
    notes: tuple[str, ...]
    _: KW_ONLY
    envs: tuple[str, ...] = field(default=(), repr=False)
    finished: str = field(default="", repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON, with ``None`` for a value that is infinite or unknown."""
        return asdict(self) | {name: finite(getattr(self, name)) for name in ("cost", "stderr", "gap")}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Run":
        """The inverse of ``to_dict``. The gap and the score follow from the cost, by today's references."""
        cost, best = math.inf if data["cost"] is None else data["cost"], reference(data["preset"])
        measures = {"cost": cost, "gap": best.gap(cost), "score": best.score(cost)}
        measures["stderr"] = math.nan if data["stderr"] is None else data["stderr"]
        lists = {name: tuple(data.get(name, ())) for name in ("notes", "envs")}
        lists["regret_curve"] = tuple(map(tuple, data["regret_curve"]))
        fields: dict[str, Any] = data | measures | lists
        return cls(**fields)


@dataclass(frozen=True, repr=False)
class Results(Saved):
    """The result of ``suite.run``. It prints as a table, in a notebook too.

    Attributes:
        name: The learner's label.
        steps: The budget.
        presets: The presets, in the order of the columns of ``scores``.
        seeds: The seeds, in the order of the rows of ``scores``.
        runs: Every ``Run``, preset by preset.
        notes: Warnings that concern all the runs.
        version: The suite's version. Scores of different versions cannot be compared.
        division: ``"general"`` or ``"structured"``; ``None`` in a file that does not say.
        deterministic: As in ``suite.run``; ``None`` in a file that does not say.
        sources: The learner's source; more than one if it was edited between runs.
        versions: The versions of the packages that were loaded when the runs ended.
    """

    _JSON_INDENT = None

    name: str
    steps: int
    presets: tuple[str, ...]
    seeds: tuple[int, ...]
    runs: tuple[Run, ...]
    notes: tuple[str, ...] = ()
    version: int = VERSION
    _: KW_ONLY
    division: str | None = None
    deterministic: bool | None = None
    sources: tuple[str, ...] = ()
    versions: dict[str, str] = field(default_factory=dict, compare=False)

    def _by_preset(self, measure: str) -> dict[str, Array]:
        by_key = {(run.preset, run.seed): getattr(run, measure) for run in self.runs}
        return {
            preset: np.array([by_key[preset, seed] for seed in self.seeds if (preset, seed) in by_key], float)
            for preset in self.presets
        }

    @property
    def scores(self) -> Array:
        """Each run's score, as the seeds × presets matrix that rliable takes; NaN where a folder lacks the run."""
        by_key = {(run.preset, run.seed): run.score for run in self.runs}
        return np.array(
            [[by_key.get((preset, seed), math.nan) for preset in self.presets] for seed in self.seeds]
        )

    @property
    def gaps(self) -> dict[str, Array]:
        """For each preset, each seed's percentage above the reference."""
        return self._by_preset("gap")

    @property
    def regrets(self) -> dict[str, Array]:
        """For each steady exact preset, each seed's total regret while learning."""
        return {
            preset: totals
            for preset, totals in self._by_preset("regret").items()
            if not np.isnan(totals).any()
        }

    @property
    def score(self) -> float:
        """The mean over presets of the mean score over seeds: 0 is admitting everyone, and 1 the reference."""
        scores = self.scores
        return float(np.nanmean(scores, axis=0).mean() if np.isnan(scores).any() else scores.mean())

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Student's interval for ``score`` over the seeds, with Welch's degrees of freedom. One seed gives NaN."""
        if not 0 < confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
        counts = (~np.isnan(self.scores)).sum(axis=0)
        if counts.min() < 2:
            return math.nan, math.nan
        variances = np.nanvar(self.scores, axis=0, ddof=1) / counts
        if not variances.any():
            return self.score, self.score
        freedom = 1 / ((variances / variances.sum()) ** 2 / (counts - 1)).sum()
        margin = float(stdtrit(freedom, (1 + confidence) / 2)) * math.sqrt(variances.sum()) / len(counts)
        return max(self.score - margin, 0.0), self.score + margin

    def to_records(self) -> list[dict[str, Any]]:
        """A flat dict for each run, as in ``results.csv``."""
        shared = vars(self) | {"suite_version": self.version, "format_version": FORMAT_VERSION}
        records = (
            shared | run.to_dict() | {"notes": " ".join((*self.notes, *run.notes))} for run in self.runs
        )
        return [{column: record[column] for column in _CSV_COLUMNS} for record in records]

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        low, high = self.interval()
        data = document(
            KIND,
            suite_version=self.version,
            name=self.name,
            steps=self.steps,
            presets=list(self.presets),
            seeds=list(self.seeds),
            score=self.score,
            interval=[finite(low), finite(high)],
            notes=list(self.notes),
            runs=[run.to_dict() for run in self.runs],
            division=self.division,
            deterministic=self.deterministic,
            sources=list(self.sources),
        )
        return data | {"versions": self.versions or data["versions"]}

    def plot(self, beside: Sequence["Results"] | None = None) -> "Figure":
        """A matplotlib figure of the gaps and the score, beside other results: by default, the published ones."""
        from volconv_gym.suite._figure import BudgetResult, draw

        ours = published()
        others = [
            one for one in (ours if beside is None else beside) if one != self and one.version == self.version
        ]
        taken = {one.name for one in others if one in ours}
        lines: dict[str, list[BudgetResult]] = {}
        for one in (*others, self):
            label = one.name
            if one.name in taken and one not in ours:
                label += " (yours)"
            if one.division == "structured" and self.division != "structured":
                label += " (structured)"
            lines.setdefault(label, []).append(
                BudgetResult(one.steps, one._seed_means(self.presets), one.gaps)
            )
        return draw(lines, label, self.presets)

    def _seed_means(self, presets: Sequence[str]) -> Array | None:
        """Each seed's mean score on these presets; ``None`` if any is missing. A missing run counts as its preset's
        mean.
        """
        if not set(presets) <= set(self.presets):
            return None
        scores = self.scores[:, [self.presets.index(preset) for preset in presets]]
        return np.asarray(np.where(np.isnan(scores), np.nanmean(scores, axis=0), scores).mean(axis=1))

    def _parts(self) -> list[Part]:
        rows, regrets = [], self.regrets
        for preset, scores in zip(self.presets, self.scores.T, strict=True):
            best, gaps = reference(preset), self.gaps[preset]
            cells = map(_gap_text, (np.median(gaps), gaps.min(), gaps.max(), best.gap(best.best_rule_cost)))
            regret = f"{np.median(regrets[preset]):,.0f}" if preset in regrets else ""
            rows.append([preset, best.kind, *cells, f"{np.nanmean(scores):.3f}", regret])
        headers = [
            "preset",
            "reference",
            "median\ngap, %",
            "best\ngap",
            "worst\ngap",
            "our rule's\ngap",
            "mean\nscore",
            "median\nregret",
        ]
        seeds = f"{len(self.seeds)} seeds" if len(self.seeds) > 1 else "1 seed"
        division = f", {self.division} division" if self.division else ""
        title = f"{self.name}: {self.steps:,} steps, {seeds}{division}, suite version {self.version}"
        return [title, Grid(headers, rows, labels=2), "", *self._lines_below_table()]

    def _lines_below_table(self) -> list[str]:
        low, high = self.interval()
        if math.isnan(low):
            lines = [f"Score: {self.score:.3f}"]
        else:
            lines = [f"Score: {self.score:.3f} (95% interval {low:.3f} to {high:.3f})"]
        lines.append(
            "A gap is the percentage above the reference's cost, and our rule is the best that we tuned. Regret is "
            "the total cost of suboptimal actions during training."
        )
        keys = {(run.preset, run.seed) for run in self.runs}
        if keys != set(product(PRESETS, SEEDS)) or self.steps not in BUDGETS:
            lines.append(
                "This is not a full entry. An entry has all ten presets, the seeds 0 to 4, and 10,000, "
                "100,000 or 1,000,000 steps."
            )
        if errors := [100 * run.stderr / reference(run.preset).cost for run in self.runs if run.stderr > 0]:
            lines.append(
                f"Simulated gaps have standard errors of up to {max(errors):.2f} points; the others are exact."
            )
        if idle := sum(not run.steps_used for run in self.runs):
            lines.append(
                f"{idle} of {len(self.runs)} runs took no step in the task's envs. Steps and regret in any "
                "other envs are not counted."
            )
        lines += [f"Warning: {note}" for note in self.notes]
        noted = [run for run in self.runs if run.notes]
        if noted:
            lines.append(f"Warning ({noted[0].preset}, seed {noted[0].seed}): {' '.join(noted[0].notes)}")
        if len(noted) > 1:
            lines.append(f"{len(noted) - 1} more runs have notes, in .runs and in the saved results.")
        return lines


def _gap_text(gap: float) -> str:
    if math.isinf(gap):
        return "unstable"
    return f"{gap:.2f}" if gap < 1e4 else f"{gap:.1e}"


def read_document(path: Path, kind: str, newest: int = FORMAT_VERSION) -> dict[str, Any]:
    """A saved JSON document of one of the suite's kinds."""
    try:
        data: dict[str, Any] = json.loads(path.read_bytes())
        found, version = data["format"], data["version"]
    except (LookupError, TypeError, ValueError):
        found = None
    if found != f"volconv-{kind}":
        raise InputError(f"{path} is damaged, or its format is not volconv-{kind}; move it away")
    if version not in range(1, newest + 1):
        raise InputError(
            f"{path} has version {version!r}, and this release reads up to {newest}; upgrade volconv-gym"
        )
    return data


def load(path: PathLike) -> Results:
    """Read saved results, from their folder or from their ``results.json``."""
    place = user_path(path)
    file = place / FILES[0] if place.is_dir() else place
    data = read_document(file, KIND)
    try:
        runs, grid = tuple(map(Run.from_dict, data["runs"])), (tuple(data["presets"]), tuple(data["seeds"]))
        more = {key: data.get(key) for key in ("division", "deterministic")}
        more |= {"sources": tuple(data.get("sources", ())), "versions": data["versions"]}
        notes, version = tuple(data["notes"]), data["suite_version"]
        return Results(data["name"], data["steps"], *grid, runs, notes, version, **more)  # type: ignore[arg-type]
    except (LookupError, TypeError) as failure:
        raise InputError(f"{file} is damaged: {failure!r}") from None


def published() -> list[Results]:
    """Our own results, by name and then by budget. Some cover only a part of the suite."""
    return sorted(
        map(load, _PUBLISHED.glob("*.json")),
        key=lambda results: (results.name, results.steps, -len(results.seeds)),
    )
