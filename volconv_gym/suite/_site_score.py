"""Scores at new sites: their errors and differences, their table and figure, and their files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from volconv_gym._display import Grid, Part, Saved, document, house_style, panels, png
from volconv_gym._support import Array, InputError, PathLike, user_path
from volconv_gym.evaluation import Estimate, estimate_mean
from volconv_gym.scenario import GENERATOR_VERSION, SITE_BATCHES
from volconv_gym.suite._results import read_document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TEST_SITES = 500
# One batch's regret is mostly noise, so the curve has a point for each span between these.
SPAN_ENDS = np.array([2, 5, 10, 15, 25, 35, 50, 75, SITE_BATCHES])
_SPAN_STARTS, _EARLY = np.append(0, SPAN_ENDS[:-1]), 25
_KIND, _PUBLISHED = "new-sites", Path(__file__).with_name("published") / "new-sites"


@dataclass(frozen=True, eq=False, repr=False)
class SiteScore(Saved):
    """The result of ``score_new_sites``. ``save(folder)`` writes it as JSON and CSV, with its figure.

    Attributes:
        name: The policy's label.
        spans: For each site, the gap over batches 1–2, 3–5, 6–10, 11–15, 16–25, 26–35, 36–50, 51–75 and 76–100.
        seed: That of a fresh set, or ``None`` for the test sites.
        notes: Why the score may mislead, if it may.
    """

    name: str
    spans: Array
    seed: int | None
    notes: tuple[str, ...] = ()
    generator: int = GENERATOR_VERSION
    FILES = ("results.json", "results.csv", "figure.png")

    @classmethod
    def of(cls, name: str, gaps: Array, seed: int | None, notes: tuple[str, ...]) -> Self:
        """From the gap of each site (rows) and batch (columns)."""
        spans = np.add.reduceat(gaps, _SPAN_STARTS, axis=1) / (SPAN_ENDS - _SPAN_STARTS)
        return cls(name, spans.round(6), seed, notes)

    @property
    def gaps(self) -> Array:
        """Each site's gap, in percent."""
        return self._over_first(SITE_BATCHES)

    @property
    def gap(self) -> float:
        """The mean gap over sites, in percent. Lower is better."""
        return float(self.gaps.mean())

    @property
    def stderr(self) -> float:
        """The standard error of ``gap``, over sites."""
        return estimate_mean(self.gaps).stderr

    def difference(self, other: "SiteScore", confidence: float = 0.95) -> Estimate:
        """This gap minus another's, paired by site: its ``mean``, ``stderr``, ``low`` and ``high``."""
        if not isinstance(other, SiteScore) or self._sites != other._sites:
            raise InputError(
                "a paired difference needs two results of score_new_sites, with the same sites and seed"
            )
        return estimate_mean(self.gaps - other.gaps, confidence)

    def plot(self, beside: Sequence["SiteScore"] | None = None) -> "Figure":
        """A matplotlib figure of the gap over the first 100 batches; on the test sites, by default beside ours."""
        return SiteScores([self], beside).plot()

    def to_dict(self) -> dict[str, Any]:
        """The content of ``results.json``."""
        return SiteScores([self]).to_dict()

    def to_records(self) -> list[dict[str, Any]]:
        """A flat dict for each site, with the columns of ``results.csv``."""
        return [
            {"policy": self.name, "site": site, "gap": gap} for site, gap in enumerate(self.gaps.tolist())
        ]

    @property
    def _sites(self) -> tuple[int, int | None, int]:
        return len(self.spans), self.seed, self.generator

    def _over_first(self, batches: int) -> Array:
        lengths = np.where(batches >= SPAN_ENDS, SPAN_ENDS - _SPAN_STARTS, 0)
        # A matrix product would round a site's gap differently as the number of sites changes.
        return np.asarray((self.spans * lengths).sum(axis=1) / batches)

    def _parts(self) -> list[Part]:
        return SiteScores([self])._parts()

    def _contents(self) -> list[bytes | str]:
        return SiteScores([self])._contents()


