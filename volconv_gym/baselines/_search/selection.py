"""What a search asks of whatever picks among its rules."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from volconv_gym._support.progress import Advance
from volconv_gym.baselines._rule import Rule
from volconv_gym.evaluation import (
    Report,
)

AnyRule = TypeVar("AnyRule", bound=Rule)


class Selection:
    """Picks among rules, and remembers their costs.

    Attributes:
        samples: Whether costs are noisy, so that a wider or longer search would mostly pick up luck.
        is_cheap: Whether a noisy run takes so few events that a search may go on a little longer.
        after_round: Called after each selection, to show progress.
    """

    samples = is_cheap = False
    after_round: Callable[[], None] = staticmethod(lambda: None)

    def best(self, rules: Sequence[AnyRule], final: bool = False) -> AnyRule:
        """The cheapest rule; the first is the best so far, and wins a tie. ``final`` asks for more care."""
        distinct = list(dict.fromkeys(rules))
        winner = self._select(distinct, final) if len(distinct) > 1 else rules[0]
        self.after_round()
        return winner

    def _select(self, rules: list[AnyRule], final: bool) -> AnyRule:
        raise NotImplementedError

    def is_as_good(self, rule: Rule, best: Rule, share: float) -> bool:
        """Whether ``rule`` costs more than ``best`` by at most that share of what a report could tell."""
        raise NotImplementedError

    def report(self, rule: Rule, advance: Advance) -> Report:
        raise NotImplementedError
