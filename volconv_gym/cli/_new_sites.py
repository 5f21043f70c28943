"""The Python call behind ``new-sites``."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from volconv_gym import baselines
from volconv_gym._support.files import check_destination
from volconv_gym.cli._inputs import blaming, user_policies
from volconv_gym.cli._output import Output, destination, saved_table
from volconv_gym.scenario import NEW_SITES, SITE_SHAPE
from volconv_gym.suite import SiteScores, score_new_sites

_BEST_FIXED_LIMIT = 10
_OURS: dict[str, Callable[[], Any]] = {
    "admit-all": lambda: baselines.admit_all(SITE_SHAPE),
    "fixed-limit": lambda: baselines.Threshold(SITE_SHAPE, _BEST_FIXED_LIMIT),
    "square-root": baselines.SquareRootStaffing,
    "estimate-then-solve": baselines.EstimateThenSolve,
    "ppo": lambda: baselines.pretrained("ppo", NEW_SITES),
    "regret": lambda: baselines.pretrained("regret", NEW_SITES),
}


def run_new_sites(
    texts: list[str],
    statistics: list[str],
    stochastic: bool,
    sites_text: str,
    out: Path | None,
    overwrite: bool,
    **settings: Any,
) -> Output:
    """Each text is one of our names, or else a file as for ``compare``."""
    sites = int(sites_text) if re.fullmatch(r"[-+]?\d+", sites_text) else sites_text
    # What the command saves is there to be published, so it has the gap on fresh sites beside it.
    check_fresh = isinstance(sites, int) and settings["seed"] is None and settings["shift"] is None
    files = [text for text in texts if text not in _OURS]
    loaded = iter(user_policies(files, statistics, [], stochastic).policies.items())
    policies = dict((text, _OURS[text]()) if text in _OURS else next(loaded) for text in texts)
    with destination(out, "new-sites") as folder:
        check_destination([folder / file for file in SiteScores.FILES], overwrite)
        with blaming(files):
            table = SiteScores(
                [
                    score_new_sites(
                        policy,
                        sites,
                        name=name,
                        check_fresh=check_fresh,
                        deterministic=name in _OURS or not stochastic,
                        **settings,
                    )
                    for name, policy in policies.items()
                ]
            )
        return saved_table(table, folder, overwrite)
