"""Score a model in the wrappers that it was trained in."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from volconv_gym._support import Array
from volconv_gym.engine import ObservationLayout
from volconv_gym.envs import layout_of, observation_space
from volconv_gym.evaluation import (
    Caller,
    MisfitError,
    Policy,
    PolicyError,
    as_actions,
    as_probabilities,
    sb3_probabilities,
)
from volconv_gym.scenario import NEW_SITES, SITE_SHAPE, Scenario, ScenarioLike, load_scenario

Wrapper = Callable[[gym.Env[Any, Any]], gym.Env[Any, Any]]
VecWrapper = Callable[[VecEnv], VecEnv]
_PROBE_STEPS = 8


def in_wrappers(
    model: Any,
    scenario: ScenarioLike,
    *,
    wrapper: Wrapper | None = None,
    vec_wrapper: VecWrapper | None = None,
) -> Policy:
    """A policy on raw observations, from a model that was trained behind observation wrappers or action masks.

    Running statistics are frozen. If the wrappers or the model remember, as frame stacks and LSTMs do, the
    policy can be simulated but not evaluated. With no wrapper, this vouches that the model reads raw
    observations and the env's own masks, whatever its space says.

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
            given = policy.wrapped_space()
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
    )


class Wrapped(Policy):
    """Feeds raw observations through a fresh copy of the wrappers, and asks the model about the result."""

    def __init__(
        self,
        model: Any,
        scenario: Scenario,
        layout: ObservationLayout,
        wrapper: Wrapper | None,
        vec_wrapper: VecWrapper | None,
    ) -> None:
        self._model, self._caller = model, Caller(model)
        self._scenario, self._columns = scenario, layout
        self.action_space: Any = getattr(model, "action_space", gym.spaces.Discrete(layout.actions))
        self._space = observation_space(scenario, layout)
        self._wrapper = wrapper
        self._vec_wrapper = vec_wrapper or (lambda envs: envs)
        self._remembers = True
        self._latest: Any = None

    @property
    def _layout(self) -> ObservationLayout:
        return self._columns

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Array | None = None,
    ) -> tuple[Array, Any]:
        """As SB3's ``predict``. Pass the state back in, and ``None`` to start new episodes."""
        rows = self._read(observation).astype(np.float32)
        pipeline, actions, memory = state or (None, None, None)
        if state is not None and episode_start is not None and np.any(episode_start):
            if not np.all(episode_start):
                raise PolicyError("a policy in wrappers starts all its episodes together; use one env")
            pipeline = memory = None
        inputs, masks, pipeline = self._inputs(np.atleast_2d(rows), pipeline, actions, action_masks)
        starts = np.full(len(np.atleast_2d(rows)), memory is None)
        actions, memory = self._caller(
            inputs, state=memory, episode_start=starts, deterministic=deterministic, **masks
        )
        actions = as_actions(actions, len(starts), int(self.action_space.n), "the model in its wrappers")
        state = None if pipeline is None and memory is None else (pipeline, actions, memory)
        return np.reshape(actions, rows.shape[:-1]), state

    def _probabilities(self, rows: Array) -> Array | None:
        if self._remembers or self._caller.takes_masks:
            return None
        inputs = self._inputs(rows, None, None)[0]
        if self._caller.is_function:
            return as_probabilities(
                self._caller(inputs)[0], len(rows), int(self.action_space.n), "the function"
            )
        return sb3_probabilities(self._model, inputs)

    def wrapped_space(self) -> gym.Space[Any]:
        return self._build(1)[1].observation_space

    def probe(self) -> None:
        """Refuse wrappers that cannot be replayed, and find out whether they remember."""
        feed, envs = self._build(1)
        if any(
            getattr(layer, "norm_obs", True) and layer.obs_rms.count < 1 for layer in _normalizers(feed, envs)
        ):
            raise MisfitError(
                "the normalizing wrapper is new, and lacks the statistics of the training. Load them, as with "
                "VecNormalize.load, or set its obs_rms"
            )
        high = np.minimum(self._space.high, 30)
        rows = np.ceil(np.random.default_rng(0).random((_PROBE_STEPS, 1, len(high))) * high).astype(
            np.float32
        )
        pipeline, in_turn = None, []
        for step, row in enumerate(rows):
            inputs, masks, pipeline = self._inputs(row, pipeline, np.array([step % 2]))
            if step and pipeline[0].actions_taken() != [step % 2]:
                raise MisfitError(
                    "the wrappers change or repeat actions; only observation wrappers can be scored"
                )
            in_turn.append(_flat(inputs, masks))
        if np.isnan(in_turn).any():
            raise MisfitError(
                "the wrappers show the reward to the model, and a policy is scored without rewards"
            )
        alone = [_flat(*self._inputs(row, None, None)[:2]) for row in rows]
        self._remembers = not np.array_equal(in_turn, alone)

    def _inputs(
        self, rows: Array, pipeline: Any, actions: Any, masks: Array | None = None
    ) -> tuple[Any, dict[str, Array], Any]:
        """What the model is shown for ``rows``, its masks, and the wrappers if they must be kept for the next step."""
        is_new = pipeline is None
        if is_new and (self._remembers or self._latest is None or self._latest[0].num_envs != len(rows)):
            self._latest = self._build(len(rows))
        feed, envs = pipeline = pipeline or self._latest
        feed.rows, feed.masks = rows, np.ones((len(rows), self.action_space.n), bool)
        if masks is not None:
            feed.masks[:] = masks
        inputs = envs.reset() if is_new else envs.step(actions)[0]
        shown = (
            {"action_masks": np.stack(envs.env_method("action_masks"))} if self._caller.takes_masks else {}
        )
        return inputs, shown, pipeline if self._remembers else None

    def _build(self, count: int) -> tuple["_Feed", VecEnv]:
        echo = partial(_Echo, self._scenario, self._space, self.action_space)
        feed = _Feed(count, echo, self._wrapper, separate=self._remembers)
        envs = self._vec_wrapper(feed)
        for layer in _normalizers(feed, envs):
            layer.training = layer.update_running_mean = False
        return feed, envs

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_latest": None}


