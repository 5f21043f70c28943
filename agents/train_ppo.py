"""PPO on the suite: our recipes at each budget and in long runs, and SB3's defaults. Results: docs/results.md."""

from functools import partial

from learners import defaults, recipe
from publish import HEADLINE_PRESETS, Row, main

from volconv_gym import suite

LONG, FEW_SEEDS = 5_000_000, suite.SEEDS[:3]
ROWS = [
    *(Row("PPO", partial(recipe, "ppo"), steps) for steps in suite.BUDGETS),
    Row("PPO", partial(recipe, "ppo"), LONG, FEW_SEEDS),
    Row(
        "PPO, plain MLP",
        partial(recipe, "ppo", by_task=False),
        LONG,
        FEW_SEEDS,
        ["warehouse", "shelter", "county"],
    ),
    Row("PPO, no outlook", partial(recipe, "ppo", outlook=False), LONG, FEW_SEEDS, ["study2"]),
    # On one env a million steps take many minutes a run, so that budget covers less.
    Row("PPO, SB3 defaults", partial(defaults, "ppo"), 10_000),
    Row("PPO, SB3 defaults", partial(defaults, "ppo"), 100_000),
    Row("PPO, SB3 defaults", partial(defaults, "ppo"), 1_000_000, suite.SEEDS[:1], HEADLINE_PRESETS),
]

if __name__ == "__main__":
    main(ROWS, __doc__)
