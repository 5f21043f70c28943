"""Score a model in the wrappers that it was trained in."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import ActionMask, layout_of, observation_space, upgraded_space
from volconv_gym.evaluation import (
    LAST_STEP,
    Caller,
    MisfitError,
    Policy,
    PolicyError,
    actions_or_probabilities,
    as_actions,
    sb3_probabilities,
)
from volconv_gym.scenario import NEW_SITES, SITE_SHAPE, Scenario, ScenarioLike, load_scenario
from volconv_gym.training._shown import ShownRuns
from volconv_gym.wrappers import VecWrapper, WrappedModel, Wrapper

# The length of the envs' episodes. The wrappers are tried for as long.
_EPISODE_STEPS = 1_000
# Wrappers without memory are made for this many rows, and then used again.
_ROWS_AT_ONCE = 256
_AT_NEW_SITES = "At new sites, suite.score_new_sites(model, wrapper=..., vec_wrapper=...) takes any wrappers"


def in_wrappers(
    model: Any,
    scenario: ScenarioLike,
    *,
    wrapper: Wrapper | None = None,
    vec_wrapper: VecWrapper | None = None,
) -> Policy:
    """A policy on raw observations, from a model that was trained behind observation wrappers or action masks.

    Running statistics are frozen. If the wrappers or the model remember, as frame stacks and LSTMs do, or if they read
    rewards or ``info``, the policy can be simulated but not evaluated. ``simulate`` gives them each step's true cost
    and hours, and the reward of an env without ``low_variance``. With no wrapper, this vouches that the model reads
    raw observations and the env's own masks, whatever its space says.

    Args:
        model: Any policy that ``evaluate`` takes.
        scenario: The one that it was trained on, or ``"new_sites"``. The policy can then be scored on others.
        wrapper: Puts the Gymnasium wrappers around one env: ``lambda env: RescaleObservation(env, -1, 1)``.
            One that makes masks may read the observation, or ``present`` and ``at_door`` in ``env.unwrapped.counts``.
        vec_wrapper: Puts SB3's around a ``VecEnv``: ``lambda envs: VecNormalize.load("stats.pkl", envs)``.
    """
    is_new_site, wanted, faults = scenario == NEW_SITES, getattr(model, "observation_space", None), []
    scenario = SITE_SHAPE if is_new_site else load_scenario(scenario)
    shown = layout_of(scenario)._replace(totals=is_new_site)
    for layout in dict.fromkeys(
        (shown, shown._replace(outlook=False), ObservationLayout(shown.tasks, shown.crews))
    ):
        policy = Wrapped(model, scenario, layout, wrapper, vec_wrapper)
        try:
            stack = policy.new_runs(1).stack
        except MisfitError:
            raise
        except (AssertionError, ValueError) as failure:  # how SB3 refuses statistics of another shape
            faults.append(f"they do not take {layout}: {failure}")
            continue
        given = stack.observation_space
        if not policy.has_wrappers and (wanted is None or given.shape == wanted.shape):
            return policy
        if wanted is None or upgraded_space(given) == upgraded_space(wanted):
            try:
                policy.probe()
            except (AttributeError, KeyError) as failure:
                raise MisfitError(f"the wrappers read more than a policy is shown ({failure!r})") from failure
            return policy
        faults.append(f"they give {given}, and the model reads {wanted}")
    raise MisfitError(
        f"these are not the wrappers or the scenario ({scenario.name!r}) of the model: {faults[0]}"
        + (f". {_AT_NEW_SITES}" if is_new_site else "")
    )


class _State(NamedTuple):
    """What a policy in wrappers carries from one step to the next."""

    runs: ShownRuns | None
    actions: Array
    model_state: Any


class Wrapped(WrappedModel, Policy):
    """Shows raw observations to a fresh copy of the wrappers, and asks the model about the result."""

    def __init__(
        self,
        model: Any,
        scenario: Scenario,
        layout: ObservationLayout,
        wrapper: Wrapper | None,
        vec_wrapper: VecWrapper | None,
    ) -> None:
        super().__init__(model, wrapper, vec_wrapper)
        self._caller, self._scenario, self._columns = Caller(model), scenario, layout
        self.action_space: Any = getattr(model, "action_space", gym.spaces.Discrete(layout.actions))
        self._env_mask = ActionMask(scenario) if layout.crews else None
        self._lacks_distribution = False
        self._reusable: ShownRuns | None = None
        # What `probe` finds out about the wrappers.
        self._remembers = self._reads_actions = self._reads_steps = self._counts_steps = False

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns

    def new_runs(self, count: int) -> ShownRuns:
        return ShownRuns(self, self._scenario, self._columns, self.action_space, count)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Array | None = None,
        last_step: Array | None = None,
    ) -> tuple[Array, Any]:
        """As SB3's ``predict``. Pass the state back in, and ``None`` to start new episodes.

        If the model returns probabilities then so does this, unless the wrappers must be told the action.
        """
        given = self._read(observation).astype(np.float32)
        rows = np.atleast_2d(given)
        masks = self._masks_of(rows) if action_masks is None else np.atleast_2d(action_masks) > 0
        if state is not None and episode_start is not None and np.any(episode_start):
            if not np.all(episode_start):
                raise PolicyError("a policy in wrappers starts all its episodes together; use one env")
            state = None
        runs, actions, model_state = state or (None, None, None)
        if not self._remembers:
            inputs, keywords = self._each_alone(rows, masks)
        elif runs is None:
            runs = self.new_runs(len(rows))
            inputs, keywords = runs.start(rows, masks), self._keywords(runs)
        else:
            last_step = self._unknown_step(len(rows)) if last_step is None else last_step
            inputs, keywords = runs.step(actions, rows, masks, last_step), self._keywords(runs)
        starts = np.full(len(rows), model_state is None)
        answers, model_state = self._caller(
            inputs, state=model_state, episode_start=starts, deterministic=deterministic, **keywords
        )
        answers = self._checked(answers, len(rows), deterministic)
        if self._remembers or model_state is not None:
            # Probabilities get this far only if the wrappers ignore the actions.
            state = _State(runs, answers if answers.ndim == 1 else answers.argmax(axis=1), model_state)
        return answers.reshape(given.shape[:-1] + answers.shape[1:]), state

    def _masks_of(self, rows: Array) -> Array:
        if self._env_mask is None:
            return np.ones((len(rows), self.action_space.n), bool)
        return self._env_mask(rows)

    def _keywords(self, runs: ShownRuns) -> dict[str, Array]:
        return runs.stack.masks() if self._caller.takes_masks else {}

    def _each_alone(self, rows: Array, masks: Array) -> Any:
        """For wrappers without memory: the model's inputs and keywords, with each row as the start of an episode."""
        if not self.has_wrappers:
            return rows, {"action_masks": masks}
        count, parts = min(len(rows), _ROWS_AT_ONCE), []
        if self._reusable is None or len(self._reusable.envs) != count:
            self._reusable = self.new_runs(count)
        for first in range(0, len(rows), count):
            part = np.arange(first, first + count) % len(rows)
            parts.append((self._reusable.start(rows[part], masks[part]), self._keywords(self._reusable)))
        return _joined(parts, len(rows))

    def _checked(self, answers: Any, count: int, deterministic: bool) -> Array:
        """An action for each row, or a row of probabilities."""
        read = as_actions if deterministic else actions_or_probabilities
        checked = read(answers, count, int(self.action_space.n), "the model in its wrappers")
        if deterministic:
            return checked
        if (checked.max(axis=1) == 1).all():
            return np.asarray(checked.argmax(axis=1))
        if self._reads_actions:
            # As SB3's models do, it draws from a global generator, which the scorers seed.
            return np.asarray((np.random.random((count, 1)) >= checked[:, :-1].cumsum(axis=1)).sum(axis=1))
        return checked

    def _unknown_step(self, count: int) -> Array:
        if self._reads_steps:
            raise MisfitError(
                "the wrappers read the reward or the info of a step, and predict is given neither. Score "
                "this policy with simulate, or step your own env inside the wrappers"
            )
        return np.full(count, np.nan, LAST_STEP)

    def _probabilities(self, rows: Array) -> Array | None:
        if self._remembers or self._caller.takes_masks or self._lacks_distribution:
            return None
        probabilities = sb3_probabilities(self.model, self._each_alone(rows, self._masks_of(rows))[0])
        self._lacks_distribution = probabilities is None  # or every row would pass through the wrappers twice
        return probabilities

    def _notes_on_runs(self, state: Any) -> list[str]:
        steps = state.runs.steps if state and state.runs else 0
        if self._counts_steps and self._scenario.horizon is None and steps > _EPISODE_STEPS:
            return [
                f"What the wrappers show grows with the length of an episode. A run was one episode of up to "
                f"{steps:,} steps, and the env's episodes have {_EPISODE_STEPS:,}. To stay within what "
                "the model was trained on, lower hours and warmup."
            ]
        return []

    def probe(self) -> None:
        """Try the wrappers on made-up episodes, to find what their output depends on. Nothing is scored on these."""
        rng = np.random.default_rng(0)
        high = np.minimum(observation_space(self._scenario, self._columns).high, 30)
        rows = np.ceil(rng.random((_EPISODE_STEPS, 1, len(high))) * high).astype(np.float32)
        actions = np.arange(_EPISODE_STEPS)[:, None] % 2
        other_actions = rng.integers(self.action_space.n, size=actions.shape)
        steps, other_steps = (10 ** rng.uniform(-4, 4, (2, _EPISODE_STEPS, 2))).view(LAST_STEP)
        shown = self._episode(rows, actions, steps)
        # Wrappers that add noise differ between any two episodes.
        if np.array_equal(shown, self._episode(rows, actions, steps)):
            self._reads_steps = not np.array_equal(shown, self._episode(rows, actions, other_steps))
            self._reads_actions = not np.array_equal(shown, self._episode(rows, other_actions, steps))
        else:
            self._reads_actions = True
        unchanging = self._episode(
            *(part[:1].repeat(_EPISODE_STEPS, axis=0) for part in (rows, actions, steps))
        )
        self._counts_steps = not np.array_equal(unchanging[-1], unchanging[-2])
        runs = self.new_runs(1)
        if self._reads_steps:
            runs.stack.require_reward_statistics()
        each_alone = [self._flat(runs.start(row, self._masks_of(row)), runs) for row in rows[::-1]]
        self._remembers = not np.array_equal(shown, each_alone[::-1])

    def _episode(self, rows: Array, actions: Array, steps: Array) -> list[Array]:
        runs = self.new_runs(1)
        shown = [self._flat(runs.start(rows[0], self._masks_of(rows[0])), runs)]
        for row, action, last_step in zip(rows[1:], actions[1:], steps[1:], strict=True):
            shown.append(self._flat(runs.step(action, row, self._masks_of(row), last_step), runs))
            if runs.first_actions != action.tolist():
                raise MisfitError(
                    "the wrappers change or repeat actions, and in_wrappers takes only wrappers that "
                    f"change what the model sees. {_AT_NEW_SITES}"
                )
        return shown

    def _flat(self, inputs: Any, runs: ShownRuns) -> Array:
        """All that the model is shown, as one row."""
        parts = list(inputs.values()) if isinstance(inputs, dict) else [inputs]
        return np.concatenate([np.ravel(part) for part in (*parts, *self._keywords(runs).values())])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_reusable": None}


def _joined(batches: Sequence[Any], count: int) -> Any:
    """The first ``count`` rows of some batches. A batch is an array, or a dict or a tuple of batches."""
    if isinstance(batches[0], dict):
        return {key: _joined([batch[key] for batch in batches], count) for key in batches[0]}
    if isinstance(batches[0], tuple):
        return tuple(_joined(parts, count) for parts in zip(*batches, strict=True))
    return np.concatenate(batches)[:count]
