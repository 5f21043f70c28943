"""Run the replications of a simulation, and keep only their totals."""

from collections.abc import Callable, Iterable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from volconv_gym._support import Array
from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym._support.threads import stop_if_abandoned
from volconv_gym.engine import (
    EVENTS_PER_CALL,
    SEED_WORDS,
    SITE,
    CompiledPolicy,
    ObservationLayout,
    Sites,
    loop_for,
    run_compiled,
)
from volconv_gym.evaluation._asking import Adapter, MisfitError, ReplayCheck, StepMeter, seeded_globally
from volconv_gym.evaluation._reports import Profile, Report, sampled_report
from volconv_gym.evaluation._simulating._settling import USUAL_BUDGET, EventBudget
from volconv_gym.exact import Totals
from volconv_gym.scenario import Scenario, events_per_step, periods, total_at_opening

# The computing time of one batch, counted in customer events.
_EVENTS_PER_BATCH = 20
_EVENTS_PER_JOB, _MOST_REPLICATIONS_PER_JOB = 2_000_000, 250


class Runs(NamedTuple):
    """The results of some replications. Each array has a row for each replication.

    Attributes:
        totals: The totals after the warm-up.
        counts: ``[y, x_1, …, x_n, items]`` at each checkpoint.
        levels: Those counts at each of the experiment's ``measured_hours``.
        integrals: Their integrals up to each of those hours.
        tallies: By task and hour of arrival, how many ``ARRIVED`` and how many were ``ON_TIME``, if that is known.
    """

    totals: Totals
    counts: Array
    levels: Array
    integrals: Array
    tallies: Array


def join_runs(parts: Iterable[Runs]) -> Runs:
    """The replications of all parts, in order."""
    totals, *rest = zip(*parts, strict=True)
    return Runs(Totals(*map(np.concatenate, zip(*totals, strict=True))), *map(np.concatenate, rest))


def seed_words(seed: int, replications: int, purpose: tuple[int, ...] = ()) -> Array:
    """A row of seeds for each replication. A row does not depend on their number, and purposes never share seeds."""
    return np.random.PCG64(np.random.SeedSequence(seed, spawn_key=purpose)).random_raw(
        (replications, SEED_WORDS)
    )


