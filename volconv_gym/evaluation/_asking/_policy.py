"""What counts as a policy, and the base of those that the package provides."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym.engine import CompiledPolicy, ObservationLayout
from volconv_gym.exact import ScenarioChain
from volconv_gym.models import ModelColumns


class Predictor(Protocol):
    """Answers a batch of observations: with the actions or, as in Stable-Baselines3, with ``(actions, state)``."""

    def predict(self, observation: Any, /) -> Any: ...


PolicyLike = Predictor | Callable[[Array], Any]


class PolicyError(InputError):
    """What was given is not a policy, or it answered with something that is not an action."""


class MisfitError(PolicyError):
    """A policy is sound, but was not made for this scenario or this way of scoring."""


class NoExactValueError(MisfitError):
    """A policy cannot be scored exactly, because it has memory or changes too quickly. It can be simulated."""


class DivergedError(PolicyError):
    """Training has left a model with weights that are not numbers."""

    def __str__(self) -> str:
        return "the model has diverged: its weights or answers are NaN or infinite. Try a lower learning rate"


def note_observation(failure: Exception, columns: str) -> None:
    """Add to an exception from a policy function what that function was given."""
    failure.add_note(f"The policy function is given one observation, {columns}.")
    vars(failure)["_was_given_an_observation"] = True


def was_given_an_observation(failure: Exception) -> bool:
    """Whether an exception came from a function that was called as a policy."""
    return hasattr(failure, "_was_given_an_observation")


class Policy:
    """A policy that reads the columns of its ``_layout`` from the front of an observation."""

    # Whether ``deterministic=False`` makes it draw its actions.
    _draws = False
    # Whether it draws them whatever ``deterministic`` says, because its cost depends on that.
    _always_draws = False
    # Whether its own ``predict`` is known to treat each row separately, so that no replay needs to check it.
    _has_independent_rows = False
    # What it reads in place of a scenario's columns, if it was made for a model.
    _model_columns: ModelColumns | None = None

    @property
    def _layout(self) -> ObservationLayout:
        """A policy for a model has one only if that model shows what a scenario's env does."""
        assert self._model_columns is not None
        layout = self._model_columns.scenario_layout
        if layout is None:
            raise MisfitError(
                f"the policy was made for a model that shows {self._model_columns}; score it on that model"
            )
        return layout

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, Any]:
        """The action for one observation, or for each of a batch: 0 rejects; 1 admits, or i sends to task i."""
        rows = self._read(observation)
        actions = self._actions(np.atleast_2d(rows), deterministic).astype(np.int64)
        return actions.reshape(rows.shape[:-1]), None

    def _read(self, observation: Any, precision: type = np.float64) -> Array:
        rows: Array = np.asarray(observation, precision)
        width = (self._model_columns or self._layout).width
        if rows.ndim not in (1, 2) or rows.shape[-1] < width:
            raise PolicyError(
                f"this policy reads observations of {width} columns; got the shape {rows.shape}"
            )
        if (
            self._model_columns is None and self._layout.stock
        ):  # the items come last, after any unread columns
            return np.concatenate([rows[..., : width - 1], rows[..., -1:]], axis=-1)
        return rows[..., :width]

    def _actions(self, rows: Array, deterministic: bool) -> Array:
        raise NotImplementedError

    def _probabilities(self, rows: Array) -> Array | None:
        """A row of action probabilities for each observation, where ``predict`` would draw from them."""
        return None

    def _notes_on_runs(self, state: Any) -> list[str]:
        """Any warnings about the runs after which ``predict`` returned this state."""
        return []

    def _compiled(self) -> CompiledPolicy | None:
        """The same policy in the form that runs inside the simulation loop, if there is one."""
        return None

    def _change_hours(self) -> Sequence[float] | None:
        """The only hours at which a policy that reads the clock may change a decision, if they are known."""
        return None

    def _table(self, chain: ScenarioChain, hour: float) -> Array | None:
        """The control at an hour, if the policy already holds that table for such a chain."""
        return None
