"""A lower bound on the optimal cost where stays are not exponential, and a policy that comes close to it.

The state is the queues x and the **roster** S: the size and the age of each group on site. Take any function V(x, S).
With y on site, Q_y the queues' generator and c their cost per hour, its **residual** is

    r = c + Q_y V + ∂V/∂age + Σ_B ν p_B D_B + Σ_j h_j E_j.

Here D_B = min(the fee for rejecting, V(S + B) − V(S)) is the better answer to a batch of B, which comes at the rate
ν p_B, and E_j = V(S − j) − V(S) is the change when group j leaves, at its hazard h_j. An answer's **regret** is what it
costs under V, less D_B. By Dynkin's formula, any policy's long-run cost is its mean of r plus its regrets per hour.

Now show the manager the volunteers' whole future, but not the customers'. That can only lower the least mean of r plus
regrets, so this least mean is a lower bound, whatever V is. It is an information relaxation with a penalty (Brown,
Smith and Sun, 2010). With the future known, the manager's problem is a finite dynamic program. If V is the optimal
value function, r is the optimal cost in every state, and the bound is exact. A poor V makes it loose, and never wrong.

So ``_pilot`` sizes the grid, ``_queues`` makes the queues' matrices, ``_fit`` learns V, ``_sweep`` solves the dynamic
program on sampled futures, and ``_policy`` turns V into a policy for the env.
"""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import torch

from volconv_gym._support import ConvergenceError, InputError, __version__, non_negative, whole_number
from volconv_gym._support.parallel import job_count, run_jobs
from volconv_gym._support.progress import stage, tracked
from volconv_gym.baselines import LowerBound, Network, describe_bracket, yardstick_advice
from volconv_gym.envs import layout_of
from volconv_gym.evaluation import Report, estimate_mean, simulate
from volconv_gym.scenario import (
    Scenario,
    ScenarioError,
    ScenarioLike,
    load_scenario,
    obstacles_to_a_bracket,
    unstaffed_loads,
)
from volconv_gym.training._bracket._fit import fit
from volconv_gym.training._bracket._groups import Groups
from volconv_gym.training._bracket._pilot import run_pilot
from volconv_gym.training._bracket._policy import learn_policy
from volconv_gym.training._bracket._queues import Queues
from volconv_gym.training._bracket._rosters import Rosters
from volconv_gym.training._bracket._subsets import count_subsets, require_few_subsets
from volconv_gym.training._bracket._sweep import cost_with_foresight
from volconv_gym.training._bracket._values import RosterValues
from volconv_gym.training._train import repeatable

# At an effort of 1: the fit's rounds, the steps that the policy learns from, and the runs that score it.
_ROUNDS, _POLICY_STEPS, _RUNS = 500, 4_000, 1_000
# A path takes time in proportion to its subsets. So many paths are swept if those are few, and never under the fewest.
_MOST_PATHS, _FEWEST_PATHS, _SUBSETS_IN_ALL_PATHS = 32, 6, 16_000


@dataclass(frozen=True, eq=False)
class Bracket:
    """The result of ``bracket``. The optimal cost per hour lies between ``lower.cost`` and ``report.cost``.

    Attributes:
        lower: The bound, with its ``stderr`` and the cap on site that it assumes.
        policy: A network on the env's own observation. It runs without torch, and ``save`` writes its weight file.
        report: That policy, simulated on seeds that played no part in making it.
    """

    lower: LowerBound
    policy: Network = field(repr=False)
    report: Report = field(repr=False)

    def __str__(self) -> str:
        return describe_bracket(self.lower, self.report.cost, self.report.stderr.cost)


def bracket(
    scenario: ScenarioLike,
    effort: float = 1.0,
    seed: int = 0,
    *,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Bracket:
    """Bracket the optimal cost of a site whose stays follow any law. It takes minutes.

    The scenario must be steady, with shared volunteers, exponential work and one or two tasks. Its batches must leave
    together or be single. If the fit diverges, this raises ``ConvergenceError``.

    Args:
        scenario: Whatever ``load_scenario`` takes.
        effort: Scales the time. With less, the bracket is wider and its errors are larger, but it still holds.
        seed: The result depends on it, and not on ``jobs``.
        jobs: The cores to use; all by default.
        progress: As in ``simulate``.
    """
    scenario, seed, jobs = load_scenario(scenario), whole_number("seed", seed), job_count(jobs)
    if not non_negative("effort", effort):
        raise InputError("effort must be above 0")
    if fixes := obstacles_to_a_bracket(scenario):
        raise ScenarioError(
            f"bracket cannot take {scenario.name!r}; {yardstick_advice(scenario)}, or {' and '.join(fixes)}."
        )
    groups = Groups(scenario)
    # The cap on site will be at least the load, so a hopeless site is refused before any work.
    load = math.ceil(unstaffed_loads(scenario)[0])
    require_few_subsets(scenario, groups, min(load, scenario.volunteers.max_on_site or load))
    for_fit, for_paths = np.random.SeedSequence(seed).spawn(2)
    rng = np.random.default_rng(for_fit)
    with (
        tracked(f"Bracketing {scenario.name}", show=progress) as advance,
        repeatable(),
        torch.random.fork_rng([]),
    ):
        torch.manual_seed(int(rng.integers(2**63)))
        pilot = run_pilot(scenario, groups, seed, jobs)
        queues = Queues(scenario, pilot, groups.longest_step, jobs, stage(advance, 0, 0.05))
        rosters = Rosters(RosterValues(groups, queues, pilot), rng)
        fit(rosters, round(effort * _ROUNDS), pilot.rule.report.cost, rng, stage(advance, 0.05, 0.5))
        steps = math.ceil(math.sqrt(effort) * _POLICY_STEPS)
        layers = learn_policy(
            rosters, pilot, layout_of(scenario).outlook, steps, rng, stage(advance, 0.5, 0.55)
        )
        policy = Network(layers, _metadata(scenario, effort, seed))
        runs = max(round(effort * _RUNS), 100)
        report = simulate(policy, scenario, replications=runs, seed=seed, jobs=jobs, progress=False)
        subsets, _ = count_subsets(groups, pilot.most_on_site)
        count = max(round(effort * min(_MOST_PATHS, _SUBSETS_IN_ALL_PATHS / subsets)), _FEWEST_PATHS)
        work = [partial(cost_with_foresight, rosters.network, path) for path in for_paths.spawn(count)]
        path_costs, advance_sweep = [], stage(advance, 0.6, 1)
        for path_cost in run_jobs(work, jobs):
            path_costs.append(path_cost)
            advance_sweep(len(path_costs) / count)
    cost, stderr = estimate_mean(np.array(path_costs))[:2]
    lower = LowerBound(cost, math.nan, (), policy, scenario, stderr, pilot.most_on_site)
    if report.unstable or cost - report.cost > 5 * math.hypot(stderr, report.stderr.cost):
        raise ConvergenceError(
            f"no bracket was found: the bound came out at {cost:.4g}, and the policy costs {report.cost:.4g}. "
            "Raise the effort, or tune a rule by simulation."
        )
    return Bracket(lower, policy, report)


def _metadata(scenario: Scenario, effort: float, seed: int) -> dict[str, object]:
    return {
        "algorithm": "regret",
        "activation": "tanh",
        "tasks": len(scenario.tasks),
        "scenario": scenario.to_dict(),
        "seed": seed,
        "command": f"training.bracket({scenario.name!r}, effort={effort:g}, seed={seed})",
        "versions": {"volconv-gym": __version__, "torch": str(torch.__version__)},
    }
