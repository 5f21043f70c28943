"""Train PPO on a preset or a scenario file, and set it beside the baselines.

Results on pantry: docs/background/results.md.
"""

import argparse

from joblib import Parallel, delayed

import volconv_gym as vc
from volconv_gym import training


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="study1", help="a preset's name or a TOML file")
    parser.add_argument("--steps", type=int, default=5_000_000)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--effort", type=float, default=1, help="of the rules' tuning")
    parser.add_argument("--replications", type=int, help="runs or days, where the scenario is simulated")
    flags = parser.parse_args()
    scenario = vc.load_scenario(flags.scenario)
    train, seeds = delayed(training.train), range(flags.seed, flags.seed + flags.seeds)
    trained = Parallel(-1)(train("ppo", scenario, seed, flags.steps) for seed in seeds)
    agents = {f"PPO, seed {seed}": agent for seed, agent in zip(seeds, trained, strict=True)}
    print(vc.compare(scenario, agents, effort=flags.effort, replications=flags.replications))


if __name__ == "__main__":
    main()
