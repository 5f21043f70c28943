"""Score a policy at sites that it has never seen, against each site's optimum."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from volconv_gym._support import Array, InputError, warn
from volconv_gym._support.parallel import job_count, nested_jobs_limited_to, run_jobs
from volconv_gym._support.progress import Advance, tracked
from volconv_gym.evaluation import PolicyLike, estimate_mean, seeded_globally
from volconv_gym.scenario import SITE_BATCHES, Scenario, SiteFunction, SiteList
from volconv_gym.suite._site_runs import SiteToOpen, decide_directly, raw_adapter
from volconv_gym.suite._site_score import SiteScore, published_scores
from volconv_gym.suite._site_set import TEST_SITES, SiteSet
from volconv_gym.suite._solved_sites import optimum_of
from volconv_gym.suite._wrapped_site_runs import WrappedRuns
from volconv_gym.wrappers import Regrets, VecWrapper, WrappedModel, Wrapper

# The seed of the fresh set that checks a score on the test sites, and how much worse its gap may be without a note.
_CHECK_SEED, _STANDARD_ERRORS_ALLOWED = 0, 3


def score_new_sites(
    policy: PolicyLike,
    sites: int | SiteList | SiteFunction = TEST_SITES,
    seed: int | None = None,
    *,
    shift: str | None = None,
    totals: bool = True,
    wrapper: Wrapper | None = None,
    vec_wrapper: VecWrapper | None = None,
    low_variance: bool = False,
    reset_info: bool = False,
    check_fresh: bool | None = None,
    name: str = "your policy",
    deterministic: bool = True,
    jobs: int | None = None,
    progress: bool | None = None,
) -> SiteScore:
    """Open each site with a policy, and score its first 100 decisions. ``volconv new-sites`` is this call.

    A site's gap is 100 × its batch rate × the mean regret of those decisions ÷ its optimal cost. Every policy meets
    the same volunteers, and no seed of the env draws these sites.

    Args:
        policy: Whatever ``simulate`` takes, on the observations of ``VolunteerConvergenceNewSite-v0``. A policy
            that was made for ``[x_1, x_2, y, B]``, such as a ``Threshold``, is shown only those columns.
        sites: How many of the generator's sites to use; a smaller set is the start of a larger one. For your own
            sites, give a list of scenarios or a folder of files, and each is opened once. Or give a function from a
            NumPy ``Generator`` to a scenario, and 500 sites are drawn from it.
        seed: ``None`` gives the test sites, and each whole number a fresh set. At a list of your own sites, it
            changes only the arrivals.
        shift: Moves the generator's sites out of the training ranges: ``"short_stays"``, ``"impatient_customers"``
            or ``"many_volunteers"``.
        totals: As in the env.
        wrapper: A function that wraps one env in the Gymnasium wrappers that the policy was trained with. Each site
            is then a real env in its own copy of them. Their running statistics are frozen, and regret is hidden.
        vec_wrapper: A function that wraps the ``VecEnv`` of all sites in SB3's wrappers.
        low_variance: As in the env, for wrappers that read the reward.
        reset_info: As in the env, for wrappers that read ``info`` at a reset.
        check_fresh: Whether to check a score on the test sites against as many fresh sites. Their gap is kept as
            ``fresh``, and the score gets a note if it is far worse. By default, a score is checked only if it beats
            all our published ones.
        name: The label in tables and figures.
        deterministic: As in ``simulate``.
        jobs: The cores to use; all by default. Solutions of sites are cached.
        progress: As in ``simulate``.
    """
    site_set, own_sites = SiteSet.chosen_by(sites, seed, shift)
    if check_fresh and not site_set.are_test_sites:
        raise InputError("check_fresh is for a score on the test sites; leave it out")
    env_arguments = {"totals": bool(totals), "low_variance": low_variance, "reset_info": reset_info}
    wrapped = WrappedModel(policy, wrapper, vec_wrapper)
    setup = _PolicySetup(wrapped, env_arguments, name, bool(deterministic), job_count(jobs), progress)
    score = setup.score(site_set, own_sites)
    if check_fresh is None:
        check_fresh = site_set.are_test_sites and _beats_the_published(score)
    if check_fresh:
        score = _with_fresh_gap(score, setup)
    warn(score.notes)
    return score


@dataclass
class _PolicySetup:
    """A policy, with its wrappers and the settings for scoring it."""

    wrapped: WrappedModel
    env_arguments: dict[str, bool]
    name: str
    deterministic: bool
    jobs: int
    progress: bool | None

    def score(self, site_set: SiteSet, own_sites: list[Scenario] | None = None) -> SiteScore:
        scenarios = own_sites or site_set.drawn_scenarios()
        follows_from_label = own_sites is None and site_set.shift is None
        sites_to_open = [
            SiteToOpen(label, None if follows_from_label else scenario)
            for label, scenario in zip(site_set.labels, scenarios, strict=True)
        ]
        with (
            tracked("Opening new sites", SITE_BATCHES, "batches", self.progress) as advance,
            seeded_globally(0 if site_set.seed is None else site_set.seed + 1),
            nested_jobs_limited_to(self.jobs),
        ):
            decisions = self._decide(sites_to_open, advance)
        work, gaps = [partial(_gaps, *pair) for pair in zip(scenarios, decisions, strict=True)], []
        with tracked("Solving new sites", site_set.count, "sites", self.progress) as advance:
            for by_batch in run_jobs(work, self.jobs):
                gaps.append(by_batch)
                advance(len(gaps))
        return replace(
            SiteScore.of(self.name, np.array(gaps), site_set.seed, notes=()),
            shift=site_set.shift,
            own_sites=site_set.own,
            totals=self.env_arguments["totals"],
            deterministic=self.deterministic,
        )

    def _decide(self, sites_to_open: list[SiteToOpen], advance: Advance) -> Array:
        policy, totals = self.wrapped.model, self.env_arguments["totals"]
        if self.wrapped.has_wrappers:
            runs = WrappedRuns(self.wrapped, self.deterministic, **self.env_arguments)
            decisions = runs.decide(sites_to_open, advance)
            if runs.changes_nothing:
                # Wrappers that change nothing excuse nothing: a model that needs real ones is refused here too.
                raw_adapter(policy, self.deterministic, totals)
            return decisions
        adapter = raw_adapter(policy, self.deterministic, totals)
        # A policy from `training.in_wrappers` carries its own wrappers.
        if isinstance(policy, WrappedModel) and policy.has_wrappers and adapter.layout.totals:
            runs = WrappedRuns(policy, self.deterministic, **self.env_arguments)
            return runs.decide(sites_to_open, advance)
        return decide_directly(adapter, sites_to_open, advance)


def _gaps(site: Scenario, decisions: Array) -> Array:
    """Each decision's regret, as a percentage of the optimal cost per batch."""
    optimum, batch_rate = optimum_of(site), site.volunteers.arrival_rate
    assert isinstance(batch_rate, float)
    if optimum.cost < 1e-9:
        raise InputError(
            f"the optimum of the site {site.name!r} costs nothing, so a gap in percent has no meaning; "
            "give its customers a holding_cost or a lost_cost"
        )
    regrets = Regrets(site, optimum.values)(decisions[:, :-1], decisions[:, -1])
    return 100 * batch_rate * regrets / optimum.cost


def _beats_the_published(score: SiteScore) -> bool:
    count = len(score.gaps)
    return all(score.gap < ours.gaps[:count].mean() for ours in published_scores())


def _with_fresh_gap(score: SiteScore, setup: _PolicySetup) -> SiteScore:
    """Add the gap on fresh sites. The test sites are public, so a policy may be tuned to them, or look them up."""
    try:
        fresh = estimate_mean(setup.score(SiteSet(len(score.gaps), _CHECK_SEED)).gaps)
    except LookupError as failure:
        note = f"The policy fails on fresh sites, with {failure!r}. It seems to look up the test sites."
        return replace(score, notes=(*score.notes, note))
    score = replace(score, fresh=fresh)
    if fresh.mean - score.gap <= _STANDARD_ERRORS_ALLOWED * math.hypot(fresh.stderr, score.stderr):
        return score
    note = (
        f"The gap is {score.gap:.2f}% on the test sites, but {fresh.mean:.2f} ± {fresh.stderr:.2f}% on fresh ones. "
        "The policy seems to know the test sites, so report the fresh gap."
    )
    return replace(score, notes=(*score.notes, note))
