"""Score a policy at sites that it has never seen, against each site's optimum."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from volconv_gym._support import Array, warn, whole_number
from volconv_gym._support.parallel import job_count, run_jobs
from volconv_gym._support.progress import Advance, tracked, unwatched
from volconv_gym.engine import RESTART, NewSites
from volconv_gym.evaluation import Adapter, MisfitError, PolicyLike, Witness
from volconv_gym.scenario import SITE_BATCHES, SITE_SHAPE, Scenario, draw_sites, site_scenario
from volconv_gym.suite._site_score import TEST_SITES, SiteScore
from volconv_gym.suite._solved_sites import optimum_of
from volconv_gym.wrappers import Regrets


def score_new_sites(
    policy: PolicyLike,
    sites: int = TEST_SITES,
    seed: int | None = None,
    *,
    name: str = "your policy",
    deterministic: bool = True,
    jobs: int | None = None,
    progress: bool | None = None,
) -> SiteScore:
    """Open each site with a policy, and score its first 100 decisions. ``volconv new-sites`` is this call.

    A site's gap is 100 × its batch rate × the mean regret of those decisions ÷ its optimal cost. Every policy meets
    the same volunteers, and no seed of the env draws these sites.

    Args:
        policy: Whatever ``simulate`` takes, on the observations of ``VolunteerConvergenceNewSite-v0``. One that
            says that it reads ``[x_1, x_2, y, B]``, such as a ``Threshold``, is shown only those.
        sites: How many. A smaller set is the start of a larger one.
        seed: ``None`` gives the test sites, and each whole number a fresh set.
        name: The label in tables and figures.
        deterministic: As in ``simulate``.
        jobs: How many sites to solve at a time; by default, one for each core. Solutions are cached.
        progress: As in ``simulate``.
    """
    sites, jobs = whole_number("sites", sites, 2), job_count(jobs)
    seed = None if seed is None else whole_number("seed", seed)
    labels = [f"{'test' if seed is None else f'fresh {seed}'} {index}" for index in range(sites)]
    adapter = Adapter(policy, SITE_SHAPE, deterministic, totals=True)
    if adapter.allocates or adapter.allocation is not None:
        raise MisfitError("at new sites, volunteers work by priority; leave out the allocation")
    with tracked("Opening new sites", SITE_BATCHES, "batches", progress) as advance:
        witness = Witness(adapter)
        decisions = _play(adapter, labels, advance, witness)
        if witness.function_changes_its_answers(is_last=True):  # sites in step would share its memory
            decisions = np.concatenate([_play(adapter, [label]) for label in labels])
    notes = (*adapter.notes, *witness.notes_on_predict())
    scenarios, gaps = map(site_scenario, draw_sites(labels)[0]), []
    work = [partial(_gaps, *pair) for pair in zip(scenarios, decisions, strict=True)]
    with tracked("Solving new sites", sites, "sites", progress) as advance:
        for by_batch in run_jobs(work, jobs):
            gaps.append(by_batch)
            advance(len(gaps))
    warn(notes)
    return SiteScore.of(name, np.array(gaps), seed, notes)


def _play(
    adapter: Adapter, labels: Sequence[str], advance: Advance = unwatched, witness: Witness | None = None
) -> Array:
    """For each site and batch, ``[x_1, x_2, y, B]`` and then the action."""
    sites, coin = NewSites(len(labels), adapter.layout), np.random.default_rng(list(labels[0].encode()))
    sites.move_to(range(len(labels)), labels, {})
    actions, decisions = np.full(len(labels), RESTART), []
    for batch in range(SITE_BATCHES):
        observations = sites.step(actions, low_variance=False, threads=1)[0]
        answers = adapter.answers(observations.copy())
        if witness:
            witness.notice(observations, answers)
        actions = adapter.actions(answers, coin).astype(np.int64)
        decisions.append(np.column_stack([sites.count_rows(), actions]))
        advance(batch + 1)
    return np.stack(decisions, axis=1)


def _gaps(site: Scenario, decisions: Array) -> Array:
    """Each decision's regret, as a percentage of the optimal cost per batch."""
    optimum, batch_rate = optimum_of(site), site.volunteers.arrival_rate
    assert isinstance(batch_rate, float)
    regrets = Regrets(site, optimum.values)(decisions[:, :-1], decisions[:, -1])
    return 100 * batch_rate * regrets / optimum.cost
