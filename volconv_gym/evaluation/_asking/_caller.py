"""Call a user's function or ``predict`` on a batch, passing only those of SB3's keywords that it takes."""

import inspect
import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from volconv_gym.evaluation._asking._policy import DivergedError, PolicyError

BATCHED = "SimpleNamespace(predict=lambda rows: net(torch.as_tensor(rows)).argmax(-1))"
# A function gets a warning that it is slow once it has taken the first of these, or is expected to take the second.
_SECONDS_SPENT, _SECONDS_EXPECTED = 3, 120
_CALLS_TO_JUDGE_BY = 2_000
_TOLD: set[Any] = set()


class Caller:
    """Gives any policy one form: ``answers, state = caller(rows, state=…, deterministic=…)``.

    Attributes:
        is_function: Whether the policy is asked about one observation at a time.
        takes_masks: Whether its ``predict`` names ``action_masks``.
        takes_last_step: Whether it names ``last_step``, as a policy from ``in_wrappers`` does.
        expected_calls: How often a function will be asked, if that is known.
    """

    def __init__(self, policy: Any) -> None:
        if isinstance(policy, type) or not (hasattr(policy, "predict") or callable(policy)):
            raise _not_a_policy(policy)
        self._policy, self.is_function = policy, not hasattr(policy, "predict")
        self._keywords = _keywords(policy)
        self.takes_masks = "action_masks" in self._keywords
        self.takes_last_step = "last_step" in self._keywords
        self.expected_calls, self._calls, self._seconds = 0, 0, 0.0

    def __call__(self, rows: Any, **keywords: Any) -> tuple[Any, Any]:
        if self.is_function:
            return self._call_by_row(rows), None
        answer = self._policy.predict(
            rows, **{key: keywords[key] for key in self._keywords & keywords.keys()}
        )
        if isinstance(answer, tuple) and len(answer) == 2:
            return answer
        if "state" in self._keywords:
            raise PolicyError("a predict that takes a state must return (actions, state); state may be None")
        return answer, None

    def _call_by_row(self, rows: Any) -> list[Any]:
        started = time.perf_counter()
        answers = [self._policy(row) for row in _each_row(rows)]
        self._seconds += time.perf_counter() - started
        self._calls += len(answers)
        if self._calls >= _CALLS_TO_JUDGE_BY:
            self._tell_if_slow(self._seconds / self._calls)
        return answers

    def _tell_if_slow(self, seconds_per_call: float) -> None:
        source = getattr(self._policy, "__code__", type(self._policy))
        expected_seconds = seconds_per_call * self.expected_calls
        is_slow = self._seconds > _SECONDS_SPENT or expected_seconds > _SECONDS_EXPECTED
        if not is_slow or source in _TOLD:
            return
        _TOLD.add(source)
        sentences = [
            "The policy is a function, so it is asked about one observation at a time, "
            f"at {1e6 * seconds_per_call:.2g} µs a call."
        ]
        if self.expected_calls:
            sentences.append(
                f"The {self.expected_calls:,} calls for one seed of the suite would take about "
                f"{expected_seconds / 60:.0f} minutes."
            )
        sentences.append(f"An object whose predict takes many rows is far quicker, as in {BATCHED}.")
        warnings.warn(" ".join(sentences), stacklevel=1)


def _not_a_policy(given: Any) -> PolicyError:
    rule = "a policy is an object with predict(), or a function from an observation to an action"
    if isinstance(given, type):
        return PolicyError(f"{rule}; got {given}. Pass an instance of it.")
    if hasattr(given, "policy"):
        return PolicyError(f"{rule}; got {type(given).__name__}. Pass its .policy.")
    return PolicyError(f"{rule}; got {type(given).__name__}.")


def row_count(batch: Any) -> int:
    """How many observations a batch holds. Behind wrappers, a batch may be a dict or a tuple of arrays."""
    if isinstance(batch, dict):
        return row_count(next(iter(batch.values())))
    return row_count(batch[0]) if isinstance(batch, tuple) else len(batch)


def _each_row(batch: Any) -> Iterable[Any]:
    if isinstance(batch, dict):
        return (dict(zip(batch, parts, strict=True)) for parts in _each_row(tuple(batch.values())))
    return zip(*map(_each_row, batch), strict=True) if isinstance(batch, tuple) else batch


def _keywords(policy: Any) -> set[str]:
    """The keywords that the policy's ``predict`` takes."""
    usual = {"state", "episode_start", "deterministic"}
    try:
        parameters = inspect.signature(policy.predict).parameters
    except (AttributeError, TypeError, ValueError):
        return usual
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
    return set(list(parameters)[1:]) | (usual if takes_any else set())


@contextmanager
def checking_torch_layers() -> Iterator[None]:
    """Refuse any torch layer that this thread runs inside the block, if it cannot give true answers.

    A global hook is used, because a network may be hidden anywhere in a user's function.
    """
    torch, thread = sys.modules.get("torch"), threading.get_ident()
    if torch is None:
        yield
        return

    def check(layer: Any, _: Any) -> None:
        if threading.get_ident() != thread:
            return
        if layer.training and "BatchNorm" in type(layer).__name__:
            raise PolicyError(
                f"the model's {type(layer).__name__} is in training mode, so each answer would depend on the other "
                "rows of the batch. Call .eval() on the model first"
            )
        if not all(weights.isfinite().all() for weights in layer.parameters(recurse=False)):
            raise DivergedError

    with torch.nn.modules.module.register_module_forward_pre_hook(check):
        yield
