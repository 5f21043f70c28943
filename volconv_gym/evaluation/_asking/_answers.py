"""Read what a user's policy answers, and say what is wrong with it."""

from numbers import Real
from typing import Any

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._policy import DivergedError, MisfitError, PolicyError

USE_PROBABILITIES = "pass deterministic=False (--stochastic on the command line)"
_SUM_TOLERANCE = 1e-5


def is_plain_action(answer: Any, actions: int) -> bool:
    """A quick test that most single answers pass. Whatever passes it would pass ``as_actions`` too."""
    if isinstance(answer, bool | np.bool_):
        return actions == 2
    return isinstance(answer, int | np.integer) and bool(0 <= answer < actions)


def as_actions(answers: Any, count: int, actions: int, source: str) -> Array:
    """Check that the answers are ``count`` actions below ``actions``. ``source`` names the policy in a message."""
    allowed = "0 (reject) or 1 (admit)" if actions == 2 else f"an action from 0 to {actions - 1}"
    values = _numbers(answers, {count, count * actions}, allowed, source)
    if values.size != count:
        raise PolicyError(
            f"a policy must answer {allowed}, once for each observation; {source} returned {actions} numbers "
            f"for each. For probabilities, {USE_PROBABILITIES}"
        )
    values = values.reshape(count)
    if values.dtype.kind == "b" and actions > 2:
        raise MisfitError(
            f"the policy answers True or False, and here it has more to choose, such as where the batch goes: {allowed}"
        )
    valid = (values >= 0) & (values < actions)
    if values.dtype.kind == "f":
        valid &= values == np.floor(values)
    if not valid.all():
        wrong = values[~valid][0]
        hint = f". For probabilities, {USE_PROBABILITIES}" if 0 < wrong < 1 else ""
        raise PolicyError(f"a policy must answer {allowed}; got {wrong:g}{hint}")
    return values.astype(np.int64, copy=False)


def as_probabilities(answers: Any, count: int, actions: int, source: str) -> Array:
    """The answers as ``count`` rows of action probabilities. With two actions, that of admitting alone is enough."""
    allowed = f"{actions} probabilities that add up to 1"
    sizes = {count * actions}
    if actions == 2:
        allowed, sizes = f"a probability from 0 to 1, or {allowed}", {count, *sizes}
    given = _numbers(answers, sizes, allowed, source)
    if given.shape == (actions, count) and count not in (1, actions):
        raise PolicyError(
            f"a policy must answer a row of probabilities for each observation; {source} returned the shape "
            f"{given.shape}. Transpose it"
        )
    given = given.reshape(count, -1).astype(np.float64)
    rows = np.column_stack([1 - given, given]) if given.shape[1] == 1 else given
    sums = sum(rows.T, np.zeros(count))[:, None]  # NumPy's own sum is slow along rows this short
    is_wrong = (rows < 0) | ~(np.abs(sums - 1) <= _SUM_TOLERANCE)
    if is_wrong.any():
        wrong = given[is_wrong.any(axis=1)][0]
        raise PolicyError(f"a policy must answer {allowed}; got {', '.join(f'{p:g}' for p in wrong)}")
    return rows if given.shape[1] == 1 else rows / sums


def actions_or_probabilities(answers: Any, count: int, actions: int, source: str) -> Array:
    """As ``as_probabilities``, for a ``predict`` that may also draw its own actions. Each of those is certain."""
    allowed = f"an action or {actions} probabilities"
    values = _numbers(answers, {count, count * actions}, allowed, source)
    if values.size != count or (actions == 2 and values.dtype.kind == "f"):
        return as_probabilities(values, count, actions, source)
    if ((values > 0) & (values < 1)).any():
        raise PolicyError(
            f"a policy must answer {allowed}; {source} returned only one probability for each observation"
        )
    return np.eye(actions)[as_actions(values, count, actions, source)]


def _numbers(answers: Any, sizes: set[int], allowed: str, source: str) -> Array:
    if not isinstance(answers, list):
        answers = _detached(answers)
    elif any(hasattr(kind, "detach") for kind in set(map(type, answers))):
        answers = [_detached(answer) for answer in answers]
    try:
        values = np.asarray(answers)
    except ValueError:  # ragged
        values = np.empty(0)
    if values.dtype.kind not in "biuf" or values.size not in sizes:
        if isinstance(answers, list):
            answers = next(
                (answer for answer in answers if not isinstance(answer, Real | np.bool_)), answers[:3]
            )
        raise PolicyError(
            f"a policy must answer {allowed}, once for each observation; {source} returned {answers!r:.60}"
        )
    if values.dtype.kind == "f" and np.isnan(values).any():
        raise DivergedError
    return values


def _detached(answer: Any) -> Any:
    """A torch tensor as an array, even if it has a gradient or lives on a GPU."""
    return answer.detach().cpu().numpy() if hasattr(answer, "detach") else answer
