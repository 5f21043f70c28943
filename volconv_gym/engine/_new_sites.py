"""Sites that each have numbers of their own, and get new ones for each episode."""

from collections.abc import Mapping, Sequence

import numpy as np

from volconv_gym._support import Array
from volconv_gym.engine._layout import World
from volconv_gym.engine._observe import ObservationLayout
from volconv_gym.engine._sites import SEED_WORDS, Sites
from volconv_gym.scenario import (
    SITE_NUMBERS,
    SITE_SHAPE,
    Scenario,
    SiteByLabel,
    draw_sites,
    site_numbers,
    site_scenario,
)

# Drawing so many sites takes hardly longer than drawing one, so a few envs draw for several episodes at once.
_DRAWN_AT_ONCE = 32


class NewSites(Sites):
    """Its world has constants and a period for each site. Call ``renew`` or ``move_to`` before each ``RESTART``."""

    def __init__(self, count: int, layout: ObservationLayout) -> None:
        super().__init__(SITE_SHAPE, count, layout)
        self.state["couples_queues"] = True
        self._numbers, self._scenarios = np.zeros(count, SITE_NUMBERS), dict[int, Scenario]()
        shared = self.world
        self.world = World(shared.constants.repeat(count), shared.periods.repeat(count), shared.observed)
        self._hold(self.rosters, None)
        self._origins, self._episodes = np.zeros((2, count), np.uint64)
        ahead = max(_DRAWN_AT_ONCE // count, 1)
        self._next_numbers = np.zeros((count, ahead), SITE_NUMBERS)
        self._next_words = np.zeros((count, ahead, SEED_WORDS), np.uint64)

    def seed(self, which: int | slice, words: Array) -> None:
        self._origins[which], self._episodes[which] = words[..., 0], 0

    def renew(
        self, which: Sequence[int], given: Mapping[int, Scenario], own_sites: SiteByLabel | None
    ) -> None:
        """Move on to the next training sites. Their labels are never those of test sites.

        A site that is ``given`` comes first, then one of the user's ``own_sites``, and then the generator's.
        """
        indices, ahead = np.array(which), self._next_numbers.shape[1]
        if own_sites is not None:
            given = {
                index: given.get(index) or own_sites(label)
                for index, label in zip(which, self._labels(indices, 1), strict=True)
            }
        turns = self._episodes[indices] % np.uint64(ahead)
        if len(spent := indices[turns == 0]):
            numbers, words = draw_sites(self._labels(spent, ahead))
            self._next_numbers[spent] = numbers.reshape(len(spent), ahead)
            self._next_words[spent] = words.reshape(len(spent), ahead, SEED_WORDS)
        self._episodes[indices] += np.uint64(1)
        self._take(indices, self._next_numbers[indices, turns], self._next_words[indices, turns], given)

    def _labels(self, which: Array, ahead: int) -> list[str]:
        """For each of these sites in turn, the labels of its next ``ahead`` episodes."""
        starts = zip(self._origins[which].tolist(), self._episodes[which].tolist(), strict=True)
        return [
            f"training {origin} {episode + later}" for origin, episode in starts for later in range(ahead)
        ]

    def move_to(self, which: Sequence[int], labels: Sequence[str], given: Mapping[int, Scenario]) -> None:
        """Take the sites with these labels. One that is ``given`` for an index takes only its random numbers."""
        self._take(np.array(which), *draw_sites(labels), given)

    def _take(self, which: Array, numbers: Array, words: Array, given: Mapping[int, Scenario]) -> None:
        self._numbers[which] = numbers
        for index in which.tolist():
            self._scenarios.pop(index, None)
            if index in given:
                self._scenarios[index], self._numbers[index] = given[index], site_numbers(given[index])
        self.state["volunteer_stream"]["position"][which] = words[:, 0]
        self.state["queue_stream"]["position"][which] = words[:, 1]
        self._pack(which)

    def scenario_at(self, index: int) -> Scenario:
        if index not in self._scenarios:
            if not self._numbers["stay"][index]:
                raise AttributeError("there is no scenario until reset() has drawn a site")
            self._scenarios[index] = site_scenario(self._numbers[index])
        return self._scenarios[index]

    def _pack(self, which: Array) -> None:
        """Write these sites' numbers into their constants and periods."""
        constants, periods = self.world.constants, self.world.periods
        numbers, tasks = self._numbers[which], self.layout.tasks
        constants.flags.writeable = periods.flags.writeable = True
        for name in ("service_rate", "holding_cost", "lost_cost"):
            constants[name][which, :tasks] = numbers[name]
        constants["give_up_rate"][which, :tasks] = 1 / numbers["patience"]
        constants["work"]["scale"][which, :tasks] = 1 / numbers["service_rate"]
        constants["fastest_service"][which] = numbers["service_rate"].max(axis=1)
        constants["rejection_cost"][which] = numbers["rejection_cost"]
        constants["stay"]["scale"][which, 0] = constants["batch_stay"]["scale"][which, 0] = numbers["stay"]
        cumulative = numbers["batch_weights"].cumsum(axis=1)
        constants["batch_cdf"][which, : cumulative.shape[1]] = cumulative / cumulative[:, -1:]
        periods["batch_rate"][which] = numbers["batch_rate"]
        rates, total = numbers["arrival_rate"], numbers["arrival_rate"].sum(axis=1)
        periods["arrival_rate"][which, :tasks] = periods["bunch_rate"][which, :tasks] = rates
        periods["total_arrival_rate"][which] = periods["total_bunch_rate"][which] = total
        # Like any other world, it is read-only while it runs, so that the same compiled kernels serve.
        constants.flags.writeable = periods.flags.writeable = False
        # A user's own site may be far busier than the generator's.
        self._most_events = np.max(2 * total / numbers["batch_rate"], initial=self._most_events)
