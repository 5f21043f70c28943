"""The simulated report of any policy, with error bars."""

from typing import TypedDict, Unpack, overload

from volconv_gym._support import whole_number
from volconv_gym._support.parallel import job_count
from volconv_gym._support.progress import tracked
from volconv_gym.evaluation._asking import Adapter, PolicyLike
from volconv_gym.evaluation._reports import ModelReport, Report, announced
from volconv_gym.evaluation._simulating._experiments import experiment_for
from volconv_gym.evaluation._simulating._replicate import Experiment, Runs, seed_words
from volconv_gym.evaluation._simulating._simulate_model import simulate_model
from volconv_gym.models import Model, load_problem
from volconv_gym.scenario import ScenarioLike


class _SimulateOptions(TypedDict, total=False):
    hours: float | None
    warmup: float | None
    replications: int | None
    seed: int
    jobs: int | None
    deterministic: bool
    progress: bool | None


@overload
def simulate(policy: PolicyLike, scenario: Model, **options: Unpack[_SimulateOptions]) -> ModelReport: ...
@overload
def simulate(
    policy: PolicyLike, scenario: ScenarioLike, *, outlook: bool = ..., **options: Unpack[_SimulateOptions]
) -> Report: ...
def simulate(
    policy: PolicyLike,
    scenario: ScenarioLike | Model,
    *,
    hours: float | None = None,
    warmup: float | None = None,
    replications: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    deterministic: bool = True,
    progress: bool | None = None,
    outlook: bool = True,
) -> Report | ModelReport:
    """Score a policy on any scenario, or on a model, by independent runs from an empty site.

    With the same seed, every policy meets the same volunteers, so ``Report.difference`` has a narrow interval.

    Args:
        policy: Anything with SB3's ``predict``, or a function from one observation to an action.
        scenario: Whatever ``load_scenario`` takes, or a ``Model``, which gives a ``ModelReport``.
        hours: The length of a run, warm-up included. By default it starts at about 10,000, and doubles until the
            runs have settled. If that would take more than about a minute, this raises ``ConvergenceError``.
            With a horizon, a run is one day: leave out ``hours`` and ``warmup``.
        warmup: The hours to discard; a tenth of ``hours`` by default.
        replications: The number of runs; by default 100, or with a horizon 10,000 days.
        seed: The result depends on it, and not on ``jobs``.
        jobs: The cores to use for the package's own policies; all by default. Any other policy is asked
            in this thread.
        deterministic: As in ``evaluate``. A model whose probabilities cannot be read, such as a recurrent one,
            draws its own actions. ``seed`` fixes its draws from the global generators of Python, NumPy and torch,
            which are restored afterwards.
        progress: Whether to show progress on stderr; by default, once the work has lasted two seconds.
        outlook: With ``False``, a policy that does not say what it reads, such as a function, is not shown
            the outlook. That saves time, since computing the outlook takes longer with the number on site.
    """
    scenario = load_problem(scenario)
    if isinstance(scenario, Model):
        return announced(
            simulate_model(policy, scenario, hours, warmup, replications, seed, deterministic, progress)
        )
    adapter = Adapter(policy, scenario, deterministic, outlook)
    experiment = experiment_for(scenario, hours, warmup)
    if replications is None:
        replications = experiment.default_replications
    seed, replications = whole_number("seed", seed), whole_number("replications", replications, 1)
    return simulated_score(experiment, adapter, seed, replications, job_count(jobs), scenario.name, progress)


def simulated_score(
    experiment: Experiment,
    adapter: Adapter,
    seed: int,
    replications: int,
    jobs: int,
    name: str,
    progress: bool | None,
) -> Report:
    """As ``simulate``, with checked arguments. The progress shows ``name``."""
    seeds, asker = seed_words(seed, max(replications, experiment.fewest_runs)), adapter

    def run(experiment: Experiment) -> Runs:
        nonlocal asker
        asker = adapter.without_memory()
        asker.notes = list(adapter.notes)
        with tracked(f"Simulating {name}", len(seeds), "runs", progress) as advance:
            return experiment.run(asker, seeds, jobs, advance)

    experiment, runs = experiment.settled(run, asks=adapter.compiled() is None)
    return announced(experiment.report(runs, replications), asker.notes)
