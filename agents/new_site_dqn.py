"""DQN over drawn sites, with the inputs and rewards that PPO has. Results: docs/new-sites.md."""

from typing import Any

from new_sites import Prepared, frozen, main
from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule


def train(seed: int, steps: int = 50_000_000) -> Any:
    settings: dict[str, Any] = {
        "buffer_size": 1_000_000,
        "learning_starts": steps // 200,
        "batch_size": 1024,
        "train_freq": 1,
        "target_update_interval": steps // 200,
        "gamma": 0.95,
        "exploration_fraction": 0.2,
        "exploration_final_eps": 0.2,
        "learning_rate": LinearSchedule(2e-3, 0.0, end_fraction=1.0),
    }
    envs = Prepared(1024, seed, reward_scale=0.1)
    model = DQN("MlpPolicy", envs, seed=seed, device="cpu", **settings).learn(steps)
    return frozen(model.q_net.q_net, "dqn", seed=seed, steps=model.num_timesteps)


if __name__ == "__main__":
    main("DQN", train, __doc__)
