"""One way to ask any policy about many observations: a baseline, an SB3 model or a function."""

from contextlib import nullcontext
from typing import Any, cast

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import CompiledPolicy
from volconv_gym.envs import ActionMask
from volconv_gym.evaluation._allocation import own_allocation
from volconv_gym.evaluation._answers import as_actions, as_probabilities, is_plain_action
from volconv_gym.evaluation._caller import BATCHED, Caller, sound_layers
from volconv_gym.evaluation._fit import action_count, attached_scaler, doubts_about, layout_read_by
from volconv_gym.evaluation._masks import doubts_about_masks
from volconv_gym.evaluation._policy import Policy, PolicyError, PolicyLike
from volconv_gym.scenario import Scenario


class Adapter:
    """A policy, checked against a scenario.

    Attributes:
        layout: The columns to show it.
        action_count: How many actions it chooses from.
        allocates: Whether it is an agent of the uniformized env whose actions also choose the first task.
        allocation: The policy's own ``allocation``, unless that is the scenario's priority.
        caller: What calls it.
        builtin: The policy, if it is one of ours and can be asked by quicker ways than ``predict``.
        notes: Doubts about whether it fits.
        memory: A recurrent policy's state.
    """

    def __init__(
        self,
        policy: PolicyLike,
        scenario: Scenario,
        deterministic: bool = True,
        outlook: bool = True,
        totals: bool = False,
    ) -> None:
        self.caller = Caller(policy)
        self._policy: Any = policy
        self._deterministic = deterministic
        self._is_first_call = True
        self.action_count = action_count(policy, scenario)
        self.layout = layout_read_by(policy, scenario, outlook, totals)
        self._mask = ActionMask(scenario) if self.layout.crews and self.caller.takes_masks else None
        self.allocates = self.action_count != self.layout.actions
        self.allocation = own_allocation(policy, scenario)
        # A subclass with its own predict must be asked, not replaced by its parent's rule.
        is_builtin = getattr(type(policy), "predict", None) is Policy.predict
        self.builtin = cast(Policy, policy) if is_builtin else None
        self.notes = doubts_about(policy, scenario)
        if self.caller.takes_masks:
            self.notes += doubts_about_masks(policy, scenario)
        self.memory: Any = None

    def compiled(self) -> CompiledPolicy | None:
        """The policy in the form that runs inside the simulation loop, if it has one."""
        if self.builtin is None or (self.builtin._draws and not self._deterministic):
            return None
        return self.builtin._compiled()

    def probabilities(self, observations: Array) -> Array:
        """The chance of each action after rejecting (rows), for each observation (columns)."""
        answers = self.answers(observations)
        return answers.T[1:] if answers.ndim == 2 else answers == np.arange(1, self.action_count)[:, None]

    def actions(self, answers: Array, coin: np.random.Generator) -> Array:
        """An action for each of ``answers``, drawn with ``coin`` where they are probabilities."""
        if answers.ndim == 1:
            return answers
        passed = coin.random(len(answers))[:, None] >= answers[:, 1:].cumsum(axis=1)
        return np.asarray((1 + passed.sum(axis=1)) % self.action_count)

    def answers(self, observations: Array) -> Array:
        """An action for each observation, or a row of probabilities."""
        with sound_layers() if self._is_first_call and self.builtin is None else nullcontext():
            answers = self._answers(observations)
        self._is_first_call = False
        return answers

    def _answers(self, observations: Array) -> Array:
        if self.caller.is_function:
            return self._call_function(observations)
        if self._deterministic:
            return self._predict(observations, True)
        if isinstance(self._policy, Policy):
            known = self._policy._probabilities(observations)
        else:
            known = sb3_probabilities(self._policy, self._scaled(observations), **self._masks(observations))
        return self._predict(observations, False) if known is None else known

    def _predict(self, observations: Array, deterministic: bool) -> Array:
        starts = np.full(len(observations), self._is_first_call)
        actions, self.memory = self.caller(
            self._scaled(observations),
            state=self.memory,
            episode_start=starts,
            deterministic=deterministic,
            **self._masks(observations),
        )
        source = f"predict got a batch of {len(observations)} rows of {self.layout}, and"
        return as_actions(actions, len(observations), self.action_count, source)

    def _masks(self, observations: Array) -> dict[str, Array]:
        """A model that was trained with action masks, as MaskablePPO is, must be asked with them."""
        return {} if self._mask is None else {"action_masks": self._mask(observations)}

    def _scaled(self, observations: Array) -> Any:
        scaler = attached_scaler(self._policy)
        return observations if scaler is None else scaler.normalize_obs(observations)

    def _call_function(self, observations: Array) -> Array:
        try:
            answers, _ = self.caller(observations.copy())
            if self._deterministic and len(answers) == 1 and is_plain_action(answers[0], self.action_count):
                return np.array(answers, np.int64)
            read = as_actions if self._deterministic else as_probabilities
            return read(answers, len(observations), self.action_count, "the function")
        except Exception as failure:
            if hasattr(self._policy, "forward") and hasattr(self._policy, "parameters"):
                raise PolicyError(
                    "a torch module takes tensors, and only you know what its outputs mean. Give it a predict "
                    f"that returns the actions, as in: {BATCHED}"
                ) from failure
            if not isinstance(failure, PolicyError):
                failure.add_note(f"The policy function is given one observation, {self.layout}.")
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
    return (
        distribution.probs.detach().cpu().numpy().astype(np.float64)
        if hasattr(distribution, "probs")
        else None
    )
