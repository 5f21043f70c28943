"""Load a saved agent so that it can learn on."""

import math
from typing import Any

import gymnasium as gym
import numpy as np
import stable_baselines3 as sb3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.type_aliases import TrainFreq
from stable_baselines3.common.vec_env import VecEnv, unwrap_vec_normalize

from volconv_gym._support import InputError, PathLike, user_path
from volconv_gym._support.progress import tracked
from volconv_gym.envs import layout_of, observation_space, upgraded_space
from volconv_gym.evaluation import is_from_train, is_raw, layers_of
from volconv_gym.models import Model
from volconv_gym.scenario import NEW_SITES, Scenario, ScenarioLike, load_scenario
from volconv_gym.training._recipes import REWARD_SCALES
from volconv_gym.training._saved import load_model
from volconv_gym.training._scaling import DQN, PPO, SCALING_VERSION, Scaled
from volconv_gym.training._train import Observer, env_arguments, repeatable
from volconv_gym.training._vec_env import make_vec_env
from volconv_gym.wrappers import require_scaling_of_training

_RECIPE_CLASSES: dict[type, type[PPO] | type[DQN]] = {sb3.PPO: PPO, sb3.DQN: DQN}
_STEPS_TO_ESTIMATE_SCALING = 200


def load(path: PathLike, env: gym.Env[Any, Any] | VecEnv | ScenarioLike | Model) -> BaseAlgorithm:
    """Load an SB3 zip to learn on. This runs the zip's code.

    An agent from ``train`` gets back its scaling of inputs and rewards and its optimizer's state, so ``learn`` goes on
    as if it had never been saved; only DQN's replay buffer starts empty. Any other zip loads as its algorithm's
    ``load`` would, and is refused if ``env`` lacks the scaling that it was trained with.

    Args:
        path: The zip, whose name must end in ``.zip``. As in SB3, you may leave that ending out.
        env: A scenario or a model, which gives the envs that ``train`` used, or ``"new_sites"``. Or any env of the
            same spaces, single or vector: updates then still come after as many steps as before.
    """
    file = user_path(path)
    file = file if file.exists() else user_path(f"{path}.zip")  # as SB3 does
    if not file.is_file():
        raise InputError(f"there is no file {str(path)!r}")
    saved = load_model(file)
    algorithm = type(saved)
    envs = env if isinstance(env, gym.Env | VecEnv) else _envs_for(saved, env)
    reads_alike = upgraded_space(envs.observation_space) == upgraded_space(saved.observation_space)
    if not reads_alike or envs.action_space != saved.action_space:
        raise InputError(
            f"{file} was trained on {saved.observation_space} and {saved.action_space}, and env has "
            f"{envs.observation_space} and {envs.action_space}. Give an env with the same tasks and caps"
        )
    # SB3 would refuse the bounds of a zip from an earlier release.
    space = {"observation_space": envs.observation_space}
    if not (algorithm in _RECIPE_CLASSES and is_from_train(saved)):
        if saved.num_timesteps:
            require_scaling_of_training(saved, list(layers_of(envs)))
        # Loading with an env drops the last observation. The copy that is left would pass for a VecNormalize's.
        copy: dict[str, Any] = {"_last_original_obs": None} if is_raw(saved._last_obs) else {}
        return algorithm.load(file, envs, "cpu", custom_objects=space | copy)
    if isinstance(envs, VecEnv) and unwrap_vec_normalize(envs) is not None:
        raise InputError(f"{file} brings its own scaling of inputs and rewards; leave out VecNormalize")
    settings = _same_steps_per_update(saved, getattr(envs, "num_envs", 1))
    model = _RECIPE_CLASSES[algorithm].load(
        file, envs, "cpu", custom_objects=space, action_noise=None, **settings
    )
    _seed(model, model.seed or 0)
    if model.volconv_scaling is None:
        _estimate_scaling(model)
    elif model.volconv_scaling["version"] > SCALING_VERSION:
        raise InputError(f"{file} was saved by a later release; upgrade volconv-gym")
    return model


def learn_on(model: Any, scenario: Scenario, seed: int, steps: Any, progress: bool | None) -> Any:
    """More steps for a model from ``load``, with a learning rate as in the last steps of a run of the whole length."""
    done = model.num_timesteps
    with repeatable(), tracked(f"Training on {scenario.name}", steps, "steps", progress) as advance:
        _seed(model, seed)
        observer = Observer(scenario, steps, lambda so_far: advance(so_far - done), None)
        return model._learn_scaled(steps, observer, reset_num_timesteps=False)


def _envs_for(saved: BaseAlgorithm, source: ScenarioLike | Model) -> VecEnv:
    if isinstance(source, Model):
        return make_vec_env(source, saved.n_envs, **env_arguments(source))
    space = upgraded_space(saved.observation_space)
    if source == NEW_SITES:
        totals = space == make_vec_env(NEW_SITES, 1).observation_space
        return make_vec_env(NEW_SITES, saved.n_envs, totals=totals, low_variance=True, threads=1)
    scenario = load_scenario(source)
    outlook = space == observation_space(scenario, layout_of(scenario))
    return make_vec_env(scenario, saved.n_envs, **env_arguments(scenario, outlook))


def _same_steps_per_update(saved: Any, n_envs: int) -> dict[str, Any]:
    """A recipe takes a few steps in each of many envs. As few steps in one env would be mere noise."""
    if isinstance(saved, sb3.PPO):
        return {"n_steps": math.ceil(saved.n_steps * saved.n_envs / n_envs)}
    frequency, unit = saved.train_freq
    return {"train_freq": TrainFreq(math.ceil(frequency * saved.n_envs / n_envs), unit)}


def _seed(model: BaseAlgorithm, seed: int) -> None:
    """The steps so far enter the seed, or each resumed run would meet the same arrivals."""
    model.set_random_seed(int(np.random.SeedSequence([seed, model.num_timesteps]).generate_state(1)[0]))


def _estimate_scaling(model: PPO | DQN) -> None:
    """For a zip of an earlier release. Any statistics keep the network's answers, and like ones keep it learning."""
    assert model.env is not None
    scaler = Scaled(model.env, REWARD_SCALES[type(model).__name__.lower()])
    scaler.reset()
    for _ in range(max(_STEPS_TO_ESTIMATE_SCALING, 10_000 // model.n_envs)):
        scaler.step(model.predict(scaler.get_original_obs())[0])
    model.volconv_scaling = {"version": SCALING_VERSION, "statistics": scaler.statistics(), "optimizer": []}
