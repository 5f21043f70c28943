"""A user's own rule, with a value for each of its numbers."""

import inspect
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.baselines._rule import Rule
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import PolicyError
from volconv_gym.models import Model, ModelColumns, Problem, columns_of

RuleFunction = Callable[..., Any]


@dataclass(frozen=True, repr=False)
class OwnRule(Rule):
    """What ``tune`` makes of your function: a policy, with the best ``parameters`` found and its ``report``."""

    function: RuleFunction
    _numbers: tuple[tuple[str, float], ...]
    _columns: ObservationLayout | ModelColumns = field(compare=False)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each number, by its name."""
        return dict(self._numbers)

    def to_dict(self) -> dict[str, Any]:
        """The ``parameters``."""
        return self.parameters

    @property
    def _model_columns(self) -> ModelColumns | None:  # type: ignore[override]
        return self._columns if isinstance(self._columns, ModelColumns) else None

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns if isinstance(self._columns, ObservationLayout) else super()._layout

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        actions = np.asarray(self.function(rows.copy(), **self.parameters))
        if actions.shape != (len(rows),) or actions.dtype.kind not in "biuf" or (actions % 1 != 0).any():
            raise PolicyError(
                f"{self!r} is given a batch of observations, each {self._columns}, and must return a whole number for "
                f"each. For {len(rows):,} rows it returned {actions.dtype} in the shape {actions.shape}"
            )
        return actions

    def __repr__(self) -> str:
        numbers = ", ".join(f"{name}={value}" for name, value in self._numbers)
        function = self.function.func if isinstance(self.function, partial) else self.function
        return f"{getattr(function, '__name__', 'rule')}({numbers})"


def own_rule(function: RuleFunction, start: Any, problem: Problem) -> OwnRule:
    """The rule at its starting numbers, which are checked against its arguments."""
    if not (isinstance(start, Mapping) and start):
        raise InputError(
            f'a rule of your own needs its starting numbers, as in start={{"limit": 9}}; got {start!r}'
        )
    for name, value in start.items():
        if isinstance(value, bool) or not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise InputError(f"start: {name} must be a finite number; got {value!r}")
    try:
        inspect.signature(function).bind(None, **start)
    except TypeError as failure:
        raise InputError(
            f"the rule must take a batch of observations, and then the numbers of start by name: {failure}"
        ) from None
    plain = {
        name: int(value) if isinstance(value, numbers.Integral) else float(value)
        for name, value in start.items()
    }
    columns = columns_of(problem) if isinstance(problem, Model) else layout_of(problem)
    return OwnRule(function, tuple(plain.items()), columns)
