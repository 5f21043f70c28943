"""Read a policy's decision in every state of a chain."""

from functools import cached_property

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym._support.threads import stop_if_abandoned
from volconv_gym.evaluation._asking._adapter import CheckedPolicy
from volconv_gym.evaluation._asking._answers import USE_PROBABILITIES
from volconv_gym.evaluation._asking._hidden_state import depends_on_order, require_independent_rows
from volconv_gym.evaluation._asking._policy import NoExactValueError
from volconv_gym.exact import Chain, ScenarioChain

_ROWS_PER_CALL = 16_384
_ROWS_ASKED_TWICE = 1_000


class Tabulator:
    """Asks a policy about each state of a chain, with each decision that can come and that leaves it a choice."""

    def __init__(self, adapter: CheckedPolicy, chain: Chain) -> None:
        self.adapter = adapter
        self._chain = chain
        self._asked = chain.fits.any(axis=0) & chain.can_come[: chain.fits.shape[1], None]

    @cached_property
    def rows(self) -> Array:
        """The observations to ask about."""
        decisions, states = np.nonzero(self._asked)
        rows = self.adapter.observations(self._chain, states, decisions)
        self._require_fixed_answers(rows)
        return rows

    def control_at(self, hour: float, advance: Advance = unwatched) -> Array:
        """The policy as a control of the chain."""
        builtin, table = self.adapter.builtin, None
        if builtin is not None and isinstance(self._chain, ScenarioChain):
            table = builtin._table(self._chain, hour)
        return self.spread(self.ask(self.rows, hour, advance)) if table is None else table

    def tick_choices(self) -> Array:
        """For an agent that allocates, the probability of each action by door, task, admit and state."""
        chain, doors = self._chain, len(self._chain.decision_rates) + 1
        sizes, states = np.divmod(np.arange(doors * chain.size), chain.size)
        rows = self.adapter.observations(chain, states, sizes - 1)
        self._require_fixed_answers(rows)
        answers = self.ask(rows, 0.0)
        choices = np.vstack([np.maximum(1.0 - answers.sum(axis=0), 0.0), answers])
        return np.moveaxis(choices.reshape(-1, 2, doors, chain.size), 2, 0)

    def ask(self, rows: Array, hour: float | Array, advance: Advance = unwatched) -> Array:
        """The probability of each action but the first (rows), for each observation in ``rows`` (columns)."""
        if self.adapter.hour_column is not None:
            rows[:, self.adapter.hour_column] = hour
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
        """The answers about ``rows`` as a control."""
        control = np.zeros(self._chain.fits.shape)
        for option, chances in zip(control, answers, strict=True):
            option[self._asked] = chances
        control *= self._chain.fits
        return control

    def _require_fixed_answers(self, rows: Array) -> None:
        """Refuse a policy whose answers are random or depend on the order of asking.

        Otherwise a single draw for each state, or an accident of that order, would be scored as the policy.
        """
        if self.adapter.builtin is not None:
            return
        sample = rows[:: max(len(rows) // _ROWS_ASKED_TWICE, 1)].copy()
        horizon = self._chain.scenario.horizon if isinstance(self._chain, ScenarioChain) else None
        hours = np.linspace(0.0, horizon or 0.0, len(sample))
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
