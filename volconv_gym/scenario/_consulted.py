"""Tell whether some code has computed with a scenario's true numbers, which the benchmark's learners may not."""

from collections.abc import Iterator
from contextlib import contextmanager

from volconv_gym.scenario._derived import is_same_problem
from volconv_gym.scenario._model import Scenario

_WATCHES: list[tuple[Scenario, set[str]]] = []


@contextmanager
def watching(scenario: Scenario) -> Iterator[set[str]]:
    """Gather what ``consult`` hears of this scenario, from any thread. An inner block hides it from an outer one."""
    _WATCHES.append((scenario, set()))
    try:
        yield _WATCHES[-1][1]
    finally:
        _WATCHES.pop()


def consult(scenario: Scenario, purpose: str) -> None:
    """For whatever scores, solves or tunes on a scenario to call first."""
    for watched, purposes in _WATCHES[-1:]:
        if is_same_problem(watched, scenario):
            purposes.add(purpose)
