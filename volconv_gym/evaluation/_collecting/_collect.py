"""Log a policy's episodes, with the probability of each action that it took."""

from numbers import Real
from typing import Any, Literal, NamedTuple

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array, InputError, warn, whole_number
from volconv_gym._support.progress import tracked
from volconv_gym.envs import layout_of, variant_for
from volconv_gym.evaluation._asking import (
    LAST_STEP,
    STEPS_REPLAYED,
    USE_PROBABILITIES,
    Adapter,
    CheckedPolicy,
    MisfitError,
    ModelAdapter,
    PolicyLike,
    ReplayCheck,
    seeded_globally,
)
from volconv_gym.evaluation._collecting._dataset import Dataset
from volconv_gym.exact import Chain
from volconv_gym.models import MODEL_ID, Model, is_day, with_steps
from volconv_gym.scenario import Scenario, ScenarioLike, load_scenario

_UNKNOWN_PROBABILITIES = (
    "the policy answered the same observations in two ways, so the probabilities of its actions are unknown. If it "
    f"draws at random, return the probabilities and {USE_PROBABILITIES}, or use explore. If it has memory, return "
    "that as predict's state"
)


class _Setting(NamedTuple):
    """Where a policy is logged, and which of the env's ``columns`` it is shown.

    Attributes:
        decision_column: That of the batch, or of a model's decision.
    """

    env_id: str
    arguments: dict[str, Any]
    adapter: CheckedPolicy
    columns: list[int]
    decision_column: int


def collect(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    episodes: int = 100,
    *,
    explore: float = 0.0,
    seed: int = 0,
    deterministic: bool = True,
    max_episode_steps: int | None = None,
    low_variance: bool = False,
    objective: Literal["total", "vector", "budget", "on_time"] = "total",
    progress: bool | None = None,
) -> Dataset:
    """Run a policy in the scenario's env, all episodes side by side, and keep every step for offline RL.

    Args:
        policy: Whatever ``simulate`` takes, if the probabilities of its actions can be known.
        scenario: Whatever ``load_scenario`` takes, which decides the env; or a ``Model``.
        episodes: How many episodes to log.
        explore: The chance that an action is drawn uniformly, in place of the policy's.
        seed: Datasets with different seeds share no episode.
        deterministic: As in ``evaluate``.
        max_episode_steps: The most steps in an episode; by default 1,000, or with a horizon the whole day.
        low_variance: As in the env.
        objective: As in the env. It decides what the dataset's ``rewards`` and ``costs`` hold.
        progress: As in ``simulate``.
    """
    episodes = whole_number("episodes", episodes, 1)
    if not (isinstance(explore, Real) and 0 <= explore <= 1):
        raise InputError(f"explore is a probability, from 0 to 1; got {explore!r}")
    if isinstance(scenario, Model):
        if objective != "total":
            raise InputError("a model has one cost; leave out objective")
        setting = _on_model(policy, with_steps(scenario), deterministic)
    else:
        scenario = load_scenario(scenario)
        setting = _on_scenario(policy, scenario, deterministic, objective)
    if max_episode_steps is None:
        max_episode_steps = -1 if is_day(scenario) else 1_000
    else:
        max_episode_steps = whole_number("max_episode_steps", max_episode_steps, 1)
    arguments = setting.arguments | {"low_variance": low_variance, "max_episode_steps": max_episode_steps}
    envs = gym.make_vec(setting.env_id, episodes, **arguments)
    rng = np.random.default_rng(whole_number("seed", seed))
    seeds = rng.integers(2**63, size=episodes)
    with (
        seeded_globally(seed),
        tracked(f"Collecting on {scenario.name}", episodes, "episodes", progress) as advance,
    ):
        collector = _Collector(setting, envs, seeds.tolist(), float(explore), rng)
        while collector.is_running.any():
            collector.step()
            advance(
                max(
                    episodes - collector.is_running.sum(),
                    episodes * len(collector.actions) / max_episode_steps,
                )
            )
        notes = collector.check()
    warn(notes)
    return Dataset(
        **collector.by_episode(),
        seeds=seeds,
        notes=tuple(notes),
        _env_id=setting.env_id,
        _env_arguments=arguments,
    )


def _on_scenario(policy: PolicyLike, scenario: Scenario, deterministic: bool, objective: str) -> _Setting:
    adapter, env_id = Adapter(policy, scenario, deterministic), variant_for(scenario).env_id
    if adapter.has_own_allocation:
        raise MisfitError(
            "the env assigns volunteers by priority, and this policy has an allocation of its own"
        )
    columns = adapter.layout.columns_in(layout_of(scenario))
    if columns is None:
        raise MisfitError(f"the policy reads {adapter.layout}, which {env_id} does not show")
    return _Setting(
        env_id, {"scenario": scenario, "objective": objective}, adapter, columns, adapter.layout.batch
    )


