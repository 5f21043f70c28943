"""Runs of a model side by side, which are measured by what they show at Poisson moments.

What such moments find, on average, is the average over time.
"""

from collections import deque
from functools import partial
from itertools import pairwise
from typing import Any

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array, InputError
from volconv_gym._support.progress import Advance
from volconv_gym.evaluation._asking import USE_PROBABILITIES, MisfitError, ModelAdapter, ReplayCheck
from volconv_gym.evaluation._reports import ByName, measure
from volconv_gym.evaluation._simulating._settling import EVENTS_PER_QUESTION, Course, checkpoints_of
from volconv_gym.exact import Chain
from volconv_gym.models import MODEL_ID, Model, Option

# So many steps of all runs are held, and then measured together.
_STEPS_HELD = 500_000
# A level is the mean of up to so many steps, since a policy with memory may take turns from one step to the next.
_STEPS_PER_LEVEL = 60


class ModelRuns:
    """Runs of ``model`` that take the steps of the env of ``stepped``.

    Attributes:
        step_rate: The steps per hour.
    """

    def __init__(self, model: Model, stepped: Model, runs: int, seed: int) -> None:
        self._model, self._stepped, self._runs = model, stepped, runs
        self._rng = np.random.default_rng(seed)
        self.step_rate = float(np.sum([row.rate for row in stepped._decisions.values()]))
        self._envs = gym.make_vec(MODEL_ID, runs, model=stepped, max_episode_steps=-1)
        seeds: Any = self._rng.integers(2**63, size=runs).tolist()
        self._rows, self._infos = self._envs.reset(seed=seeds)

    def run(self, hours: float, warmup: float, advance: Advance) -> tuple[ByName, Course]:
        """Each run's measures after the warm-up, and the course of its counts. ``advance`` takes the share done."""
        first, last = round(warmup * self.step_rate), round(hours * self.step_rate)
        if last - first < 2:
            raise InputError(
                f"hours includes the warmup, and must leave time for two decisions, so it must be above "
                f"{warmup + 3 / self.step_rate:g}; got {hours:g}"
            )
        edges = np.unique(np.maximum([first, *np.rint(checkpoints_of(last))], first)).astype(int).tolist()
        recent = deque([self._rows], min(_STEPS_PER_LEVEL, edges[-1] - edges[-2]))

        def step(number: int) -> tuple[Array, Array]:
            rows, options = self._rows, self._step()
            recent.append(self._rows)
            advance(number / last)
            return rows, options

        for number in range(first):
            step(number)
        levels, stretches = [np.mean(recent, axis=0, dtype=float)], []
        held = max(_STEPS_HELD // self._runs, 1)
        for begin, end in pairwise(edges):
            parts = [range(at, min(at + held, end)) for at in range(begin, end, held)]
            measured = [self._measure(*map(np.array, zip(*map(step, part), strict=True))) for part in parts]
            stretches.append(_pooled(measured, np.array([len(part) for part in parts])))
            levels.append(np.mean(recent, axis=0, dtype=float))
        return _pooled(stretches, np.diff(edges)), self._course(np.array(edges), levels, stretches)

    def work_per_hour(self) -> float:
        """The time that an hour of one run takes in the runs' present states, counted in events."""
        rows, events = self._rows.astype(np.intp), self._stepped._events.values()
        rate = sum(float(_seen(row.rate, rows).mean()) for row in events if any(row.change))
        return rate + EVENTS_PER_QUESTION * self.step_rate

    def finish(self) -> None:
        """Call this after the run. It raises if the policy cannot have been scored rightly."""

    def _step(self) -> Array:
        """Take a step, and return the options that were taken."""
        raise NotImplementedError

    def _per_hour(self, rows: Array, options: Array, decision: int, option: int, array: Array) -> Array:
        """Each run's sum of ``array``, per hour, over the moments at which that option is taken."""
        raise NotImplementedError

    def _measure(self, rows: Array, options: Array) -> ByName:
        rows = rows.astype(np.intp)
        per_hour = partial(self._per_hour, rows, options)
        return measure(self._model, lambda array: _seen(array, rows).mean(axis=0), per_hour)

    def _course(self, edges: Array, levels: list[Array], stretches: list[ByName]) -> Course:
        hours = edges / self.step_rate
        means = np.array([list(stretch["means"].values()) for stretch in stretches]).transpose(2, 0, 1)
        integrals = np.insert((means * np.diff(hours)[:, None]).cumsum(axis=1), 0, 0.0, axis=1)
        names = {column: f"the count {count!r}" for column, count in enumerate(self._model.counts)}
        return Course(names, hours, np.stack(levels, axis=1), integrals)


class AskedRuns(ModelRuns):
    """The policy is asked at every decision."""

    def __init__(self, model: Model, adapter: ModelAdapter, runs: int, seed: int) -> None:
        super().__init__(model, model, runs, seed)
        self._adapter, self._replay_check = adapter, ReplayCheck(adapter)

    def finish(self) -> None:
        self._require_fixed_answers(is_last=True)
        self._replay_check.require_separate_runs()

    def _step(self) -> Array:
        answers = self._adapter.answers(self._rows.copy())
        self._replay_check.notice(self._rows, answers)
        self._require_fixed_answers(is_last=False)
        actions = self._adapter.actions(answers, self._rng)
        options = actions * self._infos["action_mask"][np.arange(self._runs), actions]
        self._rows, _, _, _, self._infos = self._envs.step(actions)
        return np.asarray(options)

    def _per_hour(self, rows: Array, options: Array, decision: int, option: int, array: Array) -> Array:
        is_taken = (rows[..., -1] == decision + 1) & (options == option)
        return np.asarray(self.step_rate * (is_taken * _seen(array, rows)).mean(axis=0))

    def _require_fixed_answers(self, is_last: bool) -> None:
        if self._replay_check.function_changes_its_answers(is_last):
            raise MisfitError(
                "the policy function answered one observation in two ways, and all runs share it. If it draws at "
                f"random, return the probabilities and {USE_PROBABILITIES}. If it has memory, give it a predict that "
                "returns that memory as its state"
            )


class TabulatedRuns(ModelRuns):
    """The options that a control takes become events, so the runs need only be looked at now and then."""

    def __init__(
        self, model: Model, chain: Chain, control: Array, step_rate: float, runs: int, seed: int
    ) -> None:
        moves = [(row.rate, row.change) for row in model._events.values()]
        self._option_rates = {}
        for decision, row in enumerate(model._decisions.values()):
            for number, option in enumerate(row.options):
                self._option_rates[decision, number] = row.rate * chain.by_state(
                    chain.chance(control, number, decision)
                )
                moves.append((self._option_rates[decision, number], option.change))
        stepped = Model(model.counts, model.start, name=model.name)
        for number, (rate, change) in enumerate(moves):
            if rate.any():
                stepped.event(str(number), rate, dict(zip(model.counts, change, strict=True)))
        stepped.decision("look", step_rate, [Option("go on"), Option("never taken", allowed=False)])
        super().__init__(model, stepped, runs, seed)

    def _step(self) -> Array:
        options = np.zeros(self._runs, np.int64)
        self._rows = self._envs.step(options)[0]
        return options

    def _per_hour(self, rows: Array, options: Array, decision: int, option: int, array: Array) -> Array:
        return np.asarray(
            (_seen(self._option_rates[decision, option], rows) * _seen(array, rows)).mean(axis=0)
        )


def _seen(array: Array, rows: Array) -> Array:
    """The values of an array over the states, in the states that ``rows`` show."""
    index = tuple(rows[..., axis] if length > 1 else 0 for axis, length in enumerate(array.shape))
    return np.broadcast_to(array[index], rows.shape[:-1])


def _pooled(parts: list[ByName], lengths: Array) -> ByName:
    return {
        kind: {
            name: np.average([part[kind][name] for part in parts], axis=0, weights=lengths)
            for name in by_name
        }
        for kind, by_name in parts[0].items()
    }