def _flat(inputs: Any, masks: dict[str, Array]) -> Array:
    parts = inputs.values() if isinstance(inputs, dict) else [inputs]
    return np.concatenate([np.ravel(part) for part in (*parts, *masks.values())])


def _normalizers(feed: "_Feed", envs: VecEnv) -> Iterator[Any]:
    layer: Any
    for layer in (envs, *dict.fromkeys(feed.envs)):
        while isinstance(layer, VecEnvWrapper | gym.Wrapper):
            if "obs_rms" in vars(layer):
                yield layer
            layer = layer.venv if isinstance(layer, VecEnvWrapper) else layer.env


class _Echo(gym.Env[Array, Any]):
    """Shows whatever ``row`` holds. Its reward is NaN, so that a wrapper that reads rewards is found out."""

    def __init__(self, scenario: Scenario, space: gym.spaces.Box, actions: Any) -> None:
        self.scenario, self.observation_space, self.action_space = scenario, space, actions
        self.row, self.mask, self.actions = space.low, np.ones(actions.n, bool), list[int]()

    @property
    def counts(self) -> dict[str, Any]:
        *queues, present, at_door = self.row[: len(self.scenario.tasks) + 2].astype(int).tolist()
        return {"volunteers": {"present": present, "at_door": at_door}, "customers": {"present": queues}}

    def action_masks(self) -> Array:
        return self.mask.copy()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        return self.row.copy(), {}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.actions.append(int(action))
        return self.row.copy(), math.nan, False, False, {}


class _Feed(DummyVecEnv):
    """Shows ``rows`` through the Gymnasium wrappers: one copy of them for each row if ``separate``."""

    def __init__(
        self, count: int, make: Callable[[], _Echo], wrapper: Wrapper | None, separate: bool
    ) -> None:
        self._is_wrapped = wrapper is not None
        self._echoes = [make() for _ in range(count if separate and wrapper else 1)]
        envs = [wrapper(echo) if wrapper else echo for echo in self._echoes]
        super().__init__([lambda: envs[0]])
        copies = count // len(envs)
        self.envs, self._echoes, self.num_envs = envs * copies, self._echoes * copies, count
        self.rows = np.tile(self._echoes[0].row, (count, 1))
        self.masks = np.tile(self._echoes[0].mask, (count, 1))

    def env_method(self, method_name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.masks)
        return super().env_method(method_name, *arguments, **keywords)

    def actions_taken(self) -> list[int]:
        return self._echoes[0].actions if self._is_wrapped else self.actions.tolist()

    def reset(self) -> Any:
        return self._shown(lambda index, env: env.reset()[0])

    def step_wait(self) -> VecEnvStepReturn:
        shown = self._shown(lambda index, env: env.step(self.actions[index])[0])
        return shown, np.full(self.num_envs, np.nan), np.zeros(self.num_envs, bool), [{} for _ in self.envs]

    def _shown(self, call: Callable[[int, gym.Env[Any, Any]], Any]) -> Any:
        if not self._is_wrapped:
            return self.rows.copy()
        shown = []
        for index, (echo, env) in enumerate(zip(self._echoes, self.envs, strict=True)):
            echo.row, echo.mask, echo.actions = self.rows[index], self.masks[index], []
            shown.append(call(index, env))
            self.masks[index] = env.get_wrapper_attr("action_masks")()
        space = self.observation_space
        batch: Any = gym.vector.utils.create_empty_array(space, len(shown))
        return gym.vector.utils.concatenate(space, shown, batch)
