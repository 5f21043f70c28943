"""A controlled Markov chain on a grid, written as a table of events, costs and decisions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from volconv_gym._support import Array, InputError, non_negative, whole_number
from volconv_gym.exact._memory import FEWEST_NUMBERS_PER_STATE, require_memory_if_large
from volconv_gym.scenario import has_control_character, suggest

# NumPy broadcasts over 32 axes at most, and the options and decisions take two.
_MOST_COUNTS = 30


@dataclass(frozen=True, eq=False)
class Option:
    """One answer to a decision.

    Attributes:
        name: For reports and messages.
        change: What it adds to each count, as in ``{"crew": 1}``.
        cost: Paid each time: a number, or an array over the states.
        allowed: The states in which it may be taken. It is never allowed where its change would leave the grid.
    """

    name: str
    change: Mapping[str, int] | None = None
    cost: ArrayLike = 0.0
    allowed: ArrayLike = True


class EventRow(NamedTuple):
    """Its rate is 0 where its change would leave the grid."""

    rate: Array
    change: tuple[int, ...]
    cost: Array


class CostRow(NamedTuple):
    """An amount per hour in each state."""

    amount: Array


class OptionRow(NamedTuple):
    """A checked ``Option``. It is not allowed where its change would leave the grid."""

    name: str
    change: tuple[int, ...]
    cost: Array
    allowed: Array


class DecisionRow(NamedTuple):
    """It is asked at a constant rate. Its first option changes nothing, and is always allowed."""

    rate: float
    options: tuple[OptionRow, ...]


class EventTable:
    """The rows of a model, each checked as it is added.

    Every array in a row has one axis for each count, of that count's length or of length 1.
    """

    def __init__(
        self, counts: Mapping[str, int], start: Mapping[str, int] | None = None, *, name: str = "model"
    ) -> None:
        if not (isinstance(counts, Mapping) and counts and all(isinstance(key, str) for key in counts)):
            raise InputError(f'counts gives each count its cap, as in {{"line": 20}}; got {counts!r}')
        if len(counts) > _MOST_COUNTS:
            raise InputError(
                f"counts: a model can have at most {_MOST_COUNTS}; got {len(counts)}. Use fewer counts"
            )
        self.name = _one_line("name", str(name))
        for count in counts:
            _one_line("counts", count)
        self._caps = {count: whole_number(f"the cap of {count!r}", cap) for count, cap in counts.items()}
        self._shape = tuple(cap + 1 for cap in self._caps.values())
        require_memory_if_large(self, math.prod(self._shape), FEWEST_NUMBERS_PER_STATE)
        self._values = dict(zip(self._caps, np.indices(self._shape, sparse=True), strict=True))
        self._start = self._by_count("start", start)
        for (count, cap), value in zip(self._caps.items(), self._start, strict=True):
            if not 0 <= value <= cap:
                raise InputError(f"start: {count!r} must lie between 0 and its cap of {cap}; got {value}")
        self._rows: dict[str, EventRow | CostRow | DecisionRow] = {}

    @property
    def counts(self) -> dict[str, int]:
        """Each count's cap, in the order of an observation's columns."""
        return dict(self._caps)

    @property
    def start(self) -> dict[str, int]:
        """Each count at the start of a run."""
        return dict(zip(self._caps, self._start, strict=True))

    def __getitem__(self, count: str) -> Array:
        """The count's value in every state, as an array that broadcasts over the states."""
        self._require_count(f"{self.name}[{count!r}]", count)
        return self._values[count].copy()

    def event(
        self, name: str, rate: ArrayLike, change: Mapping[str, int] | None = None, cost: ArrayLike = 0.0
    ) -> None:
        """Add something that happens by itself. Where its change would leave the grid, it does not happen.

        Args:
            name: For reports and messages.
            rate: Per hour: a number, or an array over the states.
            change: What it adds to each count, as in ``{"line": -1}``.
            cost: Paid each time: a number, or an array over the states.
        """
        row = self._new_row("event", name)
        steps, rates = self._steps(row, change), self._numbers(f"{row}, rate", rate)
        if rates.min() < 0:
            raise InputError(
                f"{row}, rate: is {rates.min():g} {self._where(rates == rates.min())}. A rate cannot be negative; "
                "if it should be 0 there, use np.maximum(rate, 0)"
            )
        costs = self._numbers(f"{row}, cost", cost)
        self._rows[name] = EventRow(self._on_grid(rates, steps), steps, costs)

    def cost(self, name: str, amount: ArrayLike) -> None:
        """Add a cost per hour: a number, or an array over the states. A negative cost is a gain."""
        self._rows[name] = CostRow(self._numbers(self._new_row("cost", name), amount))

    def decision(self, name: str, rate: float, options: Sequence[Option]) -> None:
        """Add a question that the policy is asked at random moments.

        Args:
            name: For reports and messages.
            rate: How often it is asked per hour, whatever the state.
            options: The first must change nothing. It stands in for any option that is not allowed, at its own cost.
        """
        row = self._new_row("decision", name)
        if np.ndim(rate):
            raise InputError(
                f"{row}, rate: must be one number, the same in every state. Limit its options with allowed= instead"
            )
        rate = non_negative(f"{row}, rate:", rate)
        is_list = isinstance(options, Sequence) and all(isinstance(option, Option) for option in options)
        if not is_list or len(options) < 2:
            raise InputError(
                f'{row}, options: give a list of two or more, as in [Option("reject"), Option(...)]'
            )
        checked = tuple(self._option(f"{row}, option {option.name!r}", option) for option in options)
        if any(checked[0].change) or not checked[0].allowed.all():
            raise InputError(
                f"{row}, option {checked[0].name!r}: the first option must change nothing and always be allowed. "
                'Put one such as Option("do nothing") first'
            )
        labels, taken = [option_label(name, option) for option in checked], self._labels()
        for option, label in zip(checked, labels, strict=True):
            if labels.count(label) > 1 or label in taken:
                raise InputError(f"{row}, option {option.name!r}: this name is taken; choose another")
        self._rows[name] = DecisionRow(rate, checked)

    def remove(self, name: str) -> None:
        """Take out an event, a cost or a decision."""
        if name not in self._rows:
            raise InputError(f"remove: there is no row named {name!r}. {suggest(str(name), self._rows)}")
        del self._rows[name]

    @property
    def _events(self) -> dict[str, EventRow]:
        return {name: row for name, row in self._rows.items() if isinstance(row, EventRow)}

    @property
    def _costs(self) -> dict[str, CostRow]:
        return {name: row for name, row in self._rows.items() if isinstance(row, CostRow)}

    @property
    def _decisions(self) -> dict[str, DecisionRow]:
        return {name: row for name, row in self._rows.items() if isinstance(row, DecisionRow)}

    def _labels(self) -> list[str]:
        """All the names that a report may use as keys."""
        options = [
            option_label(name, option) for name, row in self._decisions.items() for option in row.options
        ]
        return [*self._rows, *options]

    def _new_row(self, kind: str, name: str) -> str:
        """What messages call a row, once its name has been checked."""
        if not (isinstance(name, str) and name):
            raise InputError(f"{kind}: the first argument is the row's name; got {name!r:.60}")
        if _one_line(kind, name) in self._labels():
            raise InputError(
                f"{kind} {name!r}: this name is taken. Choose another, or first call remove({name!r})"
            )
        return f"{kind} {name!r}"

    def _option(self, where: str, option: Option) -> OptionRow:
        steps = self._steps(where, option.change)
        allowed = self._numbers(f"{where}, allowed", option.allowed)
        is_allowed = allowed == 1
        if (allowed != is_allowed).any():
            raise InputError(f"{where}, allowed: must be True or False in each state, as in line > 0")
        cost = self._numbers(f"{where}, cost", option.cost)
        return OptionRow(_one_line(where, str(option.name)), steps, cost, self._on_grid(is_allowed, steps))

    def _steps(self, where: str, change: Mapping[str, int] | None) -> tuple[int, ...]:
        return self._by_count(f"{where}, change", change)

    def _require_count(self, where: str, count: str) -> None:
        if count not in self._caps:
            raise InputError(f"{where}: there is no count named {count!r}. {suggest(str(count), self._caps)}")

    def _by_count(self, where: str, given: Mapping[str, int] | None) -> tuple[int, ...]:
        """A whole number for each count in order, with 0 for those that are left out."""
        if given is None:
            given = {}
        if not isinstance(given, Mapping):
            raise InputError(
                f"{where}: must be a dict such as {{{next(iter(self._caps))!r}: 1}}; got {given!r:.60}"
            )
        for count, number in given.items():
            self._require_count(where, count)
            if not isinstance(number, int | np.integer):
                raise InputError(
                    f"{where}: {count!r} takes one whole number; got {number!r:.60}. "
                    "If a change depends on the state or on chance, write one row for each of its values"
                )
        return tuple(int(given.get(count, 0)) for count in self._caps)

    def _numbers(self, where: str, given: Any) -> Array:
        """A finite copy with an axis for each count."""
        if isinstance(given, int | float) and math.isfinite(given):  # most are plain numbers
            return np.array(given, np.float64, ndmin=len(self._shape))
        try:
            values = np.asarray(given)
        except ValueError:  # ragged
            values = np.asarray(None)
        example = f"{self.name}[{next(iter(self._caps))!r}]"
        if values.dtype.kind not in "biuf":
            raise InputError(
                f"{where}: must be a number, or an array made from counts such as {example}; got {given!r:.60}"
            )
        if values.ndim == 0:
            values = values.reshape((1,) * len(self._shape))
        fits = (length in (1, full) for length, full in zip(values.shape, self._shape, strict=False))
        if values.ndim != len(self._shape) or not all(fits):
            raise InputError(
                f"{where}: has the shape {values.shape}, and the grid has {self._shape}. Make it from this model's "
                f"own counts, such as {example}; to look up a list, write np.array(values)[{example}]"
            )
        is_finite = np.isfinite(values)
        if not is_finite.all():
            raise InputError(
                f"{where}: is {values[~is_finite][0]} {self._where(~is_finite)}. Give a finite number in every "
                "state; np.where can replace a few"
            )
        return values.astype(np.float64)

    def _where(self, is_wrong: Array) -> str:
        """The first state that an array marks, by the counts on which it depends."""
        place = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
        named = zip(self._caps, place, is_wrong.shape, strict=True)
        terms = [f"{count} = {value}" for count, value, length in named if length > 1]
        return f"at {', '.join(terms)}" if terms else "in every state"

    def _on_grid(self, values: Array, change: tuple[int, ...]) -> Array:
        """``values``, with 0 or False wherever the change would leave the grid."""
        for (count, cap), step in zip(self._caps.items(), change, strict=True):
            if step:
                before = self._values[count]
                values = values * (before <= cap - step if step > 0 else before >= -step)
        return values


def _one_line(where: str, name: str) -> str:
    """Names are printed in tables and messages."""
    if has_control_character(name):
        raise InputError(f"{where}: a name must be one line, with no control characters; got {name!r:.120}")
    return name


def option_label(decision: str, option: OptionRow) -> str:
    """What a report calls an option."""
    return f"{decision}: {option.name}"
