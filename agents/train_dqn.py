"""Train DQN on the paper's studies, and write its gaps and learning curves. Results: agents/results/dqn.md."""

from runs import DEFAULTS, RECIPE, Run
from sweep import main

ROWS = [("study1", RECIPE), ("study1", DEFAULTS), ("study2", RECIPE)]

if __name__ == "__main__":
    main([Run("dqn", scenario, variant, seed) for scenario, variant in ROWS for seed in range(5)], __doc__)
