"""The sites at which a policy is scored."""

from dataclasses import dataclass
from hashlib import sha256
from numbers import Real
from typing import Self

from volconv_gym._support import InputError, check_choice, whole_number
from volconv_gym.scenario import (
    GENERATOR_VERSION,
    SHIFTS,
    Scenario,
    SiteFunction,
    SiteList,
    draw_sites,
    load_sites,
    site_by_label,
    site_numbers,
    site_scenario,
)

TEST_SITES = 500


@dataclass(frozen=True)
class SiteSet:
    """A set of sites. Two scores can be paired only if their sets are equal.

    Attributes:
        count: How many sites.
        seed: The seed of a fresh set, or ``None`` for the test sites. At a user's own sites, it seeds the arrivals.
        shift: The name of the change that was made to every drawn site, if any.
        own: A fingerprint of the user's own sites, if they are the user's.
        generator: The version of the generator.
    """

    count: int
    seed: int | None = None
    shift: str | None = None
    own: str | None = None
    generator: int = GENERATOR_VERSION

    @classmethod
    def chosen_by(
        cls, sites: int | SiteList | SiteFunction, seed: int | None, shift: str | None
    ) -> tuple[Self, list[Scenario] | None]:
        """The set that the arguments of ``score_new_sites`` name, and its scenarios if they are the user's own."""
        seed = None if seed is None else whole_number("seed", seed)
        if shift is not None:
            check_choice("shift", shift, SHIFTS)
        if isinstance(sites, Real | None):
            return cls(whole_number("sites", sites, 2), seed, shift), None
        if shift is not None:
            raise InputError("shift changes the generator's sites; leave it out, or give sites as a number")
        if callable(sites):
            scenarios = list(map(site_by_label(sites), cls(TEST_SITES, seed).labels))
        else:
            scenarios = load_sites(sites)  # type: ignore[arg-type]
        if len(scenarios) < 2:
            raise InputError(
                "sites must hold at least 2 scenarios, for a standard error. To score one site, repeat it, "
                "as in [mine] * 100: each copy meets other arrivals"
            )
        fingerprint = sha256(b"".join(site_numbers(site).tobytes() for site in scenarios)).hexdigest()[:16]
        return cls(len(scenarios), seed, own=fingerprint), scenarios

    @property
    def labels(self) -> list[str]:
        """A label decides a site's arrivals, and its numbers unless it is the user's own."""
        prefix = "test" if self.seed is None else f"fresh {self.seed}"
        return [f"{prefix} {index}" for index in range(self.count)]

    @property
    def are_test_sites(self) -> bool:
        return self == SiteSet(self.count)

    def drawn_scenarios(self) -> list[Scenario]:
        return [site_scenario(numbers) for numbers in draw_sites(self.labels, self.shift)[0]]

    def __str__(self) -> str:
        kind = "test sites" if self.seed is None else "fresh sites"
        parts = [f"{self.count:,} {'sites of your own' if self.own else kind}"]
        if self.shift is not None:
            parts.append(f"shifted to {self.shift.replace('_', ' ')}")
        if self.seed is not None:
            parts.append(f"seed {self.seed}")
        return ", ".join(parts)
