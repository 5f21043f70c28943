"""From an SB3 model to a NumPy network."""

from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from volconv_gym._support import InputError, PathLike, __version__, warn
from volconv_gym.baselines import Network
from volconv_gym.envs import observation_space
from volconv_gym.evaluation import Adapter, DivergedError, ModelAdapter, attached_scaler, layout_read_by
from volconv_gym.exact import Chain
from volconv_gym.models import Model, columns_of, model_space
from volconv_gym.scenario import Scenario, ScenarioLike, load_scenario
from volconv_gym.training._by_task import ByTaskPolicy, TaskScores
from volconv_gym.training._scaling import folded, input_scaling

_ACTIVATIONS: dict[type, str] = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}
_KEEP_ZIP = "Keep the model as an SB3 zip, with model.save."


def export(
    model: BaseAlgorithm,
    scenario: ScenarioLike | Model,
    path: PathLike,
    *,
    command: str = "",
    overwrite: bool = False,
) -> None:
    """Write a PPO, A2C or DQN ``MlpPolicy``, or a ``ByTaskPolicy``, as a weight file for ``baselines.load_agent``.

    ``scenario`` is the scenario or the ``Model`` that it was trained on, and ``command`` is kept as a note of how it
    was made.
    """
    if not isinstance(model, BaseAlgorithm):
        raise InputError(
            f"export takes a whole model of Stable-Baselines3; got {type(model).__name__}. A network from load_agent "
            "or pretrained has its own .save(path). An optimal policy or a rule has no weights: keep the line that "
            "makes it, such as policy = baselines.solve(problem).policy, or train an agent with training.train"
        )
    scaler = attached_scaler(model)
    if scaler is not None and scaler.clip_obs < 1e9:
        raise InputError("a weight file cannot clip its inputs; train with VecNormalize(clip_obs=math.inf)")
    scenario = scenario if isinstance(scenario, Model) else load_scenario(scenario)
    warn(_checked(model, scenario).notes)
    network = to_network(model, scenario)
    _require_same_answers(network, model, scenario)
    network.metadata["command"] = command
    network.save(path, overwrite=overwrite)


def _checked(policy: Any, scenario: Scenario | Model, deterministic: bool = True) -> Adapter | ModelAdapter:
    if isinstance(scenario, Model):
        return ModelAdapter(policy, Chain(scenario), deterministic)
    return Adapter(policy, scenario, deterministic)


def _trained_on(model: BaseAlgorithm, scenario: Scenario | Model) -> dict[str, Any]:
    """What a weight file says of the columns that it reads."""
    if isinstance(scenario, Model):
        return {"model": {"name": scenario.name, **columns_of(scenario)._asdict()}}
    layout = layout_read_by(model, scenario)
    switches = {"assigned": layout.crews, "briefing": layout.briefing, "stock": layout.stock}
    return {
        "tasks": len(scenario.tasks),
        **{key: True for key, is_read in switches.items() if is_read},
        "scenario": scenario.to_dict(),
    }


def to_network(model: BaseAlgorithm, scenario: Scenario | Model) -> Network:
    """A frozen NumPy copy of a model's policy."""
    policy: Any = model.policy
    algorithm = type(model).__name__.lower()
    first: Any
    modules: Any
    columns: Any = slice(None)
    if isinstance(policy, ByTaskPolicy):
        extractor, actor = policy.features_extractor, policy.mlp_extractor.actor
        first, modules, columns = actor, actor.shared, actor.columns
    elif isinstance(policy, ActorCriticPolicy) and not hasattr(policy, "lstm_actor"):
        extractor = policy.pi_features_extractor
        first, *modules = (*policy.mlp_extractor.policy_net, policy.action_net)
    elif isinstance(policy, DQNPolicy):
        algorithm, extractor = "dqn", policy.q_net.features_extractor
        first, *modules = policy.q_net.q_net
    else:
        raise InputError(
            f"only PPO, A2C and DQN models can be exported; got {type(model).__name__}. {_KEEP_ZIP}"
        )
    is_plain = type(extractor) is FlattenExtractor and isinstance(first, torch.nn.Linear | TaskScores)
    if not is_plain or policy.activation_fn not in _ACTIVATIONS:
        raise InputError(
            f"only an MlpPolicy with Tanh or ReLU and no custom features extractor can be exported. {_KEEP_ZIP}"
        )
    if not all(weights.isfinite().all() for weights in policy.parameters()):
        raise DivergedError
    mean, spread = input_scaling(attached_scaler(model), extractor.features_dim)
    later = [module for module in modules if isinstance(module, torch.nn.Linear)]
    layers = [folded(first, mean[columns], spread[columns])]
    layers += [folded(layer, *input_scaling(None, layer.in_features)) for layer in later]
    metadata = {
        "algorithm": algorithm,
        "activation": _ACTIVATIONS[policy.activation_fn],
        **_trained_on(model, scenario),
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


def _require_same_answers(network: Network, model: BaseAlgorithm, scenario: Scenario | Model) -> None:
    """A subclass can compute anything, so the copy must show that it acts as the model does."""
    space = (
        model_space(scenario) if isinstance(scenario, Model) else observation_space(scenario, network._layout)
    )
    high = np.minimum(space.high, 30)
    rows = np.ceil(np.random.default_rng(0).random((1_000, len(high))) * high).astype(np.float32)
    is_greedy = network.metadata["algorithm"] == "dqn"
    ours, theirs = (_checked(policy, scenario, is_greedy).probabilities(rows) for policy in (network, model))
    # Rounding may flip a near tie between greedy actions.
    if np.abs(ours * 1.0 - theirs).mean() > (5e-3 if is_greedy else 1e-4):
        raise InputError(f"the model computes more than its linear layers and their activation. {_KEEP_ZIP}")
