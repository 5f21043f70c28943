"""One way to ask any policy about many observations, be it a baseline, an SB3 model or a function."""

import copy
from contextlib import nullcontext
from typing import Any, Self, cast

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._answers import (
    actions_or_probabilities,
    as_actions,
    as_probabilities,
    is_plain_action,
)
from volconv_gym.evaluation._asking._caller import BATCHED, Caller, checking_torch_layers, row_count
from volconv_gym.evaluation._asking._policy import Policy, PolicyError, PolicyLike, note_observation
from volconv_gym.evaluation._asking._stored import attached_scaler


class Asker:
    """Asks a policy about a batch of runs, step after step. It keeps the policy's state, and checks its answers.

    Attributes:
        action_count: How many actions the policy chooses from.
        caller: The ``Caller`` that makes the bare calls.
        builtin: The policy, if it is one of ours and so has quicker ways to be asked than ``predict``.
        has_independent_rows: Whether its answer about one row is known not to depend on the other rows.
        scaler: The ``VecNormalize`` that observations pass through on their way to an SB3 model, if any.
        memory: A recurrent policy's state.
    """

    def __init__(self, policy: PolicyLike, action_count: int, deterministic: bool, columns: str) -> None:
        """``columns`` describes the observation, for messages."""
        self.caller = Caller(policy)
        self.action_count = action_count
        # A subclass that overrides predict must be asked through it, and not through its parent's quicker ways.
        is_builtin = getattr(type(policy), "predict", None) is Policy.predict
        self.builtin = cast(Policy, policy) if is_builtin else None
        self.has_independent_rows = is_builtin or getattr(policy, "_has_independent_rows", False)
        self.scaler = attached_scaler(policy)
        self.memory: Any = None
        self._policy: Any = policy
        self._deterministic = deterministic and not getattr(policy, "_always_draws", False)
        self._columns = columns
        self._is_first_call = True

    def without_memory(self) -> Self:
        """A copy for new runs, which starts without the policy's state."""
        fresh = copy.copy(self)
        fresh.memory, fresh._is_first_call = None, True
        return fresh

    def actions(self, answers: Array, rng: np.random.Generator) -> Array:
        """An action for each of ``answers``, drawn with ``rng`` where they are probabilities."""
        if answers.ndim == 1:
            return answers
        # The actions are tried from 1 upwards, and 0 gets the probability that is left.
        passed = rng.random(len(answers))[:, None] >= answers[:, 1:].cumsum(axis=1)
        return np.asarray((1 + passed.sum(axis=1)) % self.action_count)

    def answers(self, observations: Any, **keywords: Any) -> Array:
        """An action for each observation, or a row of probabilities. ``predict`` gets the keywords that it names."""
        with checking_torch_layers() if self._is_first_call and self.builtin is None else nullcontext():
            answers = self._answers(observations, keywords)
        self._is_first_call = False
        return answers

    def unchecked_answers(self, observations: Any, deterministic: bool, **keywords: Any) -> Any:
        """Whatever the policy returns, unchecked. This is for wrappers whose action space is not ours."""
        starts = np.full(row_count(observations), self._is_first_call)
        answers, self.memory = self.caller(
            self._scaled(observations),
            state=self.memory,
            episode_start=starts,
            deterministic=deterministic,
            **keywords,
        )
        self._is_first_call = False
        return answers

    def _answers(self, observations: Any, keywords: dict[str, Any]) -> Array:
        if self.caller.is_function:
            return self._call_function(observations)
        if not self._deterministic:
            probabilities = self._known_probabilities(observations, keywords.get("action_masks"))
            if probabilities is not None:
                return probabilities
        answers = self.unchecked_answers(observations, self._deterministic, **keywords)
        count = row_count(observations)
        source = f"predict got a batch of {count} rows of {self._columns}, and"
        read = as_actions if self._deterministic or self.builtin else actions_or_probabilities
        return read(answers, count, self.action_count, source)

    def _known_probabilities(self, observations: Any, masks: Array | None) -> Array | None:
        if isinstance(self._policy, Policy):
            return self._policy._probabilities(observations)
        keywords = {} if masks is None else {"action_masks": masks}
        return sb3_probabilities(self._policy, self._scaled(observations), **keywords)

    def _scaled(self, observations: Any) -> Any:
        return observations if self.scaler is None else self.scaler.normalize_obs(observations)

    def _call_function(self, observations: Any) -> Array:
        try:
            answers, _ = self.caller(copy.copy(observations))
            if self._deterministic and len(answers) == 1 and is_plain_action(answers[0], self.action_count):
                return np.array(answers, np.int64)
            read = as_actions if self._deterministic else as_probabilities
            return read(answers, len(answers), self.action_count, "the function")
        except Exception as failure:
            is_torch_module = hasattr(self._policy, "forward") and hasattr(self._policy, "parameters")
            if is_torch_module:
                raise PolicyError(
                    "a bare torch module cannot be scored, since only you know what its outputs mean. Give "
                    f"it a predict that returns the actions, as in: {BATCHED}"
                ) from failure
            if not isinstance(failure, PolicyError):
                note_observation(failure, self._columns)
            raise


def sb3_probabilities(model: Any, inputs: Any, **masks: Array) -> Array | None:
    """A row of action probabilities for each input, from an SB3 model without memory; otherwise ``None``."""
    if hasattr(model, "exploration_rate"):  # DQN acts at random this often
        greedy, count = model.predict(inputs, deterministic=True)[0], model.action_space.n
        return np.asarray(
            (1 - model.exploration_rate) * np.eye(count)[greedy] + model.exploration_rate / count
        )
    network = getattr(model, "policy", model)
    if not hasattr(network, "get_distribution") or hasattr(network, "lstm_actor"):
        return None
    network.set_training_mode(False)
    distribution = network.get_distribution(network.obs_to_tensor(inputs)[0], **masks).distribution
    if not hasattr(distribution, "probs"):
        return None
    return np.asarray(distribution.probs.detach().cpu().numpy(), np.float64)
