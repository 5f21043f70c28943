"""A user's own sites, in place of those that the generator draws."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from volconv_gym._support import PathLike, user_path
from volconv_gym.scenario._errors import ScenarioError
from volconv_gym.scenario._load import ScenarioLike, load_scenario
from volconv_gym.scenario._model import Scenario
from volconv_gym.scenario._new_sites import site_numbers

SiteList = Iterable[ScenarioLike] | PathLike
SiteFunction = Callable[[np.random.Generator], ScenarioLike]
# Gives the site that has a label. The same label always gives the same site.
SiteByLabel = Callable[[str], Scenario]


def load_site(source: ScenarioLike, place: str) -> Scenario:
    """A scenario that has the shape of a new site. ``place`` says in an error where it came from."""
    try:
        site = load_scenario(source)
        site_numbers(site)
    except ScenarioError as failure:
        raise ScenarioError(f"{place}: {failure}") from None
    return site


def load_sites(sites: SiteList) -> list[Scenario]:
    """The scenarios of a list, or the TOML files of a folder in the order of their names."""
    if isinstance(sites, str | os.PathLike):
        folder = user_path(sites)
        if not folder.is_dir():
            raise ScenarioError(
                f"sites: there is no folder {str(sites)!r}. To use one site, give a list that holds it"
            )
        files = sorted(path for path in folder.iterdir() if _is_scenario_file(path.name))
        if not files:
            raise ScenarioError(f"sites: {folder} holds no .toml file. Give each site a scenario file there")
        return [load_site(file, f"the site in {file.name}") for file in files]
    if isinstance(sites, Scenario | Mapping) or not isinstance(sites, Iterable):
        raise ScenarioError(
            "sites must be a list of scenarios, a folder of scenario files, or a function of a NumPy Generator; "
            f"got {type(sites).__name__}"
        )
    loaded = [load_site(source, f"sites[{index}]") for index, source in enumerate(sites)]
    if not loaded:
        raise ScenarioError("sites is empty. Give some scenarios, or leave it out for the generator's sites")
    return loaded


def _is_scenario_file(name: str) -> bool:
    """macOS and editors leave hidden files beside the real ones."""
    return name.lower().endswith(".toml") and not name.startswith(".")


def site_by_label(sites: list[Scenario] | SiteFunction) -> SiteByLabel:
    """Each site of a list is equally likely. A function is given a generator that the label seeds."""
    return partial(_site, sites)


def _site(sites: list[Scenario] | SiteFunction, label: str) -> Scenario:
    generator = np.random.default_rng(list(label.encode()))
    if callable(sites):
        return load_site(sites(generator), "the site from your function")
    return sites[generator.integers(len(sites))]
