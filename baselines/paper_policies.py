"""Score the paper's own policies: the one from modified policy iteration, the cμ rule, and the thresholds.

RESULT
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
        result = f"{baselines.solve(ordered).cost:.5f} at its optimum"
    else:
        report = baselines.tune(ordered, "batch", effort=flags.effort).report
        result = f"{report.cost:.4f} ± {report.stderr.cost:.4f} under its best threshold"
    print(f"{label} ({', then '.join(names)}) costs {result}")
