"""Train Stable-Baselines3's PPO, and compare it with the optimum or its lower bound, and with tuned thresholds.

    python agents/train_ppo.py                      # about 0.02% above the optimum of study1
    python agents/train_ppo.py --scenario study2    # about 2% above its lower bound, ± 0.4

Each takes a minute or two. The best thresholds are 0.1% and 5% above.
"""

import argparse

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecNormalize

import volconv_gym as vc
from volconv_gym import training

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("--scenario", default="study1", help="a preset's name or a TOML file")
parser.add_argument("--steps", type=int, default=5_000_000)
parser.add_argument("--seed", type=int, default=0, help="the first seed")
parser.add_argument("--seeds", type=int, default=1, help="how many agents to train")
parser.add_argument("--effort", type=float, default=1, help="of the rules' tuning")
parser.add_argument("--replications", type=int, help="runs or days, where the scenario is simulated")
flags = parser.parse_args()

torch.set_num_threads(1)  # the network is too small to gain from more
scenario = vc.load_scenario(flags.scenario)
is_steady = scenario.horizon is None
gamma = 0.98 if is_steady else 1.0  # a day ends by itself

agents = {}
for seed in range(flags.seed, flags.seed + flags.seeds):
    # The low-variance reward has the same mean as the true cost, and far less noise.
    envs = VecNormalize(training.make_vec_env(scenario, 512, low_variance=is_steady), gamma=gamma)
    agent = PPO(
        "MlpPolicy",
        envs,
        learning_rate=LinearSchedule(3e-3, 0.0, end_fraction=1.0),
        n_steps=16,
        batch_size=1_024,
        n_epochs=2,
        gamma=gamma,
        gae_lambda=0.4,  # the rewards are still noisy, so advantages lean on the critic
        ent_coef=0.005,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed * envs.num_envs,  # env k gets this seed + k, so no two agents share an env's luck
        device="cpu",
    )
    print(f"Training PPO with seed {seed} for {flags.steps:,} steps", flush=True)
    agents[f"PPO, seed {seed}"] = agent.learn(flags.steps)

print(vc.compare(scenario, agents, effort=flags.effort, replications=flags.replications))
