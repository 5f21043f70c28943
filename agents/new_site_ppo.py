"""PPO over drawn sites, from rewards alone. Results: docs/new-sites.md."""

from typing import Any

from new_sites import Prepared, frozen, main
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from torch.nn import ReLU


def train(seed: int, steps: int = 50_000_000) -> Any:
    settings: dict[str, Any] = {
        # A rollout is one episode at each env, so that it holds sites of every age.
        "n_steps": 100,
        "batch_size": 2048,
        "n_epochs": 1,
        "gamma": 0.98,
        "gae_lambda": 0.7,
        "ent_coef": 0.002,
        "learning_rate": LinearSchedule(2e-3, 0.0, end_fraction=1.0),
        "policy_kwargs": {"activation_fn": ReLU},
    }
    envs = Prepared(1024, seed, reward_scale=0.3)
    model = PPO("MlpPolicy", envs, seed=seed, device="cpu", **settings).learn(steps)
    layers = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return frozen(layers, "ppo", seed=seed, steps=model.num_timesteps)


if __name__ == "__main__":
    main("PPO", train, __doc__)
