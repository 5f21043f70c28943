"""The Python handle on a number of independent sites."""

from functools import partial
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.threads import run_split
from volconv_gym.engine._claims import blank_ledger
from volconv_gym.engine._layout import GROUP, SITE, pack
from volconv_gym.engine._observe import ObservationLayout
from volconv_gym.engine._steps import CROWDED, step_many
from volconv_gym.scenario import Scenario

SEED_WORDS = 2
_FIRST_ROSTER_SIZE = 16


class Sites:
    """The mutable state of ``count`` sites. ``arrays`` holds the leading arguments of every kernel."""

    def __init__(self, scenario: Scenario, count: int, layout: ObservationLayout) -> None:
        self.scenario = scenario
        self.layout = layout
        self.world = pack(scenario, layout.hour, layout.outlook)
        self.by_events = True if scenario.assigned or any(task.patience for task in scenario.tasks) else None
        self.state = np.zeros(count, SITE)
        self._largest_batch = int(self.world.rules["largest_batch"][0])
        self._set_rosters(np.zeros((count, _FIRST_ROSTER_SIZE + self._largest_batch), GROUP))
        self._has_stepped = False

    def seed(self, which: int | slice, words: Array) -> None:
        """Seed the sites at ``which`` from ``SEED_WORDS`` random 64-bit words each."""
        self.state["volunteer_stream"]["position"][which] = words[..., 0]
        self.state["queue_stream"]["position"][which] = words[..., 1]

    def seed_from(self, index: int, generator: np.random.Generator) -> None:
        self.seed(index, generator.bit_generator.random_raw(SEED_WORDS))

    def step(self, commands: Array, low_variance: bool, threads: int) -> tuple[Array, Array]:
        """Give each site its command. Returns their observations, and the rows from ``REWARD`` to ``ENDED``."""
        # The first call may compile, and a helper that came late could still hold numba's lock at a fork.
        threads, count = threads if self._has_stepped else 1, len(self.state)
        filled = np.empty((count, self.layout.width), np.float32), np.empty((CROWDED + 1, count))
        ledger = blank_ledger(count, threads).copy()
        work = partial(step_many, *self.arrays, commands, low_variance, self.by_events, *filled, ledger)
        run_split(lambda thread, _: work(thread), threads, threads, may_steal=True)
        self._has_stepped = True
        observations, results = filled
        if results[CROWDED].any():
            self.make_room()
        return observations, results[:CROWDED]

    def count_rows(self) -> Array:
        """For each site, the columns of its observation that hold head counts."""
        state, tasks = self.state, self.layout.tasks
        crews = state["crew"][:, : tasks * self.layout.crews]
        return np.column_stack([state["queue"][:, :tasks], state["volunteers"], state["door"], crews])

    @property
    def answers(self) -> int:
        """How many steps the first site has ever taken; a reset is none."""
        return int(self.state["answers"][0])

    def make_room(self) -> None:
        """Enlarge the rosters if the next batch might not fit, so that there is no hidden cap."""
        if self.state["groups"].max() + self._largest_batch > self._rosters.shape[1]:
            larger = np.zeros((len(self.state), 2 * self._rosters.shape[1]), GROUP)
            larger[:, : self._rosters.shape[1]] = self._rosters
            self._set_rosters(larger)

    def _set_rosters(self, rosters: Array) -> None:
        self._rosters = rosters
        self.arrays = (*self.world, self.state, rosters)

    def __getstate__(self) -> tuple[Any, ...]:
        return self.scenario, self.layout, self.state.tobytes(), self._rosters.tobytes()

    def __setstate__(self, stored: tuple[Any, ...]) -> None:
        # Rebuilt from bytes, because joblib and Dask may deliver arrays read-only.
        scenario, layout, state, rosters = stored
        Sites.__init__(self, scenario, len(state) // SITE.itemsize, layout)
        self.state = np.frombuffer(bytearray(state), SITE)
        self._set_rosters(np.frombuffer(bytearray(rosters), GROUP).reshape(len(self.state), -1))
