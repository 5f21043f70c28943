"""Read a policy's decision in every state of an exact scenario."""

from functools import cached_property

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym._support.threads import stop_if_abandoned
from volconv_gym.engine import OUTLOOK_HOURS, ObservationLayout
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._answers import USE_PROBABILITIES
from volconv_gym.evaluation._hidden_state import depends_on_order, require_independent_rows
from volconv_gym.evaluation._policy import NoExactValueError
from volconv_gym.exact import Chain

_ROWS_PER_CALL = 16_384
_ROWS_ASKED_TWICE = 1_000


class Tabulator:
    """Asks a policy about the states of a chain, with each batch that can come and that fits."""

    def __init__(self, adapter: Adapter, chain: Chain) -> None:
        self.adapter = adapter
        self.chain = chain
        self._asked = chain.fits.any(axis=0) & (chain.batch_law[: len(chain.batch_sizes), None] > 0)

    @cached_property
    def rows(self) -> Array:
        """The observations to ask about."""
        sizes, states = np.nonzero(self._asked)
        rows = _observations(self.chain, self.adapter.layout, states, sizes + 1)
        self._require_fixed_answers(rows)
        return rows

    def admit_at(self, hour: float, advance: Advance = unwatched) -> Array:
        """The policy's ``Control.admit``."""
        builtin = self.adapter.builtin
        table = None if builtin is None else builtin._table(self.chain, hour)
        return self.spread(self.ask(self.rows, hour, advance)) if table is None else table

    def tick_choices(self) -> Array:
        """For an agent that allocates, the probability of each action by door, task, admit and state."""
        chain, doors = self.chain, len(self.chain.batch_law) + 1
        sizes, states = np.divmod(np.arange(doors * chain.size), chain.size)
        rows = _observations(chain, self.adapter.layout, states, sizes)
        self._require_fixed_answers(rows)
        answers = self.ask(rows, 0.0)
        choices = np.vstack([np.maximum(1.0 - answers.sum(axis=0), 0.0), answers])
        return np.moveaxis(choices.reshape(-1, 2, doors, chain.size), 2, 0)

    def ask(self, rows: Array, hour: float | Array, advance: Advance = unwatched) -> Array:
        """The probability of each action but rejecting (rows), for each observation in ``rows`` (columns)."""
        if self.adapter.layout.hour:
            rows[:, -1] = hour
        answers = np.empty((self.adapter.action_count - 1, len(rows)))
        for start in range(0, len(rows), _ROWS_PER_CALL):
            stop_if_abandoned()
            part = slice(start, start + _ROWS_PER_CALL)
            answers[:, part] = self.adapter.probabilities(rows[part].copy())
            if self.adapter.memory is not None:
                raise NoExactValueError(
                    "a policy with memory has no exact value on this state space; use simulate (--simulate)"
                )
            advance(start / len(rows))
        return answers

    def spread(self, answers: Array) -> Array:
        """The answers about ``rows`` as ``Control.admit``."""
        admit = np.zeros(self.chain.fits.shape)
        for crew, chances in zip(admit, answers, strict=True):
            crew[self._asked] = chances
        admit *= self.chain.fits
        return admit

    def _require_fixed_answers(self, rows: Array) -> None:
        """Refuse a policy whose answers are random or depend on the order of asking.

        Otherwise a single draw for each state, or an accident of that order, would be scored as the policy.
        """
        if self.adapter.builtin is not None:
            return
        sample = rows[:: max(len(rows) // _ROWS_ASKED_TWICE, 1)].copy()
        hours = np.linspace(0.0, self.chain.scenario.horizon or 0.0, len(sample))
        answers = self.ask(sample, hours)

        def ask(which: Array) -> Array:
            return self.ask(sample[which], hours[which]).T

        if not np.array_equal(answers, self.ask(sample, hours)) or depends_on_order(ask, answers.T):
            raise NoExactValueError(
                "the policy gave two answers to one observation, so it has no exact table. If it has memory, use "
                f"simulate (--simulate). If it draws at random, return the probabilities and {USE_PROBABILITIES}. "
                "If it has dropout, call .eval()"
            )
        if not self.adapter.caller.is_function:
            require_independent_rows(ask, answers.T)


def _observations(chain: Chain, layout: ObservationLayout, states: Array, sizes: Array) -> Array:
    rows = np.zeros((len(states), layout.width), np.float32)
    rows[:, : layout.tasks] = chain.queues[:, states].T
    rows[:, layout.volunteers], rows[:, layout.batch] = chain.volunteers[states], sizes
    if layout.crews:
        rows[:, layout.crew_columns] = chain.crews[:, states].T
    if layout.outlook:
        remaining = np.exp(-chain.leaving_rates[0] * np.array(OUTLOOK_HOURS))
        rows[:, layout.counts :] = np.outer(chain.volunteers[states], remaining)
    return rows
