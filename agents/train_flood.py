"""PPO on ``flood``, with and without a view of the day so far, beside the tuned schedules.

Results: docs/background/results.md.
"""

import argparse
from typing import Any

import torch
from joblib import Parallel, delayed
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecFrameStack, VecNormalize

import volconv_gym as vc
from volconv_gym import training

# About ten batches come in an hour, so these frames cover most of the last hour.
FRAMES, ENVS = 8, 1024


def train_on_frames(seed: int, steps: int) -> Any:
    """The settings are those of ``training.train`` for a long run."""
    torch.set_num_threads(1)
    envs = VecNormalize(VecFrameStack(training.make_vec_env("flood", ENVS, threads=1), FRAMES))
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=LinearSchedule(1e-3, 0.0, end_fraction=1.0),
        n_steps=16,
        batch_size=1024,
        n_epochs=2,
        gamma=1.0,
        gae_lambda=0.95,
        ent_coef=0.005,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed,
    )
    envs.seed(ENVS * seed)  # env k gets this seed + k, so no two runs share a day
    statistics = model.learn(steps).get_vec_normalize_env().obs_rms  # type: ignore[union-attr]

    def as_trained(fresh: VecEnv) -> VecEnv:
        scaled = VecNormalize(VecFrameStack(fresh, FRAMES))
        scaled.obs_rms = statistics
        return scaled

    return training.in_wrappers(model.policy, "flood", vec_wrapper=as_trained)


def train_on_one_frame(seed: int, steps: int) -> Any:
    return training.train("ppo", "flood", seed, steps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=10_000_000)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--seeds", type=int, default=3, help="how many seeds to train, from 0")
    which.add_argument("--seed", type=int, help="train this seed alone")
    parser.add_argument("--effort", type=float, default=4, help="of the schedules' tuning")
    parser.add_argument("--days", type=int, default=20_000)
    given = parser.parse_args()
    seeds = range(given.seeds) if given.seed is None else [given.seed]
    learners = {f"PPO, {FRAMES} frames": train_on_frames, "PPO, 1 frame": train_on_one_frame}
    runs = {
        f"{name}, seed {seed}": delayed(learn)(seed, given.steps)
        for name, learn in learners.items()
        for seed in seeds
    }
    agents = dict(zip(runs, Parallel(-1)(runs.values()), strict=True))
    rows = ["schedule", "crowd", "admit_all"]
    print(vc.compare("flood", agents, baselines=rows, effort=given.effort, replications=given.days))


if __name__ == "__main__":
    main()
