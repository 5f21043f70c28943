"""What counts as a policy, and the base of those that the package provides."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.engine._runs import CompiledPolicy


class Predictor(Protocol):
    """Stable-Baselines3's interface, for one observation or a batch."""

    def predict(
        self, observation: Any, /, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


PolicyLike = Predictor | Callable[[Array], Any]


class PolicyError(InputError):
    """A policy does not fit the scenario, or answered with something that is no action."""


class Policy:
    """A policy that reads the leading columns of an observation."""

    # The columns that it reads: `_tasks` queues, y, B, and `_extra_columns` more.
    _tasks: int
    _extra_columns: int = 0

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The action for one observation, or for each of a batch: 0 rejects and 1 admits."""
        rows, width = np.asarray(observation, np.float64), self._tasks + 2 + self._extra_columns
        if rows.ndim not in (1, 2) or rows.shape[-1] < width:
            raise PolicyError(
                f"this policy reads observations of {width} columns; got the shape {rows.shape}"
            )
        admits = self._admits(np.atleast_2d(rows)[:, :width], deterministic)
        return admits.astype(np.int64).reshape(rows.shape[:-1]), None

    def _admits(self, rows: Array, deterministic: bool) -> Array:
        raise NotImplementedError

    def _admit_probability(self, rows: Array) -> Array:
        return self.predict(rows)[0]

    def _compiled(self) -> CompiledPolicy | None:
        """The same policy in the form that runs inside the simulation loop, if there is one."""
        return None

    def _own_allocation(self) -> Array | None:
        """The volunteers on each task, with the axes task, y, x_1, …, x_n, if not by priority."""
        return None
