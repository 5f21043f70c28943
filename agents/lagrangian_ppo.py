"""PPO with Lagrange multipliers: within a budget on the volunteers' cost, or to a target for customers on time.

    python agents/lagrangian_ppo.py study1 --budget 4
    python agents/lagrangian_ppo.py pantry --on-time 0.8

The agent is paid the env's reward minus a price for what the constraint counts. After each rollout the price rises if
the constraint was passed, and falls if it was not. Results: docs/background/results.md.
"""

import argparse
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

import volconv_gym as vc
from volconv_gym import baselines, training

ENVS, ROLLOUT_STEPS, DAYS = 1024, 8, 20_000
# How far the logarithm of a price moves for each unit of excess: at once, and in sum over the rollouts.
PROPORTIONAL_GAIN, INTEGRAL_GAIN = 4.0, 0.3


class Priced(VecEnvWrapper):
    """Charges a price for each unit that a constraint counts, and steers the prices until the constraints hold."""

    def __init__(self, envs: VecEnv, budget: float | None, on_time: float | None) -> None:
        super().__init__(envs)
        self.budget, self.on_time = budget, on_time
        self.steps = 0
        self.prices: Any = np.ones(1)
        self.summed_excess: Any = 0.0
        self.used: Any = 0.0
        self.allowed: Any = 0.0

    def constraints(self, infos: list[dict[str, Any]]) -> tuple[Any, Any]:
        """What each env has used in a step, and what it was allowed, with a column for each constraint."""
        if self.on_time is None:
            cost, hours = (np.array([[info[key]] for info in infos]) for key in ("cost", "hours"))
            return cost, self.budget * hours
        late, arrived = (np.array([info[key] for info in infos]) for key in ("late", "arrived"))
        return late, (1 - self.on_time) * arrived

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, done, infos = self.venv.step_wait()
        used, allowed = self.constraints(infos)
        rewards = rewards - (used * self.prices).sum(axis=1)
        self.used, self.allowed = self.used + used.sum(axis=0), self.allowed + allowed.sum(axis=0)
        self.steps += 1
        if self.steps % ROLLOUT_STEPS == 0:
            self.update_prices()
        # No action changes the number of steps, so rewards may be centred. That keeps a new price from upsetting
        # the critic.
        return observations, rewards - rewards.mean(), done, infos

    def update_prices(self) -> None:
        excess = np.clip(self.used / self.allowed - 1, -0.1, 0.1)
        # The bound lets the price of a constraint that has long been slack come back in time.
        self.summed_excess = np.maximum(self.summed_excess + excess, -4 / INTEGRAL_GAIN)
        self.prices = np.exp(PROPORTIONAL_GAIN * excess + INTEGRAL_GAIN * self.summed_excess)
        self.used = self.allowed = 0.0


def train(scenario: vc.Scenario, seed: int, steps: int, budget: float | None, on_time: float | None) -> PPO:
    is_day = scenario.horizon is not None
    envs = training.make_vec_env(
        scenario,
        ENVS,
        objective="budget" if on_time is None else "on_time",
        low_variance=not is_day,
        max_episode_steps=-1,  # the budget is for the long run, so no episode should start from an empty site again
        threads=1,
    )
    gamma = 1.0 if is_day else 0.99
    model = PPO(
        "MlpPolicy",
        VecNormalize(Priced(envs, budget, on_time), gamma=gamma),
        learning_rate=LinearSchedule(2e-3, 0.0, end_fraction=1.0),
        n_steps=ROLLOUT_STEPS,
        batch_size=1024,
        n_epochs=2,
        gamma=gamma,
        gae_lambda=0.5,
        ent_coef=0.005,
        policy_kwargs={"activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
    )
    envs.seed(seed * ENVS)  # env k gets this seed + k, so no two runs share their arrivals
    return model.learn(steps)


def beside_the_frontier(scenario: vc.Scenario, agents: dict[str, PPO], budget: float) -> None:
    """The constraint held for the policy that draws its actions, so that is the one to score."""
    best, front = baselines.solve_within(scenario, budget), baselines.frontier(scenario, tolerance=1e-4)
    reports = {name: vc.evaluate(model, scenario, deterministic=False) for name, model in agents.items()}
    print(f"{'policy':12} {'volunteers':>10} {'customers':>10} {'above the frontier':>19}")
    for name, report in ({"optimum": best.report} | reports).items():
        print(
            f"{name:12} {report.volunteer_cost:10.4f} {report.customer_cost:10.4f} {front.gap(report):z18.2f}%"
        )


def beside_the_plan(scenario: vc.Scenario, agents: dict[str, PPO], on_time: float) -> None:
    """All meet the same days, which neither training nor planning saw."""
    assert scenario.horizon is not None
    print(f"{'policy':12} {'volunteer-hours':>15}   on time, by task")
    for name, policy in ({"plan": vc.plan(scenario, on_time).rule} | agents).items():
        report = vc.simulate(policy, scenario, replications=DAYS, seed=1, deterministic=False)
        hours, error = (scenario.horizon * one.volunteers for one in (report, report.stderr))
        shares = zip(report.on_time, report.stderr.on_time, strict=True)
        on_time_by_task = "   ".join(f"{share:.1%} ± {100 * stderr:.2f}" for share, stderr in shares)
        print(f"{name:12} {hours:8.2f} ± {error:.2f}   {on_time_by_task}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("scenario", help="a preset's name or a TOML file")
    constraint = parser.add_mutually_exclusive_group(required=True)
    constraint.add_argument(
        "--budget", type=float, help="on the volunteers' cost per hour, in a steady scenario"
    )
    constraint.add_argument(
        "--on-time", type=float, help="the least share of each task's customers, on a day"
    )
    parser.add_argument("--steps", type=int, default=2_500_000)
    runs = parser.add_mutually_exclusive_group()
    runs.add_argument("--seeds", type=int, default=3, help="how many seeds to train, from 0")
    runs.add_argument("--seed", type=int, help="train this seed alone")
    flags = parser.parse_args()
    scenario = vc.load_scenario(flags.scenario)
    if (scenario.horizon is None) != (flags.on_time is None):
        parser.error("--budget is for a steady scenario, and --on-time for a day")
    torch.set_num_threads(1)
    seeds = range(flags.seeds) if flags.seed is None else [flags.seed]
    agents = {
        f"PPO, seed {seed}": train(scenario, seed, flags.steps, flags.budget, flags.on_time) for seed in seeds
    }
    if flags.on_time is None:
        beside_the_frontier(scenario, agents, flags.budget)
    else:
        beside_the_plan(scenario, agents, flags.on_time)


if __name__ == "__main__":
    main()
