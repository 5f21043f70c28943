"""Score a model in the wrappers that it was trained in."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import layout_of, observation_space
from volconv_gym.evaluation import (
    LAST_STEP,
    Caller,
    MisfitError,
    Policy,
    PolicyError,
    as_actions,
    as_probabilities,
    sb3_probabilities,
)
from volconv_gym.scenario import NEW_SITES, SITE_SHAPE, Scenario, ScenarioLike, load_scenario
from volconv_gym.training._replay import Pipeline
from volconv_gym.wrappers import VecWrapper, WrappedModel, Wrapper, reward_scaling_notes

# The length of the envs' episodes. The wrappers are tried for as long.
_EPISODE_STEPS = 1_000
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
            given = policy.pipeline(1).envs.observation_space
        except MisfitError:
            raise
        except (AssertionError, ValueError) as failure:  # how SB3 refuses statistics of another shape
            faults.append(f"they do not take {layout}: {failure}")
            continue
        if (
            wanted is None
            or given == wanted
            or (given.shape == wanted.shape and not (wrapper or vec_wrapper))
        ):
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

    pipeline: Pipeline | None
    actions: Array
    model_state: Any


class Wrapped(WrappedModel, Policy):
    """Feeds raw observations through a fresh copy of the wrappers, and asks the model about the result."""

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
        # What `probe` finds out about the wrappers.
        self._remembers, self._reads_steps, self._counts_steps = True, False, False
        self._reusable: Pipeline | None = None

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns

    def pipeline(self, count: int) -> Pipeline:
        """The wrappers around ``count`` new runs. Those that remember nothing are made only once."""
        if self._remembers:
            return Pipeline(self, self._scenario, self._columns, count, separate=True)
        if self._reusable is None or self._reusable.envs.num_envs != count:
            self._reusable = Pipeline(self, self._scenario, self._columns, count, separate=False)
        return self._reusable

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Array | None = None,
        last_step: Array | None = None,
    ) -> tuple[Array, Any]:
        """As SB3's ``predict``. Pass the state back in, and ``None`` to start new episodes."""
        given = self._read(observation).astype(np.float32)
        rows = np.atleast_2d(given)
        if state is not None and episode_start is not None and np.any(episode_start):
            if not np.all(episode_start):
                raise PolicyError("a policy in wrappers starts all its episodes together; use one env")
            state = None
        pipeline, actions, model_state = state or (None, None, None)
        if pipeline is None:
            pipeline = self.pipeline(len(rows))
            inputs = pipeline.start(rows, action_masks)
        else:
            last_step = self._unknown_step(len(rows)) if last_step is None else last_step
            inputs = pipeline.step(actions, rows, last_step, action_masks)
        masks = {"action_masks": pipeline.masks()} if self._caller.takes_masks else {}
        starts = np.full(len(rows), model_state is None)
        actions, model_state = self._caller(
            inputs, state=model_state, episode_start=starts, deterministic=deterministic, **masks
        )
        actions = as_actions(actions, len(rows), int(self.action_space.n), "the model in its wrappers")
        if self._remembers or model_state is not None:
            state = _State(pipeline if self._remembers else None, actions, model_state)
        return np.reshape(actions, given.shape[:-1]), state

    def _unknown_step(self, count: int) -> Array:
        if self._reads_steps:
            raise MisfitError(
                "the wrappers read the reward or the info of a step, and predict is given neither. Score "
                "this policy with simulate, or step your own env inside the wrappers"
            )
        return np.full(count, np.nan, LAST_STEP)

    def _probabilities(self, rows: Array) -> Array | None:
        if self._remembers or self._caller.takes_masks:
            return None
        inputs = self.pipeline(len(rows)).start(rows)
        if self._caller.is_function:
            return as_probabilities(
                self._caller(inputs)[0], len(rows), int(self.action_space.n), "the function"
            )
        return sb3_probabilities(self.model, inputs)

    def _notes_on_runs(self, state: Any) -> list[str]:
        if state is None or state.pipeline is None:
            return []
        notes = reward_scaling_notes(state.pipeline.envs) if self._reads_steps else []
        if self._counts_steps and self._scenario.horizon is None and state.pipeline.steps > _EPISODE_STEPS:
            notes.append(
                f"What the wrappers show grows with the length of an episode. A run was one episode of up to "
                f"{state.pipeline.steps:,} steps, and the env's episodes have {_EPISODE_STEPS:,}. To stay within what "
                "the model was trained on, lower hours and warmup."
            )
        return notes

    def probe(self) -> None:
        """Try the wrappers on made-up episodes, to find what their output depends on. Nothing is scored on these."""
        rng = np.random.default_rng(0)
        high = np.minimum(observation_space(self._scenario, self._columns).high, 30)
        rows = np.ceil(rng.random((_EPISODE_STEPS, 1, len(high))) * high).astype(np.float32)
        actions = np.arange(_EPISODE_STEPS)[:, None] % 2
        steps, other_steps = (10 ** rng.uniform(-4, 4, (2, _EPISODE_STEPS, 2))).view(LAST_STEP)
        shown = self._episode(rows, actions, steps)
        if not np.array_equal(shown, self._episode(rows, actions, other_steps)):
            # Wrappers that add noise differ between any two episodes.
            self._reads_steps = np.array_equal(shown, self._episode(rows, actions, steps))
        unchanging = self._episode(
            *(part[:1].repeat(_EPISODE_STEPS, axis=0) for part in (rows, actions, steps))
        )
        self._counts_steps = not np.array_equal(unchanging[-1], unchanging[-2])
        pipeline = self.pipeline(1)
        each_alone = [self._flat(pipeline.start(row), pipeline) for row in rows[::-1]]
        self._remembers = not np.array_equal(shown, each_alone[::-1])

    def _episode(self, rows: Array, actions: Array, steps: Array) -> list[Array]:
        pipeline = self.pipeline(1)
        shown = [self._flat(pipeline.start(rows[0]), pipeline)]
        for row, action, last_step in zip(rows[1:], actions[1:], steps[1:], strict=True):
            shown.append(self._flat(pipeline.step(action, row, last_step), pipeline))
            if pipeline.actions_received() != action.tolist():
                raise MisfitError(
                    "the wrappers change or repeat actions, and in_wrappers takes only wrappers that "
                    f"change what the model sees. {_AT_NEW_SITES}"
                )
        return shown

    def _flat(self, inputs: Any, pipeline: Pipeline) -> Array:
        """All that the model is shown, as one row."""
        parts = list(inputs.values()) if isinstance(inputs, dict) else [inputs]
        if self._caller.takes_masks:
            parts.append(pipeline.masks())
        return np.concatenate([np.ravel(part) for part in parts])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_reusable": None}
