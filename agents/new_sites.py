"""What the scripts for new sites share: SB3's view of the envs, and how seeds are run, scored and published."""

import argparse
import re
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box
from publish import PACKAGE, copy
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from volconv_gym import baselines, suite, training

ENV_ID = "VolunteerConvergenceNewSite-v0"
# Every setting was chosen on this fresh set, and none on the test sites.
TUNING_SEED = 1


class Prepared(VecEnvWrapper):
    """Shows the features, and divides each reward by a rough cost of a batch at the site as estimated so far."""

    def __init__(self, envs: int, seed: int, reward_scale: float) -> None:
        native = training.make_vec_env("new_sites", envs, low_variance=True, threads=1)
        width = baselines.site_features(native.reset()).shape[1]  # type: ignore[arg-type]
        super().__init__(native, Box(-np.inf, np.inf, (width,)))
        self.reward_scale, self.first_seed = reward_scale, seed * envs

    def reset(self) -> Any:
        # SB3 gives env k the seed + k, so neighbouring runs would share their sites.
        self.seed(self.first_seed)
        return self.shown(self.venv.reset())

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, done, infos = self.venv.step_wait()
        rewards = self.reward_scale * (1 + rewards / self.rough_costs)
        if ended := [infos[index] for index in np.flatnonzero(done)]:
            last = baselines.site_features([info["terminal_observation"] for info in ended])
            for info, features in zip(ended, last, strict=True):
                info["terminal_observation"] = features
        return self.shown(observations), rewards, done, infos

    def shown(self, observations: Any) -> Any:
        site = baselines.estimate_sites(observations)
        loads = site["arrival_rate"] / site["service_rate"]
        hourly = (loads * (1 + 1.5 * site["holding_cost"])).sum(axis=1) + 2 * np.sqrt(loads.sum(axis=1))
        self.rough_costs = hourly / site["batch_rate"] + site["rejection_cost"]
        return baselines.site_features(observations)


def frozen(modules: Iterable[torch.nn.Module], algorithm: str, **metadata: Any) -> Any:
    """Linear layers with ReLU between them, as a network that runs without torch."""
    linear = [module for module in modules if isinstance(module, torch.nn.Linear)]
    layers = [(layer.weight.detach().numpy(), layer.bias.detach().numpy()) for layer in linear]
    return baselines.site_network(
        layers, "relu", algorithm, command=f"python agents/new_site_{algorithm}.py", **metadata
    )


def flags_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--runs", type=Path, default=Path("agents/runs"), help="keeps scores and weights")
    parser.add_argument("--overwrite", action="store_true", help="replace those, and what the package ships")
    return parser


def score_and_keep(name: str, make: Callable[[], Any], flags: argparse.Namespace) -> None:
    """Score a policy on the test sites. With ``--overwrite``, publish that, and any weights of a shipped agent."""
    key = re.sub(r"\W+", "-", name).lower()
    folder = flags.runs / "new-sites" / key
    if folder.exists() and not flags.overwrite:
        raise SystemExit(f"{folder} exists. Choose other --runs, or pass --overwrite.")
    started, policy = time.perf_counter(), make()
    print(f"Made in {time.perf_counter() - started:.0f} s")
    score = suite.score_new_sites(policy, name=name)
    score.save(folder, overwrite=True)
    print(score, "\n", flush=True)
    if flags.overwrite:
        copy(folder / "results.json", PACKAGE / f"suite/published/new-sites/{key}.json")
    if hasattr(policy, "metadata"):
        policy.save(folder / "agent.npz", overwrite=True)
        algorithm, seed = policy.metadata["algorithm"], policy.metadata["seed"]
        if flags.overwrite and algorithm in ("ppo", "regret") and seed == 0:
            copy(folder / "agent.npz", PACKAGE / f"baselines/weights/{algorithm}-new_sites.npz")


def main(name: str, train: Callable[[int], Any], description: str | None) -> None:
    """Train on one core. Seed 0 is published under the plain name."""
    parser = flags_for(description)
    parser.add_argument("--seed", type=int, action="append", help="by default 0, 1 and 2")
    flags = parser.parse_args()
    torch.set_num_threads(1)
    for seed in flags.seed or range(3):
        score_and_keep(f"{name}, seed {seed}" if seed else name, partial(train, seed), flags)
