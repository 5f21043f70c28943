"""Train Stable-Baselines3's DQN, and compare it with the optimum or its lower bound, and with tuned thresholds.

    python agents/train_dqn.py                      # about 0.06% above the optimum of study1
    python agents/train_dqn.py --scenario study2    # about 2% above its lower bound, ± 0.3

Each takes a minute or two. The best thresholds are 0.1% and 5% above.
"""

import argparse

import torch
from stable_baselines3 import DQN
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import volconv_gym as vc
from volconv_gym import training

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--scenario", default="study1", help="a preset's name or a TOML file")
parser.add_argument("--steps", type=int, default=4_000_000)
parser.add_argument("--seed", type=int, default=0, help="the first seed")
parser.add_argument("--seeds", type=int, default=1, help="how many agents to train")
parser.add_argument("--effort", type=float, default=1, help="of the rules' tuning")
parser.add_argument("--replications", type=int, help="runs or days, where the scenario is simulated")
flags = parser.parse_args()

torch.set_num_threads(1)  # the network is too small to gain from more
scenario = vc.load_scenario(flags.scenario)
is_steady = scenario.horizon is None
gamma = 0.95 if is_steady else 1.0  # a day ends by itself

agents = {}
for seed in range(flags.seed, flags.seed + flags.seeds):
    # The low-variance reward has the same mean as the true cost, and far less noise.
    envs = VecNormalize(training.make_vec_env(scenario, 512, low_variance=is_steady), gamma=gamma)
    agent = DQN(
        "MlpPolicy",
        envs,
        learning_rate=LinearSchedule(3e-3, 0.0, end_fraction=1.0),
        learning_starts=flags.steps // 100,
        batch_size=1_024,
        gamma=gamma,
        train_freq=1,  # one update for each step of all the envs
        target_update_interval=20_000,
        exploration_fraction=0.2,
        exploration_final_eps=0.2,  # the two actions' values are close, so it must keep trying both
        seed=seed * envs.num_envs,  # env k gets this seed + k, so no two agents share an env's luck
        device="cpu",
    )
    print(f"Training DQN with seed {seed} for {flags.steps:,} steps", flush=True)
    agents[f"DQN, seed {seed}"] = agent.learn(flags.steps)

print(vc.compare(scenario, agents, effort=flags.effort, replications=flags.replications))
