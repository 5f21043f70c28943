"""A policy that has been checked against a model."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._adapter import Adapter, CheckedPolicy
from volconv_gym.evaluation._asking._policy import MisfitError, Policy, PolicyLike
from volconv_gym.evaluation._asking._stored import are_counts, is_raw
from volconv_gym.exact import Chain, enough_memory
from volconv_gym.models import Model, ModelColumns, Problem, allowed_options, columns_of, model_space

_TRAIN_ONE = "Train an agent on this model, or write a function of its observation"


class ModelAdapter(CheckedPolicy):
    """For a model's observations. Making one refuses a policy that was not made for them."""

    def __init__(self, policy: PolicyLike, chain: Chain, deterministic: bool = True) -> None:
        columns = columns_of(chain.table)
        super().__init__(policy, columns.actions, deterministic, str(columns))
        self.chain = chain
        self._mask = partial(allowed_options, chain) if self.caller.takes_masks else None
        if isinstance(policy, Policy):
            _require_same_columns(policy, columns)
        self.notes += self._notes_on_spaces(policy, columns)

    def observations(self, chain: Chain, states: Array, decisions: Array) -> Array:
        return np.column_stack([chain.counts_in(states), decisions + 1]).astype(np.float32)

    def _notes_on_spaces(self, policy: Any, columns: ModelColumns) -> list[str]:
        """An agent carries the spaces that it was trained on. Refuse it if they cannot be this model's."""
        space, ours = getattr(policy, "observation_space", None), model_space(self.chain.table)
        actions = getattr(getattr(policy, "action_space", None), "n", columns.actions)
        if actions != columns.actions:
            raise MisfitError(
                f"the policy has {actions} actions, and the model has {columns.actions}. {_TRAIN_ONE}"
            )
        if space is None:
            return []
        if getattr(space, "shape", None) != ours.shape:
            raise MisfitError(f"the policy reads {space}, and the model shows {columns}. {_TRAIN_ONE}")
        seen = getattr(policy, "_last_obs", None)
        if self.scaler is None and seen is not None and not is_raw(seen):
            raise MisfitError(
                "the last observation that the agent saw does not hold whole counts, so its inputs were scaled. "
                "Attach its VecNormalize with agent.set_env, or score a predict that scales them"
            )
        if space == ours:
            return []
        if not _differs_only_in_caps(space, ours):
            raise MisfitError(
                f"the policy was trained on {space}, and the model shows the raw counts {columns} in {ours}. "
                f"{_TRAIN_ONE}"
            )
        return [
            f"The policy was trained with the caps {space.high[:-1].tolist()}. This is its cost on a model with other "
            f"caps, where it is shown {columns}."
        ]


def adapter_for(policy: PolicyLike, problem: Problem, deterministic: bool = True) -> Any:
    """An ``Adapter`` for a scenario, or a ``ModelAdapter`` for a model."""
    if isinstance(problem, Model):
        with enough_memory(problem):
            return ModelAdapter(policy, Chain(problem), deterministic)
    return Adapter(policy, problem, deterministic)


def _differs_only_in_caps(space: Any, ours: Box) -> bool:
    """The last bound is the number of decisions, and is no cap. One bound for all columns comes from rescaling."""
    if not isinstance(space, Box) or space.low.any() or not are_counts(space.high):
        return False
    return bool(space.high[-1] == ours.high[-1] and (space.high != space.high[0]).any())


def _require_same_columns(policy: Policy, columns: ModelColumns) -> None:
    """One of our own policies says what it reads: a model's columns, or a scenario's."""
    reads = policy._model_columns or policy._layout
    if reads in (columns, columns.scenario_layout):
        return
    fault = f"the policy reads {reads}, and the model shows {columns}, with the decisions {_choices(columns)}"
    if isinstance(reads, ModelColumns) and reads.counts == columns.counts:
        fault = (
            f"the policy was made for the decisions {_choices(reads)}, and the model has {_choices(columns)}"
        )
    raise MisfitError(f"{fault}. {_TRAIN_ONE}")


def _choices(columns: ModelColumns) -> dict[str, tuple[str, ...]]:
    return dict(zip(columns.decisions, columns.options, strict=True))
