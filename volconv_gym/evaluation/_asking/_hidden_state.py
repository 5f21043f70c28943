"""Catch a policy whose answers depend on more than its own run's observations and the state that it returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._asker import Asker
from volconv_gym.evaluation._asking._policy import PolicyError

# A network's sums may round differently in another row of a batch, and that may also flip a near tie.
_ROUNDING, _FLIPPED_TIES = 1e-4, 1
_ROWS_PER_CHECK = 1_000
_SHARE_ASKED_AGAIN = 1 / 16
_BATCHES_KEPT = _PARTS = 16
STEPS_REPLAYED, _MOST_RUNS_COMPARED = 25, 64
BATCH_DEPENDENT = (
    "the policy's answer about an observation depends on the other rows of the batch, so it has no single "
    "cost. If it has layers that normalize by batch, switch them to their stored statistics, as .eval() "
    "does"
)
_SHARED_MEMORY = (
    "the policy's answer about one row of a batch depends on the rows that it was shown before, but "
    "predict returns no state. Each row is a separate run, and needs a memory of its own. Return that memory as "
    "the state"
)


def depends_on_order(ask: Callable[[Array], Array], answers: Array) -> bool:
    """Whether a shuffle changes ``answers``. ``ask`` takes the indices of the rows, and answers in that order."""
    order = np.random.default_rng(0).permutation(len(answers))
    return _differ(ask(order), answers[order])


def require_independent_rows(ask: Callable[[Array], Array], answers: Array) -> None:
    """Refuse a policy whose answers change if it is asked a few rows at a time, as when it standardizes its batch."""
    parts = np.array_split(np.arange(len(answers)), min(max(len(answers) // 2, 1), _PARTS))
    if _differ(np.concatenate([ask(part) for part in parts]), answers):
        raise PolicyError(BATCH_DEPENDENT)


def runs_for_replay(runs: int) -> tuple[Array, slice]:
    """Plan a replay in which the first runs are unchanged, and all the others are copies of the last run.

    Returns the run that each row of the replay repeats, and the slice of unchanged rows. The batch keeps its size
    and order, so a policy with its own seeded generator still draws the same numbers.
    """
    unchanged = min(max(runs // 3, 1), _MOST_RUNS_COMPARED)
    sources = np.arange(runs)
    sources[unchanged:] = runs - 1
    return sources, slice(unchanged)


def _differ(answers: Array, others: Array) -> bool:
    differs = np.abs(answers.astype(np.float64) - others) > _ROUNDING
    return len(np.unique(np.nonzero(differs)[0])) > _FLIPPED_TIES


class ReplayCheck:
    """Keeps a few of a simulation's observations and answers, and asks the policy about them again.

    Runs that are simulated side by side share one policy object, so they would also share whatever it remembers.
    """

    def __init__(self, asker: Asker, will_replay: bool = False) -> None:
        """The first steps are kept for a policy with a state. ``will_replay`` keeps them for any policy."""
        self._asker, self._will_replay = asker, will_replay
        self._kept: list[tuple[Array, Array]] = []
        self._rows_asked = self._rows_kept = 0
        self._first_steps: list[tuple[Array, Array, dict[str, Array]]] = []

    def notice(self, observations: Array, answers: Array, **keywords: Any) -> None:
        """Call this after each step, with any keywords that the policy was given."""
        may_replay = self._will_replay or self._asker.memory is not None
        if may_replay and len(self._first_steps) < STEPS_REPLAYED:
            self._first_steps.append((observations.copy(), answers.copy(), keywords))
        self._rows_asked += len(observations)
        if self._rows_kept < _ROWS_PER_CHECK + _SHARE_ASKED_AGAIN * self._rows_asked:
            self._rows_kept += len(observations)
            self._kept.append((observations.copy(), answers.copy()))
            if not self._asker.caller.is_function:
                del self._kept[:-_BATCHES_KEPT]

    def function_changes_its_answers(self, is_last: bool) -> bool:
        """Whether a policy function answers differently when asked again, through memory or random numbers.

        It asks only once enough rows are kept, or when ``is_last`` says that no more will come.
        """
        if not (self._asker.caller.is_function and self._kept):
            return False
        if not is_last and len(self._kept) * len(self._kept[0][0]) < _ROWS_PER_CHECK:
            return False
        rows, answers = map(np.concatenate, zip(*self._kept, strict=True))
        self._kept.clear()
        order = np.random.default_rng(0).permutation(len(rows))
        return not np.array_equal(self._asker.answers(rows[order]), answers[order])

    def require_separate_runs(self) -> None:
        """Refuse a ``predict`` that shares one memory among its rows. Random answers do no harm, and pass.

        Call this after the runs, since asking again disturbs any memory.
        """
        asker = self._asker
        if asker.caller.is_function or asker.has_independent_rows:
            return
        if asker.memory is not None:
            self._require_independent_runs()
            return
        suspects, asked = 0, []
        for rows, _ in self._kept:
            _, answers, again = (asker.answers(rows.copy()) for _ in range(3))
            if not np.array_equal(answers, again):
                return
            if depends_on_order(self._asking(rows), again):
                suspects += 1
            asked.append((rows, again))
        if asked and not suspects:
            rows, answers = map(np.concatenate, zip(*asked, strict=True))
            # The rows are sorted, so that no part has the statistics of a whole batch.
            order = np.argsort(rows.sum(axis=1))
            try:
                require_independent_rows(self._asking(rows[order]), answers[order])
            except PolicyError:
                raise
            except (IndexError, RuntimeError, ValueError):  # it takes only one number of rows
                pass
        if suspects > 1:
            raise PolicyError(_SHARED_MEMORY)

    def repeats_itself(self) -> bool:
        """Whether a replay of the first steps gives the same answers."""
        answers = self._first_answers()
        return np.allclose(self._replay(np.arange(len(answers))), answers)

    def _first_answers(self) -> Array:
        return np.stack([answers for _, answers, _ in self._first_steps], axis=1)

    def _require_independent_runs(self) -> None:
        """Refuse a policy whose answers for some runs change when the other rows of the batch are changed.

        If its answers differ in an exact replay too, they are merely random.
        """
        answers = self._first_answers()
        sources, unchanged = runs_for_replay(len(answers))
        if not _differ(np.concatenate(self._replay(sources)[unchanged]), np.concatenate(answers[unchanged])):
            return
        if np.array_equal(self._replay(np.arange(len(answers))), answers):
            raise PolicyError(BATCH_DEPENDENT)

    def _replay(self, sources: Array) -> Array:
        asker = self._asker.without_memory()
        by_step = [
            asker.answers(rows[sources], **{key: values[sources] for key, values in keywords.items()})
            for rows, _, keywords in self._first_steps
        ]
        return np.stack(by_step, axis=1)

    def _asking(self, rows: Array) -> Callable[[Array], Array]:
        return lambda which: self._asker.answers(rows[which])
