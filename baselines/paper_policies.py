"""Score the paper's own policies: the one from modified policy iteration, the cμ rule, and the thresholds.

    python baselines/paper_policies.py                      # takes seconds
    python baselines/paper_policies.py --scenario study2    # takes minutes

On study1, the MPI policy is optimal at 11.781, the thresholds are 0.1% to 0.4% above it, and the other order costs
0.9% more than cμ. On study2, the thresholds are 5% to 18% above the lower bound. There the quick task's wait costs
nothing, so cμ serves it last and lets its queue grow very long. That is cheap only on paper, as the waits show.
"""

import argparse

import volconv_gym as vc
from volconv_gym import baselines

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument(
    "--scenario", default="study1", help="a steady preset with shared volunteers, or a TOML file"
)
parser.add_argument("--effort", type=float, default=1, help="of the rules' tuning")
parser.add_argument("--replications", type=int, help="runs, where the scenario is simulated")
flags = parser.parse_args()
scenario = vc.load_scenario(flags.scenario)

# Admission: the thresholds, beside the optimum or its lower bound. Only an exact scenario has an MPI policy.
policies = {"MPI policy": baselines.solve(scenario, method="mpi").policy} if scenario.is_exact else {}
rows = ["single", "two", "batch", "stability", "admit_all"]
table = vc.compare(scenario, policies, baselines=rows, effort=flags.effort, replications=flags.replications)
print(table, end="\n\n")

# Allocation: cμ serves first the task with the highest cost × service rate. Each order gets its own best admission.
by_cmu = sorted(scenario.tasks, key=lambda task: -(task.holding_cost + task.waiting_cost) * task.service_rate)
for label, tasks in (("cμ", by_cmu), ("the other order", by_cmu[::-1])):
    names = [task.name for task in tasks]
    ordered = vc.load_scenario(scenario, {"priority": names})
    if ordered.is_exact:
        report = baselines.solve(ordered).report
        cost = f"{report.cost:.5f} at its optimum"
    else:
        report = baselines.tune(ordered, "single", effort=flags.effort).report
        cost = f"{report.cost:.4f} ± {report.stderr.cost:.4f} under its best single threshold"
    waits = [
        f"{task.name} {wait:.3g} h" for task, wait in zip(scenario.tasks, report.waiting_time, strict=True)
    ]
    print(f"{label} ({', then '.join(names)}) costs {cost}. Mean waits: {', '.join(waits)}.")