class SiteScores(Saved):
    """Some policies' scores on one set of sites. They are shown beside others, by default our published ones."""

    FILES, _JSON_INDENT = SiteScore.FILES, None

    def __init__(self, scores: Sequence[SiteScore], beside: Sequence[SiteScore] | None = None) -> None:
        if beside is None:
            # An agent's further seeds are left out, and so is a row that the scores repeat.
            ours = [
                one
                for one in load_new_sites()
                if one._sites == scores[0]._sites and ", seed " not in one.name
            ]
            beside = [one for one in ours if not any(np.allclose(one.spans, own.spans) for own in scores)]
        self._own, self._shown = scores, [*scores, *beside]

    def to_dict(self) -> dict[str, Any]:
        sites, seed, generator = self._own[0]._sites
        scores = [
            {
                "name": one.name,
                "gap": one.gap,
                "stderr": one.stderr,
                "notes": list(one.notes),
                "spans": one.spans.tolist(),
            }
            for one in self._own
        ]
        return document(
            _KIND, generator=generator, sites=sites, seed=seed, span_ends=SPAN_ENDS.tolist(), scores=scores
        )

    def to_records(self) -> list[dict[str, Any]]:
        return [record for score in self._own for record in score.to_records()]

    def plot(self) -> "Figure":
        with house_style():
            figure, (axes,) = panels(1, 1, (8, 3.6))
            for score in sorted(self._shown, key=lambda score: -score.gap):
                means, errors = np.array([estimate_mean(span)[:2] for span in score.spans.T]).T
                is_singled_out = score in self._own and len(self._own) < len(self._shown)
                middles, label = (_SPAN_STARTS + 1 + SPAN_ENDS) / 2, f"{score.name}, {score.gap:.2f}%"
                (line,) = axes.plot(
                    middles, means, marker=".", linewidth=1.2 + 1.3 * is_singled_out, label=label
                )
                axes.fill_between(
                    middles, means - errors, means + errors, color=line.get_color(), alpha=0.2, lw=0
                )
            axes.set_yscale("symlog", linthresh=0.1, linscale=0.3)
            axes.yaxis.set_major_formatter("{x:g}%")
            axes.set(
                xlabel="batches since opening",
                ylabel="above the optimum, ± a standard error",
                xlim=(0, SITE_BATCHES),
            )
            axes.set(title=self._title, ylim=(0, None))
            figure.legend(loc="outside right center", frameon=False)
        return figure

    @property
    def _title(self) -> str:
        sites, seed, _ = self._own[0]._sites
        return f"{sites:,} test sites" if seed is None else f"{sites:,} fresh sites, seed {seed}"

    def _parts(self) -> list[Part]:
        first, has_others = self._own[0], len(self._shown) > 1
        rows = [
            [
                one.name,
                _with_error(estimate_mean(one.gaps)),
                _with_error(estimate_mean(one._over_first(_EARLY))),
            ]
            + ["" if one is first else _with_error(one.difference(first), "+")] * has_others
            for one in self._shown
        ]
        headers = ["policy", "gap, %", f"over {_EARLY} batches", *["minus the first row"] * has_others]
        lines = ["± is a standard error over sites." + " Differences are paired by site." * has_others]
        if published := len(self._shown) - len(self._own):
            lines.append(f"The last {published} rows are our published results.")
        lines += [f"Warning ({one.name}): {note}" for one in self._own for note in one.notes]
        return [f"The first {SITE_BATCHES} batches at {self._title}", Grid(headers, rows), "", *lines]

    def _contents(self) -> list[bytes | str]:
        return [*super()._contents(), png(self.plot())]


def _with_error(estimate: Estimate, sign: str = "") -> str:
    return f"{estimate.mean:{sign}.3f} ± {estimate.stderr:.3f}"


def load_new_sites(path: PathLike | None = None) -> list[SiteScore]:
    """Read saved scores at new sites, from their folder or their ``results.json``; by default, our published ones."""
    if path is None:
        return sorted(
            (score for file in _PUBLISHED.glob("*.json") for score in load_new_sites(file)),
            key=lambda score: -score.gap,
        )
    place = user_path(path)
    file = place / SiteScore.FILES[0] if place.is_dir() else place
    data = read_document(file, _KIND)
    try:
        shape = data["sites"], len(SPAN_ENDS)
        return [
            SiteScore(
                one["name"],
                np.array(one["spans"], float).reshape(shape),
                data["seed"],
                tuple(one["notes"]),
                data["generator"],
            )
            for one in data["scores"]
        ]
    except (LookupError, TypeError, ValueError) as failure:
        raise InputError(f"{file} is damaged: {failure!r}") from None
