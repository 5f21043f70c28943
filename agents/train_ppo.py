"""Train PPO on the suite, and write its gaps and learning curves. Results: agents/results/ppo.md."""

from runs import DEFAULTS, NO_OUTLOOK, RECIPE, Run
from sweep import main

# Scenario, variant and number of seeds.
ROWS = [
    ("study1", RECIPE, 5),
    ("study1", DEFAULTS, 5),
    ("light", RECIPE, 3),
    ("rejection", RECIPE, 3),
    ("collaborative", RECIPE, 3),
    ("three_tasks", RECIPE, 3),
    ("surge", RECIPE, 3),
    ("study2", RECIPE, 5),
    ("study2", NO_OUTLOOK, 3),
]

if __name__ == "__main__":
    main(
        [Run("ppo", scenario, variant, seed) for scenario, variant, seeds in ROWS for seed in range(seeds)],
        __doc__,
    )
