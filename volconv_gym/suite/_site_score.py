"""Scores at new sites: their errors and differences, their table and figure, and their files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from volconv_gym._display import Grid, Part, Saved, document, house_style, panels, png, to_its_error
from volconv_gym._support import Array, InputError, PathLike, check_choice, user_path
from volconv_gym.evaluation import Estimate, estimate_mean
from volconv_gym.scenario import GENERATOR_VERSION, SHIFTS, SITE_BATCHES
from volconv_gym.suite._results import read_document
from volconv_gym.suite._site_set import SiteSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# One batch's regret is mostly noise, so the curve has one point for each span of batches. These are their ends.
SPAN_ENDS = np.array([2, 5, 10, 15, 25, 35, 50, 75, SITE_BATCHES])
_SPAN_STARTS, _EARLY = np.append(0, SPAN_ENDS[:-1]), 25
_KIND, _PUBLISHED = "new-sites", Path(__file__).with_name("published") / "new-sites"
_FORMAT_VERSION = 2


@dataclass(frozen=True, eq=False, repr=False)
class SiteScore(Saved):
    """The result of ``score_new_sites``. ``save(folder)`` writes it as JSON and CSV, with its figure.

    Attributes:
        name: The policy's label.
        spans: For each site, the gap over batches 1–2, 3–5, 6–10, 11–15, 16–25, 26–35, 36–50, 51–75 and 76–100.
        seed: The seed of a fresh set, or ``None`` for the test sites.
        notes: Why the score may mislead, if it may.
        shift: The name of a shifted set, or ``None``.
        own_sites: A fingerprint of the sites' numbers if they were your own, or ``None``.
        totals: Whether the policy was shown the totals.
        deterministic: As in ``score_new_sites``; ``None`` in a file that does not say.
        fresh: The gap on as many fresh sites, with ``mean`` and ``stderr``, if that was checked.
    """

    name: str
    spans: Array
    seed: int | None
    notes: tuple[str, ...] = ()
    generator: int = GENERATOR_VERSION
    shift: str | None = None
    own_sites: str | None = None
    totals: bool = True
    deterministic: bool | None = None
    fresh: Estimate | None = None
    FILES = ("results.json", "results.csv", "figure.png")

    @classmethod
    def of(cls, name: str, gaps: Array, seed: int | None, notes: tuple[str, ...]) -> Self:
        """A score from the gap of each site (rows) and batch (columns)."""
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
        """A matplotlib figure of the gap over the first 100 batches; by default beside ours on the same sites."""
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
    def _sites(self) -> SiteSet:
        return SiteSet(len(self.spans), self.seed, self.shift, self.own_sites, self.generator)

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
            # Show one seed of each agent, and leave out a published row that equals one of the scores.
            first_seeds = published_scores(scores[0].shift, with_further_seeds=False)
            ours = [one for one in first_seeds if one._sites == scores[0]._sites]
            ours.sort(key=lambda score: -score.gap)
            beside = [one for one in ours if not any(np.allclose(one.spans, own.spans) for own in scores)]
        self._own, self._shown = scores, [*scores, *beside]

    def to_dict(self) -> dict[str, Any]:
        sites = self._own[0]._sites
        scores = [
            {
                "name": one.name,
                "gap": one.gap,
                "stderr": one.stderr,
                "notes": list(one.notes),
                "totals": one.totals,
                "deterministic": one.deterministic,
                "fresh": None if one.fresh is None else one.fresh._asdict(),
                "spans": one.spans.tolist(),
            }
            for one in self._own
        ]
        return document(
            _KIND,
            version=_FORMAT_VERSION,
            generator=sites.generator,
            sites=sites.count,
            seed=sites.seed,
            shift=sites.shift,
            own_sites=sites.own,
            span_ends=SPAN_ENDS.tolist(),
            scores=scores,
        )

    def to_records(self) -> list[dict[str, Any]]:
        return [record for score in self._own for record in score.to_records()]

    def plot(self) -> "Figure":
        from matplotlib.colors import TABLEAU_COLORS

        with house_style():
            figure, (axes,) = panels(1, 1, (8, 3.6))
            # There are more published rows than matplotlib has colours by default.
            axes.set_prop_cycle(color=[*TABLEAU_COLORS, "navy", "black", "gold"])
            for score in sorted(self._shown, key=lambda score: -score.gap):
                means, errors = np.array([estimate_mean(span)[:2] for span in score.spans.T]).T
                is_singled_out = score in self._own and len(self._own) < len(self._shown)
                middles, label = (_SPAN_STARTS + 1 + SPAN_ENDS) / 2, f"{score.name}, {score.gap:.2f}%"
                (line,) = axes.plot(
                    middles,
                    means,
                    ".-" if score.totals else ".--",
                    linewidth=2.5 if is_singled_out else 1.2,
                    label=label,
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
            axes.set(title=str(self._own[0]._sites), ylim=(0, None))
            figure.legend(loc="outside right center", frameon=False)
        return figure

    def _parts(self) -> list[Part]:
        first, shown = self._own[0], self._shown
        columns = {
            "policy": [one.name for one in shown],
            "gap, %": [_with_error(estimate_mean(one.gaps)) for one in shown],
            f"over {_EARLY} batches": [_with_error(estimate_mean(one._over_first(_EARLY))) for one in shown],
        }
        lines = ["± is a standard error over sites."]
        if any(one.fresh for one in shown):
            columns["on fresh sites"] = [_with_error(one.fresh) if one.fresh else "" for one in shown]
        if len(shown) > 1:
            columns["minus the first row"] = [
                "",
                *(_with_error(one.difference(first), "+") for one in shown[1:]),
            ]
            lines[0] += " Differences are paired by site."
        lines += [f"{one.name} was not shown the totals." for one in self._own if not one.totals]
        if published := len(self._shown) - len(self._own):
            lines.append(f"The last {published} rows are our published results.")
        lines += [f"Warning ({one.name}): {note}" for one in self._own for note in one.notes]
        grid = Grid(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])
        return [f"The first {SITE_BATCHES} batches at {first._sites}", grid, "", *lines]

    def _contents(self) -> list[bytes | str]:
        return [*super()._contents(), png(self.plot())]


def _with_error(estimate: Estimate, sign: str = "") -> str:
    return " ± ".join(to_its_error(estimate.mean, estimate.stderr, sign))


def published_scores(shift: str | None = None, with_further_seeds: bool = True) -> Iterator[SiteScore]:
    """Our published scores, in no particular order. Each file is read only when it is reached."""
    folder = _PUBLISHED if shift is None else _PUBLISHED / shift
    for file in sorted(folder.glob("*.json"), reverse=True):
        if with_further_seeds or not file.match("*-seed-*"):
            yield from load_new_sites(file)


def load_new_sites(path: PathLike | None = None, *, shift: str | None = None) -> list[SiteScore]:
    """Read saved scores at new sites, from their folder or their ``results.json``.

    With no path, these are our published scores: on the test sites, or on the set that ``shift`` names.
    """
    if shift is not None:
        check_choice("shift", shift, SHIFTS)
        if path is not None:
            raise InputError("shift chooses among our published scores; leave it out, or leave out the path")
    if path is None:
        return sorted(published_scores(shift), key=lambda score: -score.gap)
    place = user_path(path)
    file = place / SiteScore.FILES[0] if place.is_dir() else place
    data = read_document(file, _KIND, _FORMAT_VERSION)
    try:
        shape = data["sites"], len(SPAN_ENDS)
        return [
            SiteScore(
                one["name"],
                np.array(one["spans"], float).reshape(shape),
                data["seed"],
                tuple(one["notes"]),
                data["generator"],
                data.get("shift"),
                data.get("own_sites"),
                one.get("totals", True),
                one.get("deterministic"),
                Estimate(**one["fresh"]) if one.get("fresh") else None,
            )
            for one in data["scores"]
        ]
    except (LookupError, TypeError, ValueError) as failure:
        raise InputError(f"{file} is damaged: {failure!r}") from None