def _on_model(policy: PolicyLike, model: Model, deterministic: bool) -> _Setting:
    adapter, counts = ModelAdapter(policy, Chain(model), deterministic), len(model.counts)
    return _Setting(MODEL_ID, {"model": model}, adapter, list(range(counts + 1)), counts)


class _Collector:
    """Steps the envs side by side. For each step, it keeps arrays with an entry for every episode."""

    def __init__(
        self,
        setting: _Setting,
        envs: Any,
        seeds: list[int],
        explore: float,
        rng: np.random.Generator,
    ) -> None:
        adapter = setting.adapter
        self._adapter, self._columns, self._envs = adapter, setting.columns, envs
        self._explore, self._rng = explore, rng
        self._replay_check = ReplayCheck(adapter, will_replay=True)
        self._last_step = np.zeros(len(seeds), LAST_STEP)
        # Wrappers are told a step's whole cost, as in simulate. The other objectives do not report it.
        self._tells_last_step = adapter.caller.takes_last_step and setting.arguments.get("objective") not in (
            "budget",
            "on_time",
        )
        self.observations: list[Array] = [envs.reset(seed=seeds)[0]]
        self._shown = self.observations[0].copy()
        # A day on which no batch comes is one step long, and a policy must not be asked about a batch of 0.
        self._shown[:, setting.decision_column] = self._shown[:, setting.decision_column].clip(min=1)
        self.actions, self.probabilities = list[Array](), list[Array]()
        self.rewards, self.costs = list[Array](), list[Array]()
        self.is_running, self.lengths = np.ones(len(seeds), bool), np.zeros(len(seeds), np.int64)
        self.terminated = np.zeros(len(seeds), bool)

    def step(self) -> None:
        actions, probabilities = self._choose(self._ask())
        observations, rewards, terminated, truncated, infos = self._envs.step(actions)
        costs, has_ended = infos["cost"], ~self.is_running
        if has_ended.any():  # the env has started these again
            observations[has_ended] = self.observations[-1][has_ended]
            actions[has_ended], probabilities[has_ended] = 0, 1.0
            rewards[has_ended] = costs[has_ended] = 0.0
        self.observations.append(observations)
        self.actions.append(actions)
        self.probabilities.append(probabilities)
        self.rewards.append(rewards)
        self.costs.append(costs)
        self.lengths += self.is_running
        self.terminated |= terminated & self.is_running
        self.is_running = self.is_running & ~(terminated | truncated)
        # Once an episode has ended, the policy is asked about its last batch again, and the answer is not used.
        self._shown = np.where(self.is_running[:, None], observations, self._shown)
        if self._tells_last_step:
            for key in ("cost", "hours"):
                np.copyto(self._last_step[key], infos[key], where=self.is_running)

    def _ask(self) -> Array:
        rows = self._shown.take(self._columns, axis=1)
        keywords = {"last_step": self._last_step.copy()} if self._tells_last_step else {}
        answers = self._adapter.answers(rows.copy(), **keywords)
        if len(self.actions) < STEPS_REPLAYED:
            self._replay_check.notice(rows, answers, **keywords)
        return answers

    def _choose(self, answers: Array) -> tuple[Array, Array]:
        """The actions, and the chance of each."""
        actions = self._adapter.actions(answers, self._rng).astype(np.int64)
        count = self._adapter.action_count
        if self._explore:
            draws = self._rng.random(len(actions))
            explores = draws < self._explore
            # Given that it explores, a draw is uniform below `explore`, so it can pick the action too.
            actions[explores] = count * draws[explores] / self._explore
        by_policy = answers == actions if answers.ndim == 1 else answers[np.arange(len(actions)), actions]
        return actions, (1 - self._explore) * by_policy + self._explore / count

    def check(self) -> list[str]:
        """Refuse a policy whose answers do not repeat. Otherwise, return any notes on it."""
        if self._replay_check.function_changes_its_answers(is_last=True):
            raise MisfitError(_UNKNOWN_PROBABILITIES)
        if not (self._adapter.has_independent_rows or self._replay_check.repeats_itself()):
            raise MisfitError(_UNKNOWN_PROBABILITIES)
        self._replay_check.require_separate_runs()
        return [*self._adapter.notes, *self._adapter.notes_after_runs()]

    def by_episode(self) -> dict[str, Array]:
        """The fields of a ``Dataset`` that the steps decide."""

        def stacked(steps: list[Array]) -> Array:
            return np.stack(steps).swapaxes(0, 1)

        seen = stacked(self.observations)
        return {
            "observations": seen[:, :-1],
            "actions": stacked(self.actions),
            "probabilities": stacked(self.probabilities),
            "rewards": stacked(self.rewards),
            "costs": stacked(self.costs),
            "next_observations": seen[:, 1:],
            "lengths": self.lengths,
            "terminated": self.terminated,
        }
