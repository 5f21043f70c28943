"""How groups of volunteers come and stay.

Every stay law is held as a list of equally likely stays: its own if it is observed, and otherwise fine quantiles. So
one formula serves all laws, also those whose hazard is infinite at some ages.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import expit, gammaincinv, ndtri

from volconv_gym._support import Array
from volconv_gym.scenario import Scenario, Stay, batch_probabilities, mean_hours, periods, shape_and_scale

_QUANTILES = 100_000
# From a law's shape and some shares to its quantiles, at the scale 1.
_QUANTILE_FUNCTIONS: dict[str, Callable[[float, Array], Array]] = {
    "exponential": lambda _, shares: -np.log1p(-shares),
    "gamma": gammaincinv,
    "weibull": lambda shape, shares: (-np.log1p(-shares)) ** (1 / shape),
    "lognormal": lambda shape, shares: np.exp(shape * ndtri(shares)),
}
# The value network knows a group by its chances of staying so many mean stays more.
PROSPECTS = (0.05, 0.15, 0.3, 0.5, 0.8, 1.2)
_AGES_PER_STAY, _MOST_AGES = 16, 400
_STEPS_PER_STAY = 32
# An age is a difference of two times. Its rounding must not make a group leave before its stay is over.
_ROUNDING = 1e-9


class _StayLaw:
    """``typical_stay`` is the mean over all groups, and sets the scale of the prospects."""

    def __init__(self, stay: Stay, typical_stay: float) -> None:
        self.stays = np.sort(stay.hours) if stay.hours else _quantiles(stay)
        self._ends, leaving = np.unique(self.stays, return_counts=True)
        hazards = leaving / leaving[::-1].cumsum()[::-1]
        self._hazard_sums = np.append(0, hazards.cumsum())
        self._hazard_moments = np.append(0, (hazards * self._ends).cumsum())
        ages = np.arange(_MOST_AGES) * typical_stay / _AGES_PER_STAY
        self._ages = ages[: max(np.searchsorted(ages, self.stays[-1]) + 1, 2)]
        table = [self._soft_chances(age, typical_stay) for age in self._ages]
        self._prospects = PchipInterpolator(self._ages, table)

    def _soft_chances(self, age: float, typical_stay: float) -> Array:
        """Their edges are soft, so that the values change smoothly with age even if all stays are the same."""
        longer = self.stays[min(np.searchsorted(self.stays, age), len(self.stays) - 1) :]
        left = np.quantile(longer, (np.arange(200) + 0.5) / 200, method="inverted_cdf") - age
        ahead = np.array(PROSPECTS)[:, None]
        return np.asarray(expit((left / typical_stay - ahead) / (0.03 + 0.1 * ahead)).mean(axis=1))

    def prospects(self, age: Array) -> Array:
        return np.asarray(self._prospects(np.minimum(age, self._ages[-1])))

    def survival(self, age: Array) -> Array:
        return np.asarray(1 - np.searchsorted(self.stays, age, "right") / len(self.stays))

    def hazard(self, age: Array, hours: Array | float) -> Array:
        first, last = (np.searchsorted(self._ends, at + _ROUNDING) for at in (age, age + hours))
        whole = self._hazard_sums[last] - self._hazard_sums[first]
        moment = self._hazard_moments[last] - self._hazard_moments[first] - age * whole
        late = np.clip(moment / np.maximum(hours, _ROUNDING), 0, whole)
        return np.stack([whole - late, late], axis=-1)


def _quantiles(stay: Stay) -> Array:
    shape, _ = shape_and_scale(stay)
    stays = _QUANTILE_FUNCTIONS[stay.distribution](shape, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return np.asarray(stays * mean_hours(stay) / stays.mean())


class Groups:
    """The methods take arrays of sizes and of ages, with an entry for each group.

    Attributes:
        sizes, rates: The sizes that come, and the groups of each that come in an hour.
        mean_stays: For each of those sizes.
        typical_stay: The mean over all groups.
        longest_step: So short a time that the values change about linearly with the ages.
    """

    def __init__(self, scenario: Scenario) -> None:
        shares, volunteers = np.array(batch_probabilities(scenario)), scenario.volunteers
        self.sizes = np.flatnonzero(shares) + 1
        self.rates = periods(scenario)[0].batch_rate * shares[self.sizes - 1]
        stays = volunteers.stay, volunteers.batch_stay or volunteers.stay
        self.mean_stays = np.where(self.sizes == 1, *map(mean_hours, stays))
        self.typical_stay = float(np.average(self.mean_stays, weights=self.rates))
        self.longest_step = self.typical_stay / _STEPS_PER_STAY
        self._alone, self._together = (_StayLaw(stay, self.typical_stay) for stay in stays)

    def _by_law(self, size: Array, answer: Callable[[_StayLaw], Array]) -> Array:
        alone, together = answer(self._alone), answer(self._together)
        return np.asarray(np.where(size == 1, alone.T, together.T).T)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The sizes and the stays of so many groups."""
        size = rng.choice(self.sizes, count, p=self.rates / self.rates.sum())
        return size, self._by_law(size, lambda law: rng.choice(law.stays, count))

    def prospects(self, size: Array, age: Array) -> Array:
        """A column for each of ``PROSPECTS``."""
        return self._by_law(size, lambda law: law.prospects(age))

    def still_here(self, size: Array, age: Array, hours: float) -> Array:
        """The chance of staying so many hours more."""
        return self._by_law(
            size, lambda law: law.survival(age + hours) / np.maximum(law.survival(age), 1e-300)
        )

    def hazard(self, size: Array, age: Array, hours: Array | float) -> Array:
        """The hazard of leaving, summed over the next hours, as weights on their start and on their end.

        For any f that is linear in time, the weighted sum of f at those two ends is the integral of hazard × f.
        """
        return self._by_law(size, lambda law: law.hazard(age, hours))
