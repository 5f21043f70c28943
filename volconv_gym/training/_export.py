"""From an SB3 model to a NumPy network."""

from typing import Any

import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from volconv_gym import __version__
from volconv_gym._support import InputError, PathLike
from volconv_gym.baselines._network import Network
from volconv_gym.scenario._load import ScenarioLike, load_scenario
from volconv_gym.scenario._model import Scenario
from volconv_gym.training._scaling import unscaled

_ACTIVATIONS: dict[type, str] = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}


def export(
    model: BaseAlgorithm,
    scenario: ScenarioLike,
    path: PathLike,
    *,
    command: str = "",
    overwrite: bool = False,
) -> None:
    """Write a PPO, A2C or DQN ``MlpPolicy`` as a weight file for ``baselines.load_agent``.

    ``scenario`` is the one it was trained on, and ``command`` is kept as a note of how it was made.
    """
    scaler = model.get_vec_normalize_env()
    if scaler is not None and scaler.norm_obs and scaler.clip_obs < 1e9:
        raise InputError("a weight file cannot clip its inputs; train with VecNormalize(clip_obs=math.inf)")
    network = to_network(model, load_scenario(scenario))
    network.metadata["command"] = command
    network.save(path, overwrite=overwrite)


def to_network(model: BaseAlgorithm, scenario: Scenario) -> Network:
    policy: Any = model.policy
    if isinstance(policy, ActorCriticPolicy):
        extractor, modules = (
            policy.pi_features_extractor,
            [*policy.mlp_extractor.policy_net, policy.action_net],
        )
    elif isinstance(policy, DQNPolicy):
        extractor, modules = policy.q_net.features_extractor, list(policy.q_net.q_net)
    else:
        raise InputError(f"only PPO, A2C and DQN models can be exported; got {type(model).__name__}")
    if type(extractor) is not FlattenExtractor or policy.activation_fn not in _ACTIVATIONS:
        raise InputError(
            "only an MlpPolicy with Tanh or ReLU and no custom features extractor can be exported"
        )
    first, *rest = (module for module in modules if isinstance(module, torch.nn.Linear))
    layers = [unscaled(first, model.get_vec_normalize_env()), *(unscaled(layer, None) for layer in rest)]
    metadata = {
        "algorithm": type(model).__name__.lower(),
        "activation": _ACTIVATIONS[policy.activation_fn],
        "tasks": len(scenario.tasks),
        "scenario": scenario.to_dict(),
        "steps": int(model.num_timesteps),
        "seed": model.seed,
        "command": "",
        "versions": {
            "volconv-gym": __version__,
            "stable-baselines3": stable_baselines3.__version__,
            "torch": str(torch.__version__),
        },
    }
    return Network(layers, metadata)
