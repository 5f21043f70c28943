"""Tell whether long runs have forgotten their start, and lengthen them until they have."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit

from volconv_gym._support import Array, ConvergenceError, InputError, non_negative

Result = TypeVar("Result")
DEFAULT_HOURS, DEFAULT_RUNS = 10_000.0, 100
# Fewer runs cannot show that they have not settled.
FEWEST_JUDGED_RUNS = 10
# Asking a policy from Python about one run takes about as long as this many events.
EVENTS_PER_QUESTION = 150
_STRETCHES = 8
# This false-alarm rate is shared among the tests of drift and memory of one simulation.
_FALSE_ALARM_RATE = 2e-3
# If neighbouring stretches of a run correlate by more than this, the run has surely not forgotten its start. One long
# excursion that straddles two stretches gives at most a half.
_LONG_MEMORY = 0.6
# An open length must get below this. Above it, a heavily loaded queue's error bars miss its mean too often.
_SHORT_MEMORY = 0.4


class UnsettledError(ConvergenceError):
    """Runs that are long enough to settle would take more than the budget."""


class EventBudget(NamedTuple):
    """The events that one run may take in all its tries, and what to advise when they do not suffice.

    It counts events and not seconds, so that a seed gives the same result on every machine.
    """

    events: float
    advice: str


# For the default number of runs, this is about a minute on one core.
USUAL_BUDGET = EventBudget(1e8, "Give a length yourself with hours (--hours), or use evaluate if it applies.")


class Try(NamedTuple, Generic[Result]):
    """Runs of one length: their result, why they have not settled if they have not, and the events that each took."""

    result: Result
    fault: str | None
    events: float


def until_settled(run: Callable[[float], Try[Result]], hours: float, budget: EventBudget) -> Result:
    """The result of the first length that settles, of ``hours``, twice as many, and so on.

    There is always a second try, so that one false alarm cannot lead to a refusal.
    """
    first, spent = hours, 0.0
    while True:
        result, fault, events = run(hours)
        if fault is None:
            return result
        spent += events
        if hours > first and spent + 2 * events > budget.events:
            raise UnsettledError(
                f"the simulation has not settled in runs of {hours:,.8g} hours, and longer ones would take too long: "
                f"{fault}. {budget.advice}"
            )
        hours *= 2


def warmup_of(hours: float, given: float | None) -> float:
    """The hours to discard: those that were given, or else a tenth."""
    warmup = hours / 10 if given is None else non_negative("warmup", given)
    if warmup >= hours:
        raise InputError(f"hours includes the warmup, so it must be above {warmup:g}; got {hours:g}")
    return warmup


def checkpoints_of(length: float) -> tuple[float, ...]:
    """Where a run is looked at: at the ends of equal stretches that make up its second half."""
    return tuple(np.linspace(length / 2, length, _STRETCHES + 1).tolist())


class Course(NamedTuple):
    """How some counts went in each run after the warm-up.

    Attributes:
        columns: For each count to judge, its place on the arrays' last axis, and what a message calls it.
        hours: The end of the warm-up, and the checkpoints after it.
        levels: The counts, by run, hour and count.
        integrals: Their integrals up to each of the hours, with the same axes.
    """

    columns: dict[int, str]
    hours: Array
    levels: Array
    integrals: Array

    def fault(self, judges_warmup: bool) -> str | None:
        """For runs whose length was left open: why they must be longer, if a count drifts or remembers its past.

        With ``judges_warmup``, each count must also have reached its level by the end of the warm-up. That shows a
        start that is not yet forgotten long before it could move a mean by a standard error.
        """
        return self._fault(_SHORT_MEMORY, judges_warmup)

    def notes(self) -> tuple[str, ...]:
        """For runs of a length that was given: a note if they have not settled."""
        fault = self._fault(_LONG_MEMORY, judges_warmup=False)
        if fault is None:
            return ()
        return (
            f"The simulation has not settled: {fault}. These are the figures of hours {self.hours[0]:,.6g} to "
            f"{self.hours[-1]:,.10g}, and those of the long run may lie well outside the error bars. Raise hours and "
            "warmup, or leave them out.",
        )

    def _fault(self, most_memory: float, judges_warmup: bool) -> str | None:
        hours, integrals = self.hours, self.integrals
        if len(hours) < 3:
            return None
        rate = _FALSE_ALARM_RATE / (2 * max(len(self.columns), 1))
        middle = 1 + int(np.abs(hours[1:-1] - (hours[0] + hours[-1]) / 2).argmin())
        early, late = (
            (integrals[:, last] - integrals[:, first]) / (hours[last] - hours[first])
            for first, last in ((0, middle), (middle, -1))
        )
        stretches = (np.diff(integrals, axis=1) / np.diff(hours)[:, None])[:, -_STRETCHES:]
        for column, name in self.columns.items():
            levels = self.levels[..., column]
            if _drifts(early[:, column], late[:, column], rate):
                return (
                    f"{name} averages {early[:, column].mean():.4g} early in the runs "
                    f"and {late[:, column].mean():.4g} late"
                )
            if _remembers(stretches[..., column], most_memory, rate):
                return f"{name} changes too slowly for a run to forget its start"
            if judges_warmup and _starts_apart(levels, rate):
                first, later = levels[:, 0].mean(), levels[:, 1:].mean()
                return f"{name} averages {first:.4g} at the end of the warm-up and {later:.4g} later"
        return None


def _drifts(early: Array, late: Array, rate: float) -> bool:
    change = late - early
    if len(change) < 2 or abs(change.mean()) <= 1e-9 * late.mean():
        return False
    margin = stdtrit(len(change) - 1, 1 - rate / 2) * change.std(ddof=1) / math.sqrt(len(change))
    return bool(abs(change.mean()) > margin)


def _remembers(stretches: Array, most: float, rate: float) -> bool:
    before, after = stretches[:, :-1].ravel(), stretches[:, 1:].ravel()
    if len(before) < 4 or min(before.std(), after.std()) <= 1e-9 * stretches.mean():
        return False
    critical = stdtrit(len(before) - 2, 1 - rate)
    significant = critical / math.sqrt(critical**2 + len(before) - 2)
    return bool(np.corrcoef(before, after)[0, 1] > max(most, significant))


def _starts_apart(levels: Array, rate: float) -> bool:
    """A two-sample t-test. Its variance is pooled, since a count that is seldom above 0 may be 0 in every run."""
    first, later = levels[:, 0], levels[:, 1:]
    error = levels.std(ddof=1) * math.sqrt(1 / first.size + 1 / later.size)
    margin = max(stdtrit(levels.size - 1, 1 - rate / 2) * error, 1e-9 * later.mean())
    return bool(abs(first.mean() - later.mean()) > margin)
