"""PPO on ``pantry``, beside the tuned rules. Results: docs/agents.md."""

import argparse

from joblib import Parallel, delayed

import volconv_gym as vc
from volconv_gym import training


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=5_000_000)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", type=float, default=4, help="of the rules' tuning")
    parser.add_argument("--days", type=int, default=20_000)
    given = parser.parse_args()
    train = delayed(training.train)
    models = Parallel(-1)(train("ppo", "pantry", seed, given.steps) for seed in range(given.seeds))
    agents = {f"PPO, seed {seed}": model for seed, model in enumerate(models)}
    print(vc.compare("pantry", agents, effort=given.effort, replications=given.days))


if __name__ == "__main__":
    main()
