"""The regret of each decision: how much more it costs, in the long run, than the best one would have."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorActionWrapper, VectorEnv, VectorWrapper
from gymnasium.wrappers.vector import DictInfoToList

from volconv_gym._support import Array, InputError
from volconv_gym.baselines import solve
from volconv_gym.evaluation import ActionCosts
from volconv_gym.exact import Chain, ScenarioChain, is_solvable
from volconv_gym.models import Model, is_same_model
from volconv_gym.scenario import Scenario, Trait, has, require, with_stated_losses

_NEEDS: tuple[Trait, ...] = ("exact", "steady")
# The many envs of one training share a solve.
_LAST_MODEL: list[tuple[Model, "Regrets"]] = []


def has_regret(scenario: Scenario) -> bool:
    """Whether ``RecordRegret`` takes a scenario."""
    return has(scenario, *_NEEDS) and is_solvable(scenario)


class Regrets:
    """An action's regret is its cost under the optimal values, minus that of the best action."""

    def __init__(self, problem: Scenario | Model, values: Array | None) -> None:
        assert values is not None  # only a day has none
        chain = Chain(problem) if isinstance(problem, Model) else ScenarioChain(problem)
        if np.isnan(values).any() and np.isnan(chain.flat(values)[chain.is_reachable]).any():
            raise InputError(
                f"{problem.name!r} has states that a run may never leave, so the regret of one decision is infinite or "
                "not defined; score the final policy with evaluate"
            )
        self._action_costs = ActionCosts(chain, values)
        self.actions = self._action_costs.actions

    def __call__(self, rows: Array, actions: Array) -> Array:
        costs = self._action_costs(rows)
        return np.asarray(costs[np.arange(len(rows)), actions] - costs.min(axis=1))


@lru_cache(maxsize=8)  # the many envs of one training share a solve
def _regrets_of(scenario: Scenario) -> Regrets:
    require(
        scenario, *_NEEDS, by="RecordRegret", otherwise="score the final policy with evaluate or simulate"
    )
    return Regrets(scenario, solve(with_stated_losses(scenario)).values)


def _regrets_of_model(model: Model) -> Regrets:
    if not (_LAST_MODEL and is_same_model(model, _LAST_MODEL[0][0])):
        _LAST_MODEL[:] = [(model, Regrets(model, solve(model).values))]
    return _LAST_MODEL[0][1]


class _SiteRegrets:
    """For envs that each have a site of their own, which is solved before its first step."""

    def __init__(self) -> None:
        self._by_env: list[Regrets] = []
        self._by_site: dict[Scenario, Regrets] = {}

    def follow(self, sites: Sequence[Scenario]) -> None:
        known = self._by_site
        self._by_site = {site: known.get(site) or _regrets_of(site) for site in sites}
        self._by_env = [self._by_site[site] for site in sites]

    def __call__(self, rows: Array, actions: Array) -> Array:
        by_env = zip(self._by_env, rows[:, None], actions[:, None], strict=True)
        return np.concatenate([regrets(row, action) for regrets, row, action in by_env])


def _check_wrappers(env: Any) -> None:
    while isinstance(env, gym.Wrapper | VectorWrapper):
        if isinstance(env, gym.ActionWrapper | VectorActionWrapper):
            raise InputError("RecordRegret must see the env's own actions; put it inside the action wrapper")
        if isinstance(env, DictInfoToList):
            raise InputError("RecordRegret adds to a dict of infos; put it inside DictInfoToList")
        env = env.env
    for single in getattr(env, "envs", ()):
        _check_wrappers(single)


