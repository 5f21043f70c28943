"""Fit the law of a length whose two ends were read off a coarse clock, and which closing may have cut short.

With a clock that ticks every δ, and a start anywhere within a tick, the chance of a recorded length of k ticks or more
is the mean of the survival function over ((k − 1)δ, kδ). That is the likelihood of a length cut short at k, and its
difference from k to k + 1 is that of a whole one. SciPy's own censored fit takes no counts and gives no errors.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from volconv_gym._support import Array, ConvergenceError
from volconv_gym.fitting._clock import clock_tick
from volconv_gym.fitting._notes import WEIGHTY
from volconv_gym.fitting._numbers import Curve, Findings, Measured, Remarked
from volconv_gym.fitting._records import HOUR
from volconv_gym.scenario import Stay, shape_and_scale

LEAST_WHOLE = 5
_SURVIVAL: dict[str, Callable[[float, Array], Array]] = {
    "exponential": lambda shape, x: np.exp(-x),
    "gamma": special.gammaincc,
    "lognormal": lambda shape, x: special.ndtr(-np.log(x) / shape),
    "weibull": lambda shape, x: np.exp(-np.exp(np.minimum(shape * np.log(x), 700))),
}
_WITHIN_TICK = (np.arange(8) + 0.5) / 8
_LOG_SPREADS, _LOG_RANGE, _STEP = (np.log(0.01), np.log(10)), 5.0, 1e-3


class Lengths(NamedTuple):
    """Stays or services, in seconds. One that ``is_censored`` lasted at least to its ``end``."""

    start: Array
    end: Array
    is_censored: Array
    day: Array
    rows: Array

    def where(self, which: Array) -> "Lengths":
        return Lengths(*(values[which] for values in self))


class _Fit(NamedTuple):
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

    def __init__(self, lengths: Lengths) -> None:
        times = np.concatenate([lengths.start, lengths.end[~lengths.is_censored]])
        # The clock's own tick, or a longer one that is still far too short to matter.
        negligible = min(np.median(lengths.end - lengths.start) / 50, 60)
        tick = clock_tick(times, negligible)
        # An end that is known to be past a moment between two ticks was recorded at the later one, or after.
        ticks = (
            np.where(lengths.is_censored, np.ceil(lengths.end / tick), lengths.end // tick)
            - lengths.start // tick
        )
        kinds, self.kind, self.counts = np.unique(
            2 * ticks + lengths.is_censored, return_inverse=True, return_counts=True
        )
        self.ticks, self.is_censored, self.tick = kinds // 2, kinds % 2 == 1, tick / HOUR
        self.day = np.unique(lengths.day, return_inverse=True)[1]
        self._edges, self._edge = np.unique([self.ticks, self.ticks + 1], return_inverse=True)

    def at_least(self, law: str, point: Array) -> Array:
        """Two rows: the chance of each length or more, and of more."""
        hours = (self._edges[:, None] - _WITHIN_TICK) * self.tick
        chances = survival(law, np.exp(point[0]), np.exp(point.sum()), hours).mean(axis=1)
        return np.asarray(np.where(self._edges > 0, chances, 1.0)[self._edge.reshape(2, -1)])

    def logs(self, law: str, point: Array) -> Array:
        this, more = self.at_least(law, point)
        return np.asarray(np.log(np.maximum(this - more * ~self.is_censored, 0) + 1e-300))

    def fit(self, law: str) -> _Fit:
        guess = np.log((self.counts @ self.ticks + 1) * self.tick / self.counts[~self.is_censored].sum())
        start = np.array([guess] if law == "exponential" else [guess, 0.0])
        bounds = [(guess - _LOG_RANGE, guess + _LOG_RANGE), _LOG_SPREADS]
        options = {"initial_simplex": start - 0.3 * np.eye(len(start) + 1, len(start)), "fatol": 1e-3}
        best = optimize.minimize(  # type: ignore[call-overload]
            lambda point: -float(self.counts @ self.logs(law, point)),
            start,
            method="Nelder-Mead",
            bounds=bounds[: len(start)],
            options=options,
        )
        if not best.success:
            raise ConvergenceError(f"the fit of a {law} law did not converge: {best.message}")
        return _Fit(law, -best.fun, best.x)

    def variances(self, fit: _Fit) -> Array:
        """Of the logarithms of the mean and the sd: by the days' scatter, but never below the model's own."""
        steps = _STEP * np.eye(len(fit.point))

        def slopes(function: Callable[[Array], Array], point: Array) -> Array:
            return np.array([(function(point + s) - function(point - s)) / (2 * _STEP) for s in steps])

        scores = partial(slopes, partial(self.logs, fit.law))
        curvature = -slopes(scores, fit.point) @ self.counts
        combine = np.tri(2, len(steps))
        lever = combine @ np.linalg.pinv(curvature)
        by_day = lever @ np.array([np.bincount(self.day, score[self.kind]) for score in scores(fit.point)])
        scatter = np.sum(by_day**2, axis=1) * by_day.shape[1] / max(by_day.shape[1] - 1, 1)
        return np.asarray(np.maximum(scatter, np.abs(np.sum(lever * combine, axis=1))))

    def recorded_survival(self) -> Array:
        """Kaplan and Meier's share that lasts longer than each length."""
        whole = self.counts * ~self.is_censored
        return np.asarray(
            np.cumprod(1 - whole / (whole + np.cumsum(self.counts[::-1])[::-1] - self.counts + 1e-300))
        )