@dataclass
class Experiment:
    """Runs of one scenario that end at the last of ``checkpoints``.

    Attributes:
        default_replications: How many runs to make when the user names no number.
        runs_per_sample: How many runs give about as much information as one long run.
        fewest_runs: How many runs ``settled`` needs.
    """

    default_replications: ClassVar[int]
    runs_per_sample: ClassVar[int]
    fewest_runs: ClassVar[int] = 1

    scenario: Scenario
    warmup: float
    checkpoints: tuple[float, ...]
    # Whether to restart the customers' random numbers at each batch, so that similar policies meet similar customers.
    couples_queues: bool = False

    @property
    def measured_hours(self) -> Array:
        """The end of the warm-up, and the checkpoints after it."""
        return np.array([self.warmup, *(hour for hour in self.checkpoints if hour > self.warmup)])

    @property
    def loop(self) -> str:
        """Which of the engine's loops makes the runs. A target wait needs each customer's own wait."""
        has_targets = any(task.target_wait is not None for task in self.scenario.tasks)
        return "customers" if has_targets else loop_for(self.scenario)

    @property
    def events_per_run(self) -> float:
        """About how much work one run is, counted in customer events."""
        scenario, hours = self.scenario, self.checkpoints[-1]
        by_period = (
            (min(period.end, hours) - period.start)
            * (2 * sum(period.arrival_rates) + _EVENTS_PER_BATCH * period.batch_rate)
            for period in periods(scenario)
        )
        return sum(by_period) + 2 * total_at_opening(scenario) + _EVENTS_PER_BATCH

    def growing_queues(self, runs: Runs) -> Array:
        """Which tasks are unstable."""
        return np.zeros(len(self.scenario.tasks), bool)

    def fault(self, runs: Runs) -> str | None:
        """Why the runs must be longer, if their length was left open and they have not settled."""
        return None

    def settled(
        self, run: Callable[[Self], Runs], asks: bool = False, budget: EventBudget = USUAL_BUDGET
    ) -> tuple[Self, Runs]:
        """The experiment at the first length at which ``run`` gives runs without a ``fault``, and those runs.

        ``asks`` says that the policy is asked from Python, which takes more of the budget.
        """
        return self, run(self)

    def report(self, runs: Runs, count: int | None = None) -> Report:
        """The figures of the first ``count`` runs, or of all. All of them decide what is unstable or unsettled."""
        totals = Totals(*(total[:count] for total in runs.totals))
        return sampled_report(self.scenario, totals, self.growing_queues(runs), runs.tallies[:count])

    def profile(self, adapter: Adapter, seed: int, jobs: int) -> Profile | None:
        """The mean course of a run, where that is of interest."""
        return None

    def runs_for_error(self, pilot: Runs, relative_error: float, most: int) -> int:
        """The number of runs that brings the cost's standard error down to that share of it, from the pilot's to
        ``most``.
        """
        costs = pilot.totals.cost
        if len(costs) >= most or not costs.any() or self.growing_queues(pilot).any():
            return len(costs)
        return int(
            np.clip(np.ceil((costs.std(ddof=1) / costs.mean() / relative_error) ** 2), len(costs), most)
        )

    def run(self, adapter: Adapter, seeds: Array, jobs: int = 1, advance: Advance = unwatched) -> Runs:
        """One run for each row of ``seeds``. A compiled policy runs on ``jobs`` cores, and any other in this thread."""
        if adapter.has_own_allocation:
            raise MisfitError(
                "simulate assigns volunteers by priority, and this policy has an allocation of its own; "
                "score it with evaluate, on an exact scenario"
            )
        compiled = adapter.compiled()
        if compiled is None:
            # Our own policies use no global generator, and compare runs them on other threads, so they are not seeded.
            with seeded_globally(int(seeds[0, 0])) if adapter.builtin is None else nullcontext():
                return self._run_asking(adapter, seeds, advance)
        size = int(np.clip(_EVENTS_PER_JOB / self.events_per_run, 1, _MOST_REPLICATIONS_PER_JOB))
        starts, parts = range(0, len(seeds), size), []
        work = [partial(self.run_compiled, compiled, adapter.layout, seeds[at : at + size]) for at in starts]
        with closing(run_jobs(work, jobs if len(work) > 1 else 1)) as finished:
            for part in finished:
                parts.append(part)
                advance(min(len(parts) * size, len(seeds)))
        return join_runs(parts)

    def run_compiled(self, policy: CompiledPolicy, layout: ObservationLayout, seeds: Array) -> Runs:
        sites, hours, snapshots = self._prepare(seeds, layout)
        decisions = max(int(EVENTS_PER_CALL / (events_per_step(self.scenario) + _EVENTS_PER_BATCH)), 1)
        while run_compiled(*sites.arrays, hours, snapshots, policy, decisions) < len(seeds):
            stop_if_abandoned()
            sites.make_room()
        return self._summarize(sites, hours, snapshots)

    def _run_asking(self, adapter: Adapter, seeds: Array, advance: Advance) -> Runs:
        """Runs of a policy that is asked from Python. They go side by side, unless they would share a memory."""
        end, replay_check = self.checkpoints[-1], ReplayCheck(adapter) if len(seeds) > 1 else None
        runs = self._run_side_by_side(
            adapter, seeds, lambda hour: advance(len(seeds) * hour / end), replay_check
        )
        if runs is not None:
            adapter.notes += adapter.notes_after_runs()
            if replay_check:
                replay_check.require_separate_runs()
            return runs
        parts = []
        for done in range(len(seeds)):
            parts.append(self._run_side_by_side(adapter, seeds[done : done + 1], unwatched, None))
            advance(done + 1)
        return join_runs(filter(None, parts))

    def _run_side_by_side(
        self, adapter: Adapter, seeds: Array, report_hour: Advance, replay_check: ReplayCheck | None
    ) -> Runs | None:
        """The runs, or ``None`` if the replay check finds that a function changes its answers."""
        sites, hours, snapshots = self._prepare(seeds, adapter.layout)
        rng = np.random.default_rng(seeds[0])
        meter = StepMeter(len(seeds), self.scenario.horizon is not None)
        actions = np.zeros(len(seeds), np.int64)
        # A day on which no batch comes is never observed, so its row must be a valid one already.
        observations = np.zeros((len(seeds), adapter.layout.width), np.float32)
        observations[:, adapter.layout.batch] = 1
        while True:
            earliest = sites.run_to_doors(hours, snapshots, actions, observations)
            report_hour(min(earliest, hours[-1]))
            if replay_check and replay_check.function_changes_its_answers(is_last=earliest == np.inf):
                return None
            if earliest == np.inf:
                return self._summarize(sites, hours, snapshots)
            keywords = {"last_step": meter.read(sites.state)} if adapter.caller.takes_last_step else {}
            answers = adapter.answers(observations.copy(), **keywords)
            if replay_check:
                replay_check.notice(observations, answers, **keywords)
            actions[:] = adapter.actions(answers, rng)

    def _prepare(self, seeds: Array, layout: ObservationLayout) -> tuple[Sites, Array, Array]:
        sites = Sites(self.scenario, len(seeds), layout, measures=True)
        sites.seed(slice(None), seeds)
        sites.state["couples_queues"] = self.couples_queues
        sites.state["avoids_waste"] = True
        hours = np.unique(np.array([self.warmup, *self.checkpoints], np.float64))
        return sites, hours, np.zeros((len(seeds), len(hours)), SITE)

    def _summarize(self, sites: Sites, hours: Array, snapshots: Array) -> Runs:
        first, last = snapshots[:, np.searchsorted(hours, self.warmup)], snapshots[:, -1]
        tasks = len(self.scenario.tasks)

        def gained(field: str) -> Array:
            change = (last[field] - first[field]).astype(np.float64)
            return np.asarray(change[:, :tasks] if change.ndim > 1 else change)

        has_target = [task.target_wait is not None for task in self.scenario.tasks]
        has_closed = last["now"][:, None] == self.scenario.horizon
        derived = {
            "on_time": np.where(has_target, gained("on_time"), np.nan),
            "hours": gained("now"),
            "let_in": gained("arrived") - gained("lost"),
            "left_at_close": np.where(has_closed, last["queue"][:, :tasks], 0.0),
        }
        totals = Totals(**{name: gained(name) for name in Totals._fields if name not in derived}, **derived)
        counts = np.dstack([snapshots["volunteers"], snapshots["queue"][..., :tasks], snapshots["items"]])
        integrals = np.dstack(
            [snapshots["volunteer_hours"], snapshots["queue_hours"][..., :tasks], snapshots["stock_hours"]]
        )
        tallies = np.zeros((len(last), tasks, 0, 2)) if sites.crowds is None else sites.crowds.tallies
        at_checkpoints = counts[:, np.searchsorted(hours, self.checkpoints)]
        is_measured = hours >= self.warmup
        return Runs(totals, at_checkpoints, counts[:, is_measured], integrals[:, is_measured], tallies)
