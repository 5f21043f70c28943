"""One training run: train, then score. The scores never feed back into the training."""

import time
import zlib
from typing import Any, Literal, NamedTuple

import gymnasium as gym
from stable_baselines3 import DQN, PPO

import volconv_gym as vc
from volconv_gym import training
from volconv_gym.baselines._network import Network
from volconv_gym.envs._variants import variant_for
from volconv_gym.evaluation._policy import PolicyLike
from volconv_gym.training._export import to_network
from volconv_gym.training._recipes import RECIPES
from volconv_gym.training._train import Observer, Watcher, repeatable

RECIPE, NO_OUTLOOK, DEFAULTS = "recipe", "recipe, no outlook", "SB3 defaults"
# One env with default settings gets through about this many steps in the time that the recipe takes.
DEFAULT_STEPS = 100_000
# Recipes were chosen on other seeds than those of the sweeps, and nothing was chosen on this one.
SCORING_SEED = 2020


class Run(NamedTuple):
    algorithm: Literal["ppo", "dqn"]
    scenario: str
    variant: str
    seed: int
    scale: float = 1.0

    @property
    def file_stem(self) -> str:
        """Changes with the recipe, so that a resumed sweep never mixes two."""
        recipe = RECIPES[self.algorithm](vc.load_scenario(self.scenario))
        checksum = zlib.crc32(repr((tuple(self), recipe, vc.__version__)).encode())
        return f"{self.algorithm}-{self.scenario}-{self.seed}-{checksum:08x}"


def score(policy: PolicyLike, scenario: vc.Scenario, scale: float) -> vc.Report:
    if scenario.is_exact:
        return vc.evaluate(policy, scenario)
    runs = max(round(1_000 * scale), 2)
    return vc.simulate(
        policy, scenario, hours=5_500, warmup=500, replications=runs, seed=SCORING_SEED, jobs=1
    )


def perform(run: Run) -> tuple[Run, dict[str, Any], Network]:
    scenario = vc.load_scenario(run.scenario)
    snapshots: list[tuple[int, Network]] = []
    with repeatable():
        start = time.perf_counter()
        model = _train(run, scenario, lambda steps, policy: snapshots.append((steps, policy)))
        seconds = time.perf_counter() - start
    agent = to_network(model, scenario)
    final = score(agent, scenario, run.scale)
    # A day is dear to score, and a simulated point on a curve needs less precision than the result.
    points = snapshots if scenario.horizon is None else snapshots[::4]
    curve = [(steps, score(policy, scenario, run.scale / 25).cost) for steps, policy in points]
    record = {
        **run._asdict(),
        "seconds": round(seconds, 1),
        "cost": final.cost,
        "stderr": final.stderr.cost,
        "curve": [*curve, (model.num_timesteps, final.cost)],
    }
    return run, record, agent


def _train(run: Run, scenario: vc.Scenario, watch: Watcher) -> PPO | DQN:
    if run.variant != DEFAULTS:
        steps = round(run.scale * RECIPES[run.algorithm](scenario).steps)
        outlook = run.variant != NO_OUTLOOK
        return training.train(
            run.algorithm, scenario, run.seed, steps, outlook=outlook, watch=watch, progress=False
        )
    steps = round(run.scale * DEFAULT_STEPS)
    env = gym.make(variant_for(scenario).env_id, scenario=scenario)
    model = (PPO if run.algorithm == "ppo" else DQN)("MlpPolicy", env, seed=run.seed, device="cpu")
    model.learn(steps, Observer(scenario, steps, lambda done: None, watch))
    return model