def _regrets_for(env: Any, read: Callable[[str], Sequence[Any]], action_space: Any) -> Regrets | _SiteRegrets:
    """``read`` gives an attribute of each bare env."""
    try:
        models = read("_model")
    except AttributeError:
        raise InputError(
            "RecordRegret wraps an env of this package, as gym.make or gym.make_vec gives it"
        ) from None
    _check_wrappers(env)
    if any(models):
        if not all(model and is_same_model(model, models[0]) for model in models):
            raise InputError("these envs have different models; wrap each single env in RecordRegret")
        return _regrets_of_model(models[0])
    draws_sites = {variant.draws_sites for variant in read("_variant")}
    if draws_sites == {True}:
        return _SiteRegrets()
    scenario, *others = set(read("scenario"))
    if others:
        raise InputError("these envs have different scenarios; wrap each single env in RecordRegret")
    regrets = _regrets_of(scenario)
    if action_space.n != regrets.actions:
        raise InputError("regret is that of admitting and rejecting; leave out allocate=True")
    return regrets


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds ``info["regret"]`` to each step: the long-run cost of the action above that of the best action.

    For any way of choosing actions, the batch rate × the mean regret per step is the cost per hour above the
    optimum. It takes a single or a vector env on a model or an exact scenario without a horizon, and reads the true
    state, so observation and reward wrappers may sit on either side of it, and so may ``Autoreset``: a step that only
    resets has no regret. Making it solves the scenario; on new sites, each episode's first step solves its site.
    """

    def __new__(cls, env: Any = None) -> Any:
        """A vector env needs a wrapper of another base class."""
        return _RecordVectorRegret(env) if isinstance(env, VectorEnv) else super().__new__(cls)

    def __init__(self, env: Any) -> None:
        base = getattr(env, "unwrapped", None)
        self._regrets = _regrets_for(
            env, lambda name: [getattr(base, name)], getattr(env, "action_space", None)
        )
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._sites = env.unwrapped._sites

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """As the env's. If its info has a step's keys, it has a regret of 0 too."""
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0} if "cost" in info else info

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """As the env's, with the action's regret in ``info``."""
        rows, before = self._sites.count_rows(), self._sites.answers
        if isinstance(self._regrets, _SiteRegrets) and rows.any():  # before a reset, the env will refuse
            self._regrets.follow([self._sites.scenario_at(0)])
        observation, reward, terminated, truncated, info = self.env.step(action)
        steps = self._sites.answers - before
        if steps > 1:
            raise InputError(
                "RecordRegret must see every step; put it inside the wrapper that repeats actions"
            )
        # On a step that only resets, the action is ignored and may be anything.
        regret = self._regrets(rows, np.asarray(action, np.int64).reshape(1))[0] if steps else 0.0
        return observation, reward, terminated, truncated, info | {"regret": float(regret)}


class _RecordVectorRegret(VectorWrapper):  # not generic in Gymnasium 1.1
    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        base: Any = env.unwrapped
        self._is_native = hasattr(base, "_state_rows")
        read = (lambda name: [getattr(base, name)]) if self._is_native else base.get_attr
        self._regrets = _regrets_for(env, read, env.single_action_space)
        self.autoreset_mode = RealSteps(env).mode

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        _add_beside_cost(infos, np.zeros(self.num_envs))
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        base: Any = self.unwrapped
        rows = base._state_rows() if self._is_native else np.array(base.call("_state_row"))
        if isinstance(self._regrets, _SiteRegrets) and rows.any():
            self._regrets.follow(base.scenarios if self._is_native else base.get_attr("scenario"))
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        regrets = self._regrets(rows, np.asarray(actions, np.int64))
        # As with its cost, the regret of a last step moves to `final_info` if the env starts again at once.
        _add_beside_cost(infos, regrets)
        _add_beside_cost(infos.get("final_info", {}), regrets)
        return observations, rewards, terminated, truncated, infos


def _add_beside_cost(infos: dict[str, Any], regrets: Array) -> None:
    """A step that only resets takes no time, and has no regret."""
    if "_cost" in infos:
        infos |= {"regret": np.where(infos["hours"] > 0, regrets, 0.0), "_regret": infos["_cost"].copy()}


class RealSteps:
    """Follows which envs of a vector env will take a step at the next call, and which will only start again."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        # Wrappers repeat this as an attribute, where TorchRL looks for it.
        self.mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self.next = np.ones(env.num_envs, bool)

    def notice_reset(self, options: dict[str, Any] | None) -> None:
        mask = np.asarray((options or {}).get("reset_mask", True))
        if mask.dtype == bool and mask.shape in ((), self.next.shape):  # the env refuses any other
            self.next = self.next | mask

    def notice_step(self, done: Array) -> None:
        self.next = ~(done & (self.mode is AutoresetMode.NEXT_STEP))