def fit_law(what: str, lengths: Lengths, found: Findings) -> dict[str, Any] | None:
    """The keys of a law, or ``None`` if too few lengths are whole."""
    whole = (lengths.end - lengths.start)[~lengths.is_censored]
    if len(whole) < LEAST_WHOLE:
        found.notes.add(
            f"Thin data: {what} has only {len(whole)} whole lengths, too few to estimate it.", 2 * WEIGHTY
        )
        return None
    found.notes.warn_if_thin(what, len(whole), "whole lengths")
    sample, rows = _Sample(lengths), int(lengths.rows.sum())
    _warn_of_default(what, whole, sample, found)
    fits = [sample.fit(law) for law in _SURVIVAL]
    # A second parameter must earn its place, by Schwarz's criterion.
    best = max(fits, key=lambda fit: fit.log_likelihood - len(fit.point) * np.log(len(whole)) / 2)
    # The errors also cover the laws that fit about as well, by Akaike's weights: they differ in the unseen tail.
    weights = special.softmax([fit.log_likelihood - len(fit.point) for fit in fits])
    variances = sum(
        weight * (sample.variances(fit) + np.log(fit.mean_and_sd / best.mean_and_sd) ** 2)
        for weight, fit in zip(weights, fits, strict=True)
        if weight > 1e-3
    )
    numbers = zip(("mean", "sd")[: len(best.point)], best.mean_and_sd, np.sqrt(variances), strict=False)
    fitted = sample.at_least(best.law, best.point)[1]
    title = f"{what[0].upper()}{what[1:]} ({best.law})"
    found.curves.append(
        Curve(title, "share", (sample.ticks + 0.5) * sample.tick, sample.recorded_survival(), fitted)
    )
    remark = (
        f"chosen by likelihood; {lengths.rows[lengths.is_censored].sum():,} of {rows:,} rows were cut short"
    )
    return {"distribution": Remarked(best.law, remark)} | {
        key: Measured(float(value), float(value * error), rows, is_duration=True)
        for key, value, error in numbers
    }


def _warn_of_default(what: str, whole: Array, sample: _Sample, found: Findings) -> None:
    values, counts = np.unique(whole, return_counts=True)
    usual, count = values[counts.argmax()], counts.max()
    beside = counts[np.abs(values - usual) <= 2 * sample.tick * HOUR].sum() - count
    if count >= max(LEAST_WHOLE, 0.1 * len(whole)) and count > 3 * beside:
        found.notes.add(
            f"In {what}, {count:,} of {len(whole):,} whole lengths are exactly {usual / 60:g} minutes. They were taken "
            "as true; if a program filled them in, empty those ends and fit again.",
            0.3 * count / len(whole),
        )
