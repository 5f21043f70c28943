"""Train stock PPO or DQN on a scenario or a model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from threading import RLock
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback

from volconv_gym._support import InputError, check_choice, whole_number
from volconv_gym._support.progress import tracked
from volconv_gym.baselines import Network
from volconv_gym.models import Model, snapshot
from volconv_gym.scenario import Scenario, ScenarioLike, load_scenario
from volconv_gym.training._export import to_network
from volconv_gym.training._recipes import LONG_RUNS, RECIPES, REWARD_SCALES, settings_for
from volconv_gym.training._scaling import Scaled
from volconv_gym.training._vec_env import make_vec_env

Watcher = Callable[[int, Network], None]
# The shares of the run at which a watcher is called. Learning is fastest at the start.
_WATCH_AT = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_ONE_RUN_AT_A_TIME = RLock()


@runtime_checkable
class BenchmarkTask(Protocol):
    """A scenario that comes with its seed, its budget and its own envs, as a task of the suite does."""

    scenario: Scenario
    seed: int
    steps: int

    def make_vec_env(self, n: int, *, sb3: bool = False, **arguments: Any) -> Any: ...


def train(
    algorithm: Literal["ppo", "dqn"],
    scenario: ScenarioLike | Model | BenchmarkTask,
    seed: int = 0,
    steps: int | None = None,
    *,
    outlook: bool = True,
    by_task: bool | None = None,
    watch: Watcher | None = None,
    progress: bool | None = None,
) -> PPO | DQN:
    """Train an agent from experience alone, on one core, and return it as it stands after the last step.

    The settings suit the number of steps. The model takes raw observations: once saved, ``PPO.load`` or
    ``DQN.load`` needs nothing else, except this package for a ``ByTaskPolicy``. ``learn`` goes on with the
    recipe's scaling of inputs and rewards. To learn on from a zip, open it with ``load``.

    Args:
        algorithm: ``"ppo"`` or ``"dqn"``.
        scenario: Whatever ``load_scenario`` takes, which decides the environment; a ``Model``; or a task of the
            suite, which also gives the seed and the steps.
        seed: Seeds the environments, and through SB3 the global generators of Python, NumPy and torch.
        steps: Environment steps, rounded up to a whole rollout; by default 5 million for PPO and 4 for DQN.
        outlook: With ``False``, an agent on the Weibull environment sees only ``[x, y, B]``.
        by_task: Whether to use ``ByTaskPolicy`` and not ``MlpPolicy``; by default, for PPO with assigned volunteers.
        watch: Called with the steps so far and a frozen copy of the policy, at 14 points along the way.
        progress: As in ``simulate``.
    """
    check_choice("algorithm", algorithm, RECIPES)
    make_envs: Callable[..., Any]
    if isinstance(scenario, BenchmarkTask):
        if seed or steps is not None:
            raise InputError("a task of the suite sets the seed and the steps; leave them out")
        seed, steps, make_envs = scenario.seed, scenario.steps, partial(scenario.make_vec_env, sb3=True)
        scenario = scenario.scenario
    else:
        scenario = snapshot(scenario) if isinstance(scenario, Model) else load_scenario(scenario)
        make_envs = partial(make_vec_env, scenario)
    steps = LONG_RUNS[algorithm] if steps is None else whole_number("steps", steps, 1)
    seed = whole_number("seed", seed)
    can_be_by_task = isinstance(scenario, Scenario) and scenario.assigned and algorithm == "ppo"
    if by_task and not can_be_by_task:
        raise InputError("by_task is for PPO on a scenario with assigned = true; leave it out")
    recipe = RECIPES[algorithm](steps, can_be_by_task if by_task is None else by_task)
    recipe.settings.update(settings_for(scenario, algorithm, steps))
    envs = make_envs(recipe.n_envs, **env_arguments(scenario, outlook))
    scaled = Scaled(envs, REWARD_SCALES[algorithm])
    with (
        repeatable(),
        tracked(f"Training {algorithm.upper()} on {scenario.name}", steps, "steps", progress) as advance,
    ):
        model = recipe.algorithm(env=scaled, seed=seed, device="cpu", **recipe.settings)
        # SB3 gives env k the seed + k, so runs with neighbouring seeds would share their experience.
        scaled.seed(int(np.random.SeedSequence(seed).generate_state(1)[0]))
        model._learn_scaled(steps, Observer(scenario, steps, advance, watch))
    return model


def env_arguments(scenario: Scenario | Model, outlook: bool = True) -> dict[str, Any]:
    """Those of the envs that the recipes train on."""
    if isinstance(scenario, Model):
        return {"low_variance": True, "threads": 1}
    return {"low_variance": scenario.horizon is None, "threads": 1, "outlook": outlook}


@contextmanager
def repeatable() -> Iterator[None]:
    """Train on one thread, and one run at a time: SB3 draws from the process's global generators."""
    with _ONE_RUN_AT_A_TIME:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


class Observer(BaseCallback):
    """Reports progress, and shows the policy to a watcher. It never changes the run."""

    def __init__(
        self,
        scenario: Scenario | Model,
        steps: int,
        report_steps: Callable[[float], None],
        watch: Watcher | None,
    ) -> None:
        super().__init__()
        self._scenario = scenario
        self._report_steps = report_steps
        self._watch = watch
        self._due = [share * steps for share in _WATCH_AT]

    def _on_step(self) -> bool:
        self._report_steps(self.num_timesteps)
        if self._watch is not None and self._due and self.num_timesteps >= self._due[0]:
            self._due = [due for due in self._due if due > self.num_timesteps]
            self._watch(self.num_timesteps, to_network(self.model, self._scenario))
        return True
