"""The simulated report of any policy, with error bars."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from volconv_gym._support import Array, InputError, non_negative, whole_number
from volconv_gym._support.parallel import job_count, run_jobs
from volconv_gym._support.progress import Advance, tracked, unwatched
from volconv_gym.evaluation._adapter import Adapter
from volconv_gym.evaluation._policy import MisfitError, PolicyLike
from volconv_gym.evaluation._replicate import Experiment, Runs, join_runs, seed_words
from volconv_gym.evaluation._report import Report, announced, sampled_report
from volconv_gym.evaluation._stability import stability_checkpoints, unsettled_notes
from volconv_gym.scenario import (
    Scenario,
    ScenarioLike,
    consult,
    crews,
    load_scenario,
    mean_hours,
    periods,
    require_enough_volunteers,
)

DEFAULT_HOURS = 10_000.0
DEFAULT_REPLICATIONS, DEFAULT_DAYS = 100, 10_000
_STAYS_PER_RUN = 300
_EVENTS_PER_JOB = 2_000_000
_MOST_REPLICATIONS_PER_JOB = 1_000


def simulate(
    policy: PolicyLike,
    scenario: ScenarioLike,
    *,
    hours: float | None = None,
    warmup: float | None = None,
    replications: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    outlook: bool = True,
) -> Report:
    """Score a policy on any scenario by independent runs from an empty site.

    For one seed, every policy meets the same volunteers, so ``Report.difference`` is sharp.

    Args:
        policy: Anything with SB3's ``predict``, or a function from one observation to an action.
        scenario: Whatever ``load_scenario`` takes.
        hours: The length of a run, warm-up included; by default 10,000, or 300 mean stays or gaps
            between batches if that is more. With a horizon, a run is one day: leave out ``hours`` and ``warmup``.
        warmup: The hours to discard; a tenth of ``hours`` by default.
        replications: 100 by default, or 10,000 days.
        seed: The result depends on it, and not on ``jobs``.
        jobs: The cores to use for the package's own policies; all by default. Any other policy is asked
            in this thread.
        deterministic: As in ``evaluate``. A ``predict`` that shows no probabilities, such as a recurrent
            model's, draws its own actions, which ``seed`` does not fix.
        progress: Whether to show progress on stderr; by default, once the work has lasted two seconds.
        outlook: With ``False``, a policy that does not say what it reads, such as a function, is not shown
            the outlook, whose cost grows with the number on site.
    """
    scenario = load_scenario(scenario)
    adapter = Adapter(policy, scenario, deterministic, outlook)
    experiment = plan(scenario, hours, warmup)
    if replications is None:
        replications = default_replications(scenario)
    seeds = seed_words(whole_number("seed", seed), whole_number("replications", replications, 1))
    with tracked(f"Simulating {scenario.name}", len(seeds), "runs", progress) as advance:
        runs = replicate(experiment, adapter, seeds, job_count(jobs), advance)
    return announced(summarize(experiment, runs), adapter.notes)


def plan(scenario: Scenario, hours: float | None, warmup: float | None) -> Experiment:
    """Check the lengths of a run and fill in their defaults. Refuses a scenario that no policy can carry."""
    consult(scenario, "simulated")
    if scenario.horizon is not None:
        if hours not in (None, scenario.horizon) or warmup:
            raise InputError("with a horizon, each replication is one whole day; leave out hours and warmup")
        return Experiment(scenario, 0.0, (scenario.horizon,))
    require_enough_volunteers(scenario)
    hours = default_hours(scenario) if hours is None else non_negative("hours", hours)
    warmup = hours / 10 if warmup is None else non_negative("warmup", warmup)
    if warmup >= hours:
        raise InputError(f"hours includes the warmup, so it must be above {warmup:g}; got {hours:g}")
    return Experiment(scenario, warmup, stability_checkpoints(hours))


def default_replications(scenario: Scenario) -> int:
    """The number of runs when the user gives none."""
    return DEFAULT_REPLICATIONS if scenario.horizon is None else DEFAULT_DAYS


def default_hours(scenario: Scenario) -> float:
    """The length of a run when the user gives none."""
    return max(DEFAULT_HOURS, shortest_fair_run(scenario))


def shortest_fair_run(scenario: Scenario) -> float:
    """So many stays, or gaps between batches if those are longer, that a tenth is warm-up enough."""
    return _STAYS_PER_RUN * max(
        *(mean_hours(crew.stay) for crew in crews(scenario)), 1 / periods(scenario)[0].batch_rate
    )


def replicate(
    experiment: Experiment, adapter: Adapter, seeds: Array, jobs: int, advance: Advance = unwatched
) -> Runs:
    """One run for each row of ``seeds``: in compiled code on ``jobs`` cores if the policy can, or else in step."""
    if adapter.allocates or adapter.allocation is not None:
        raise MisfitError(
            "simulate assigns volunteers by priority, and this policy has an allocation of its own; "
            "score it with evaluate, on an exact scenario"
        )
    compiled = adapter.compiled()
    if compiled is None:
        return experiment.run_asking(adapter, seeds, advance)
    size = int(np.clip(_EVENTS_PER_JOB / experiment.events_per_run, 1, _MOST_REPLICATIONS_PER_JOB))
    work = [
        partial(experiment.run_compiled, compiled, adapter.layout, seeds[at : at + size])
        for at in range(0, len(seeds), size)
    ]
    parts = []
    with closing(run_jobs(work, jobs if len(work) > 1 else 1)) as finished:
        for part in finished:
            parts.append(part)
            advance(min(len(parts) * size, len(seeds)))
    return join_runs(parts)


def summarize(experiment: Experiment, runs: Runs) -> Report:
    """The report of an experiment's runs, with a note if they have not settled."""
    scenario, growing = experiment.scenario, experiment.growing_queues(runs)
    if scenario.horizon is not None:
        return sampled_report(scenario, runs.totals, runs.totals.cost, growing)
    report = sampled_report(scenario, runs.totals, runs.totals.cost / runs.totals.hours, growing)
    notes = [] if report.unstable else unsettled_notes(scenario, experiment.measured_hours, runs.count_hours)
    return replace(report, notes=tuple(notes))
