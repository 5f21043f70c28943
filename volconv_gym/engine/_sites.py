"""The Python handle on a number of independent sites."""

import math
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.resources import usable_memory
from volconv_gym.engine._crowd import Crowd, empty_crowds
from volconv_gym.engine._layout import GROUP, SITE, pack
from volconv_gym.engine._loops import loop_for
from volconv_gym.engine._observe import ObservationLayout
from volconv_gym.engine._rates import WhoServes, share_out_at_sites
from volconv_gym.engine._runs import run_side_by_side
from volconv_gym.engine._slices import EVENTS_PER_CALL, run_in_slices
from volconv_gym.engine._steps import CROWDED, HOLD, RESUME, step_many
from volconv_gym.scenario import Scenario, ScenarioError, events_per_step, has

SEED_WORDS = 2
_FIRST_ROSTER_SIZE, _FIRST_CROWD_SIZE = 16, 64
_MOST_HOURS_TALLIED = 168
# Asking how much memory is free takes a millisecond, so small crowds grow without asking.
_SURELY_FREE_BYTES = 2**28


class Sites:
    """The mutable state of ``count`` sites. ``arrays`` holds the leading arguments of every kernel.

    Customers are followed one by one where the scenario needs it. They also are with ``measures``, if a task has a
    target wait; and with ``logs``, which keeps the record of each.
    """

    def __init__(
        self,
        scenario: Scenario,
        count: int,
        layout: ObservationLayout,
        measures: bool = False,
        logs: bool = False,
    ) -> None:
        self.scenario = scenario
        self.layout = layout
        self.world = pack(
            scenario,
            hour=layout.hour,
            outlook=layout.outlook,
            briefing=layout.briefing,
            totals=layout.totals,
            increments=layout.increments,
            stock=layout.stock,
        )
        loop = loop_for(scenario)
        self.by_events = True if loop == "events" else None
        self.is_wide = True if layout.outlook or layout.totals else None
        self.state = np.zeros(count, SITE)
        has_steps = has(scenario, "day") or has(scenario, "volunteers")
        self._most_events = events_per_step(scenario) if has_steps else EVENTS_PER_CALL
        self._largest_batch = int(self.world.constants["largest_batch"][0])
        has_targets = measures and any(task.target_wait is not None for task in scenario.tasks)
        hours = math.ceil(min(scenario.horizon or math.inf, 1e9)) if has_targets else 0
        crowds = None
        if loop == "customers" or has_targets or logs:
            tallied = hours if hours <= _MOST_HOURS_TALLIED else 0
            crowds = empty_crowds(
                count, layout.tasks, _FIRST_CROWD_SIZE, tallied, _FIRST_CROWD_SIZE if logs else 0
            )
        self._hold(np.zeros((count, _FIRST_ROSTER_SIZE + self._largest_batch), GROUP), crowds)

    def seed(self, which: int | slice, words: Array) -> None:
        """Seed the sites at ``which`` from ``SEED_WORDS`` random 64-bit words each."""
        self.state["volunteer_stream"]["position"][which] = words[..., 0]
        self.state["queue_stream"]["position"][which] = words[..., 1]

    def seed_from(self, index: int, generator: np.random.Generator) -> None:
        self.seed(index, generator.bit_generator.random_raw(SEED_WORDS))

    def step(self, commands: Array, low_variance: bool, threads: int) -> tuple[Array, Array]:
        """Give each site its command. Returns their observations, and the rows from ``REWARD`` to ``ENDED``."""
        count = len(self.state)
        observations = np.empty((count, self.layout.width), np.float32)
        results = np.empty((CROWDED + 1, count))
        options = low_variance, self.by_events, self.is_wide
        work = partial(step_many, *self.arrays, commands, *options, observations, results)
        try:
            run_in_slices(work, count, threads, self._most_events)
        except KeyboardInterrupt:
            self.make_room()  # the sites that did step may have filled their rosters
            raise
        if results[CROWDED].any() and (paused := self.make_room()).any():
            observations, resumed = self.step(np.where(paused, RESUME, HOLD), low_variance, threads)
            results[:CROWDED, paused] = resumed[:, paused]
        return observations, results[:CROWDED]

    def run_to_doors(self, hours: Array, snapshots: Array, actions: Array, observations: Array) -> float:
        """Apply each site's action, and run it to its next batch, copying it at each of ``hours`` on the way.

        Returns the earliest hour at which a batch now waits, which is infinite once all have passed the last of
        ``hours``. A finished site keeps its last observation. With the action ``RESUME``, a batch goes on waiting.
        """
        while True:
            work = partial(run_side_by_side, *self.arrays, hours, snapshots, actions, observations)
            earliest, crowded = zip(*run_in_slices(work, len(actions), 1, self._most_events), strict=True)
            if not (any(crowded) and self.make_room().any()):
                return float(min(earliest))
            actions = np.full_like(actions, RESUME)

    def scenario_at(self, index: int) -> Scenario:
        return self.scenario

    def count_rows(self) -> Array:
        """For each site, the columns of its observation that hold head counts, and then the items if it shows them."""
        state, tasks = self.state, self.layout.tasks
        crews = state["crew"][:, : tasks * self.layout.crews]
        items = [state["items"]] if self.layout.stock else []
        return np.column_stack([state["queue"][:, :tasks], state["volunteers"], state["door"], crews, *items])

    def who_serves(self) -> WhoServes:
        """Who serves whom at present."""
        count, tasks, crews = len(self.state), self.layout.tasks, self.world.constants["crews"][0]
        result = WhoServes(
            serving=np.empty((count, tasks), np.int64),
            spare=np.empty((count, crews), np.int64),
            idle=np.empty(count, np.int64),
            is_out_of_stock=np.empty(count, bool),
        )
        share_out_at_sites(self.world.constants, self.world.periods, self.state, result)
        return result

    @property
    def answers(self) -> int:
        """How many steps the first site has ever taken; a reset is none."""
        return int(self.state["answers"][0])

    def make_room(self) -> Array:
        """Enlarge whatever is full, so that there is no hidden cap. Returns which sites are paused."""
        state, rosters, crowds = self.state, self.rosters, self.crowds
        if state["groups"].max() + self._largest_batch > rosters.shape[1]:
            rosters = _copied_into(np.zeros((len(rosters), 2 * rosters.shape[1]), GROUP), rosters)
        if crowds is not None and state["is_paused"].any():
            crowds = self._larger(crowds)
        self._hold(rosters, crowds)
        return np.asarray(state["is_paused"] > 0)

    def _larger(self, crowds: Crowd) -> Crowd:
        present, (count, tasks, hours, _) = self.state["customers"], crowds.tallies.shape
        needed = 4 * sum(array.nbytes for array in crowds)
        if needed > _SURELY_FREE_BYTES and needed > usable_memory():
            raise ScenarioError(
                f"a queue of {self.scenario.name!r} has grown to {present.max():,} customers, too many to follow one "
                "by one. It seems to grow without bound under this policy; give the tasks a patience or a max_queue"
            )
        room = max(crowds.calendar.shape[1], 2 * present.max())
        log_room = crowds.log.shape[1] and max(
            crowds.log.shape[1], 2 * (self.state["logged"] + present).max()
        )
        larger = empty_crowds(count, tasks, room, hours, log_room)
        return Crowd(*map(_copied_into, larger, crowds))

    def _hold(self, rosters: Array, crowds: Crowd | None) -> None:
        self.rosters, self.crowds = rosters, crowds
        self.arrays = (*self.world, self.state, rosters, crowds)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        # The kernels are compiled for a writable state and a read-only world, and a pickle keeps neither.
        vars(self).update(deepcopy(stored))
        for array in self.world:
            array.flags.writeable = False


def _copied_into(larger: Array, old: Array) -> Array:
    """Each site's row is copied as bytes, since NumPy copies records field by field."""
    target, source = (array.reshape(len(array), -1).view(np.uint8) for array in (larger, old))
    target[:, : source.shape[1]] = source
    return larger
