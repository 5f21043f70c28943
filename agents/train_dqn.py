"""DQN on the suite: our recipes at each budget and in long runs, and SB3's defaults. Results: docs/results.md."""

from functools import partial

from learners import defaults, recipe
from publish import HEADLINE_PRESETS, Row, main

from volconv_gym import suite

ROWS = [
    *(Row("DQN", partial(recipe, "dqn"), steps) for steps in suite.BUDGETS),
    Row("DQN", partial(recipe, "dqn"), 4_000_000, suite.SEEDS[:3], ["study1", "study2"]),
    # On one env a million steps take many minutes a run, so that budget covers less.
    Row("DQN, SB3 defaults", partial(defaults, "dqn"), 10_000),
    Row("DQN, SB3 defaults", partial(defaults, "dqn"), 100_000),
    Row("DQN, SB3 defaults", partial(defaults, "dqn"), 1_000_000, suite.SEEDS[:1], HEADLINE_PRESETS),
]

if __name__ == "__main__":
    main(ROWS, __doc__)
