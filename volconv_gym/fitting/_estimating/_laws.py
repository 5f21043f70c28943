"""Fit the distribution (the law) of stays, work or patience by maximum likelihood, with rounding and censoring.

Both ends of a length were read off a clock that ticks every δ, and a start lies anywhere within its tick. So the
chance of a recorded length of k ticks or more is the mean of the survival function over ((k − 1)δ, kδ). That chance
is the likelihood of a length that is censored at k. For an uncensored length of k, the likelihood is that chance at
k minus that chance at k + 1.

If the true law is none of ours, the most likely one can miss the lengths' own mean or sd, on which the waits depend.
The law then keeps its family, and takes those two from the lengths.

A wait that ended in service censors a patience at a time that was itself read off that clock, so it has the mean of
those two chances. One that is known only to have been given up by k has 1 minus the chance at k + 1.

SciPy's own censored fit is not used, because it takes no counts and gives no standard errors.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from volconv_gym._support import Array, ConvergenceError
from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._measured import Curve, Diagnostics, Measured, WithRemark
from volconv_gym.fitting._notes import MAJOR
from volconv_gym.fitting._records import HOUR
from volconv_gym.scenario import Stay, shape_and_scale

LEAST_UNCENSORED = 5
_SURVIVAL: dict[str, Callable[[float, Array], Array]] = {
    "exponential": lambda shape, x: np.exp(-x),
    "gamma": special.gammaincc,
    "lognormal": lambda shape, x: special.ndtr(-np.log(x) / shape),
    "weibull": lambda shape, x: np.exp(-np.exp(np.minimum(shape * np.log(x), 700))),
}
_WITHIN_TICK = (np.arange(8) + 0.5) / 8
_LOG_SPREADS, _LOG_RANGE, _DIFFERENCE_STEP = (np.log(0.01), np.log(10)), 5.0, 1e-3
# A law may miss the lengths' own mean and sd by these shares. An exponential law has no sd of its own, so it may also
# miss by this many standard errors.
_MOST_MISSED, _EXPONENTIAL_ERRORS = np.array([0.02, 0.05]), 3
# Where a true length may lie: in ticks around a recorded one, and in means of the law beyond a censored one.
_AROUND_RECORDED, _BEYOND_CENSORED = np.linspace(-1, 1, 17), np.append(0, np.geomspace(1e-3, 1e3, 200))


class Lengths(NamedTuple):
    """Stays, services or waits, in seconds. One that ``is_censored`` is known only to have lasted until its ``end``."""

    start: Array
    end: Array
    is_censored: Array
    day: Array
    rows: Array

    def where(self, which: Array) -> "Lengths":
        return Lengths(*(values[which] for values in self))


class _LawFit(NamedTuple):
    law: str
    log_likelihood: float
    point: Array  # the logarithms of the mean and, unless it is exponential, of sd ÷ mean

    @property
    def mean_and_sd(self) -> Array:
        return np.exp([self.point[0], self.point.sum()])


def survival(law: str, mean: float, sd: float, hours: Array) -> Array:
    stay = Stay.model_construct(distribution=law, mean=mean, sd=None if law == "exponential" else sd)
    shape, scale = shape_and_scale(stay)
    return np.asarray(_SURVIVAL[law](shape, np.maximum(hours / scale, 1e-300)))


class _Sample:
    """The distinct lengths in ticks, with their counts, so that a fit's cost does not grow with the rows."""

    def __init__(self, lengths: Lengths, gave_up_sooner: Array | None) -> None:
        times = np.concatenate([lengths.start, lengths.end[~lengths.is_censored]])
        # Use the clock's own tick or, to get fewer distinct lengths, a longer one that is still too short to matter.
        negligible = min(np.median(lengths.end - lengths.start) / 50, 60)
        tick = clock_tick(times, negligible)
        self.are_waits = gave_up_sooner is not None
        # A length that is censored between two ticks would have been recorded at the later tick, or after it.
        rounds_up = lengths.is_censored & (not self.are_waits)
        ticks = np.where(rounds_up, np.ceil(lengths.end / tick), lengths.end // tick) - lengths.start // tick
        censoring = lengths.is_censored + (0 if gave_up_sooner is None else 2 * gave_up_sooner)
        # A kind is a pair of ticks and censoring, packed in one number for np.unique.
        kinds, self.kind, self.counts = np.unique(
            3 * ticks + censoring, return_inverse=True, return_counts=True
        )
        self.ticks, self.tick = kinds // 3, tick / HOUR
        self.is_censored, self.ended_sooner = kinds % 3 == 1, kinds % 3 == 2
        self.day = np.unique(lengths.day, return_inverse=True)[1]
        self._edges, self._edge = np.unique([self.ticks, self.ticks + 1], return_inverse=True)

    def at_least(self, law: str, point: Array) -> Array:
        """Two rows: for each distinct length, the chance of at least that length, and of a longer one."""
        hours = (self._edges[:, None] - _WITHIN_TICK) * self.tick
        chances = survival(law, np.exp(point[0]), np.exp(point.sum()), hours).mean(axis=1)
        return np.asarray(np.where(self._edges > 0, chances, 1.0)[self._edge.reshape(2, -1)])

    def log_likelihoods(self, law: str, point: Array) -> Array:
        at_least, longer = self.at_least(law, point)
        censored = (at_least + longer) / 2 if self.are_waits else at_least
        likelihoods = np.select(
            [self.is_censored, self.ended_sooner], [censored, 1 - longer], at_least - longer
        )
        return np.asarray(np.log(np.maximum(likelihoods, 0) + 1e-300))

    def fit(self, law: str) -> _LawFit | None:
        """The most likely law of this family; ``None`` if the search does not settle, as on a very coarse clock."""
        guess = np.log((self.counts @ self.ticks + 1) * self.tick / self.counts[~self.is_censored].sum())
        # If nearly all are censored, that exponential mean is far beyond the longest length, and others may not be.
        nearer = min(guess, np.log((self.ticks.max() + 1) * self.tick))
        start = np.array([guess] if law == "exponential" else [nearer, 0.0])
        bounds = [(nearer - _LOG_RANGE, guess + _LOG_RANGE), _LOG_SPREADS]
        options = {"initial_simplex": start - 0.3 * np.eye(len(start) + 1, len(start)), "fatol": 1e-3}
        best = optimize.minimize(  # type: ignore[call-overload]
            lambda point: -float(self.counts @ self.log_likelihoods(law, point)),
            start,
            method="Nelder-Mead",
            bounds=bounds[: len(start)],
            options=options,
        )
        return _LawFit(law, -best.fun, best.x) if best.success else None

    def variances(self, fit: _LawFit) -> Array:
        """The variances of log mean and log sd.

        Each is the larger of the sandwich estimate, clustered by day, and that from the inverse Hessian.
        """
        steps = _DIFFERENCE_STEP * np.eye(len(fit.point))

        def slopes(function: Callable[[Array], Array], point: Array) -> Array:
            return np.array(
                [(function(point + s) - function(point - s)) / (2 * _DIFFERENCE_STEP) for s in steps]
            )

        scores = partial(slopes, partial(self.log_likelihoods, fit.law))
        inverse_hessian = np.linalg.pinv(-slopes(scores, fit.point) @ self.counts)
        # The parameters are log mean and log(sd ÷ mean), so log sd is their sum.
        jacobian = np.tri(2, len(steps))
        influence = jacobian @ inverse_hessian
        daily_scores = np.array([np.bincount(self.day, score[self.kind]) for score in scores(fit.point)])
        days = daily_scores.shape[1]
        sandwich = np.sum((influence @ daily_scores) ** 2, axis=1) * days / max(days - 1, 1)
        from_hessian = np.abs(np.sum(influence * jacobian, axis=1))
        return np.asarray(np.maximum(sandwich, from_hessian))

    def own_moments(self, fit: _LawFit) -> tuple[Array, Array]:
        """The lengths' own mean and sd, and the variances of their logarithms.

        The law supplies only what the records hide: where a length lies within its tick, or beyond its censoring.
        """
        mean, sd = fit.mean_and_sd
        hours, weights = [], []
        for is_censored in (False, True):
            which = self.is_censored == is_censored
            recorded = self.ticks[which, None] * self.tick
            if is_censored:
                edges, closeness = recorded - self.tick / 2 + mean * _BEYOND_CENSORED, np.ones(1)
            else:
                edges, closeness = (
                    recorded + self.tick * _AROUND_RECORDED,
                    1 - np.abs(_middles(_AROUND_RECORDED)),
                )
            edges = np.maximum(edges, 0)
            chances = np.maximum(-np.diff(survival(fit.law, mean, sd, edges)), 0) * closeness
            # A length that the law holds to be impossible is taken as it was recorded.
            is_impossible = ~chances.any(axis=1, keepdims=True)
            chances = chances + is_impossible
            hours.append(np.where(is_impossible, recorded, _middles(edges)).ravel())
            weights.append((self.counts[which, None] * chances / chances.sum(axis=1, keepdims=True)).ravel())
        lengths, shares = np.concatenate(hours), np.concatenate(weights) / self.counts.sum()
        own_mean = shares @ lengths
        variance, fourth = (shares @ (lengths - own_mean) ** power for power in (2, 4))
        of_logarithms = np.array([variance / own_mean**2, (fourth / variance**2 - 1) / 4])
        return np.array([own_mean, np.sqrt(variance)]), of_logarithms / self.counts[~self.is_censored].sum()

    def recorded_survival(self) -> Array:
        """The Kaplan–Meier estimate of the share that lasts longer than each length."""
        ended = np.where(self.is_censored, 0, self.counts)
        later = np.cumsum(self.counts[::-1])[::-1] - self.counts
        return np.asarray(np.cumprod(1 - ended / (ended + later + 1e-300)))


def _middles(edges: Array) -> Array:
    return np.asarray((edges[..., 1:] + edges[..., :-1]) / 2)


def _with_own_moments(best: _LawFit, fits: list[_LawFit], sample: _Sample) -> tuple[_LawFit, Array]:
    """The best fit or, if it misses the lengths' own mean or sd, a law with those, and the least variances it has."""
    own, variances = sample.own_moments(best)
    tolerances = _MOST_MISSED
    if best.law == "exponential":
        tolerances = np.maximum(
            tolerances, _EXPONENTIAL_ERRORS / np.sqrt(sample.counts[~sample.is_censored].sum())
        )
    if (np.abs(np.log(own / best.mean_and_sd)) <= tolerances).all():
        return best, np.zeros(2)
    with_sd = max(
        (fit for fit in fits if len(fit.point) > 1), key=lambda fit: fit.log_likelihood, default=best
    )
    point = np.array([np.log(own[0]), np.clip(np.log(own[1] / own[0]), *_LOG_SPREADS)])
    return with_sd._replace(point=point[: len(with_sd.point)]), variances


def fit_law(
    what: str, lengths: Lengths, diagnostics: Diagnostics, gave_up_sooner: Array | None = None
) -> dict[str, Any] | None:
    """The keys of a law's table, or ``None`` if too few lengths are uncensored.

    Only waits have ``gave_up_sooner``, which marks those known only to have been over by their ``end``.
    """
    uncensored = (lengths.end - lengths.start)[~lengths.is_censored]
    if len(uncensored) < LEAST_UNCENSORED:
        diagnostics.notes.add(
            f"Thin data: {what} has only {len(uncensored)} lengths with a known end, which is too few to "
            "estimate it.",
            2 * MAJOR,
        )
        return None
    if not uncensored.any():
        diagnostics.notes.add(f"In {what}, every known length is 0, so it was not estimated.", 2 * MAJOR)
        return None
    diagnostics.notes.warn_if_thin(what, len(uncensored), "known length")
    sample, rows = _Sample(lengths, gave_up_sooner), int(lengths.rows.sum())
    _warn_of_default(what, uncensored, sample, diagnostics)
    fits = [fit for law in _SURVIVAL if (fit := sample.fit(law))]
    if not fits:
        raise ConvergenceError(f"no distribution could be fitted to {what}")
    # The Bayesian information criterion decides whether a second parameter is worth having.
    best = max(fits, key=lambda fit: fit.log_likelihood - len(fit.point) * np.log(len(uncensored)) / 2)
    # The errors also cover the other laws, weighted by their Akaike weights, since they differ in the censored tail.
    weights = special.softmax([fit.log_likelihood - len(fit.point) for fit in fits])
    variances = sum(
        weight * (sample.variances(fit) + np.log(fit.mean_and_sd / best.mean_and_sd) ** 2)
        for weight, fit in zip(weights, fits, strict=True)
        if weight > 1e-3
    )
    if not sample.ended_sooner.any():  # otherwise the lengths have no moments or curve of their own
        best, least_variances = _with_own_moments(best, fits, sample)
        variances = np.maximum(variances, least_variances)
        fitted = sample.at_least(best.law, best.point)[1]
        title = f"{what[0].upper()}{what[1:]} ({best.law})"
        diagnostics.curves.append(
            Curve(title, "share", (sample.ticks + 0.5) * sample.tick, sample.recorded_survival(), fitted)
        )
    numbers = zip(("mean", "sd")[: len(best.point)], best.mean_and_sd, np.sqrt(variances), strict=False)
    remark = (
        f"the distribution that fits best; {lengths.rows[lengths.is_censored].sum():,} of {rows:,} rows "
        "count only as 'at least this long'"
    )
    return {"distribution": WithRemark(best.law, remark)} | {
        key: Measured(float(value), float(value * error), rows, is_duration=True)
        for key, value, error in numbers
    }


def _warn_of_default(what: str, uncensored: Array, sample: _Sample, diagnostics: Diagnostics) -> None:
    """Add a note if one exact length is so common that a program may have filled it in."""
    values, counts = np.unique(uncensored, return_counts=True)
    usual, count = values[counts.argmax()], counts.max()
    beside = counts[np.abs(values - usual) <= 2 * sample.tick * HOUR].sum() - count
    if count >= max(LEAST_UNCENSORED, 0.1 * len(uncensored)) and count > 3 * beside:
        diagnostics.notes.add(
            f"In {what}, {count:,} of {len(uncensored):,} lengths are exactly {usual / 60:g} minutes. They "
            "were taken as true. If a program filled them in, empty those end times and fit again.",
            0.3 * count / len(uncensored),
        )
