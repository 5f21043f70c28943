"""Catch a policy whose answers depend on more than the observation, though it returns no state."""

from collections.abc import Callable

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._adapter import Adapter

# A network's sums can round another way in another row of a batch, which may also flip a near tie.
_ROUNDING, _FLIPPED_TIES = 1e-4, 1
_ROWS_PER_CHECK = 1_000
_SHARE_ASKED_AGAIN = 1 / 16
_BATCHES_KEPT = 16
_SHARED_MEMORY = (
    "The policy's answer about one row of a batch depends on the rows that it was shown before, but predict returns "
    "no state. Each row is a run of its own, so the cost is wrong unless each has its own memory; return that as state."
)


def depends_on_order(ask: Callable[[Array], Array], answers: Array) -> bool:
    """Whether a shuffle changes ``answers``. ``ask`` takes the indices of the rows, and answers in that order."""
    order = np.random.default_rng(0).permutation(len(answers))
    differs = np.abs(ask(order).astype(np.float64) - answers[order]) > _ROUNDING
    return len(np.unique(np.nonzero(differs)[0])) > _FLIPPED_TIES


class Witness:
    """Keeps a few of a simulation's questions and answers, to ask them again.

    Runs that go in step share one policy, so they would share whatever it remembers.
    """

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        self._kept: list[tuple[Array, Array]] = []
        self._rows_asked = self._rows_kept = 0

    def notice(self, observations: Array, answers: Array) -> None:
        self._rows_asked += len(observations)
        if self._rows_kept < _ROWS_PER_CHECK + _SHARE_ASKED_AGAIN * self._rows_asked:
            self._rows_kept += len(observations)
            self._kept.append((observations.copy(), answers.copy()))
            if not self._adapter.is_function:
                del self._kept[:-_BATCHES_KEPT]

    def function_changes_its_answers(self, is_last: bool) -> bool:
        """Because it has memory, or draws random numbers. Only asks once enough is kept, or at the last chance."""
        if not (self._adapter.is_function and self._kept):
            return False
        if not is_last and len(self._kept) * len(self._kept[0][0]) < _ROWS_PER_CHECK:
            return False
        rows, answers = map(np.concatenate, zip(*self._kept, strict=True))
        self._kept.clear()
        order = np.random.default_rng(0).permutation(len(rows))
        return not np.array_equal(self._adapter.answers(rows[order]), answers[order])

    def notes_on_predict(self) -> list[str]:
        """For after the runs, since it disturbs any memory. Random answers do no harm, so they get no note."""
        adapter = self._adapter
        if adapter.is_function or adapter.builtin is not None or adapter.memory is not None:
            return []
        suspects = 0
        for rows, _ in self._kept:
            _, answers, again = (adapter.answers(rows.copy()) for _ in range(3))
            if not np.array_equal(answers, again):
                return []
            suspects += self._depends_on_order(rows, again)
        return [_SHARED_MEMORY] if suspects > 1 else []

    def _depends_on_order(self, rows: Array, answers: Array) -> bool:
        return depends_on_order(lambda order: self._adapter.answers(rows[order]), answers)
