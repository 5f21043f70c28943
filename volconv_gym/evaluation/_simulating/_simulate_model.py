"""``simulate`` on a model."""

import math
from itertools import pairwise
from typing import Any

import gymnasium as gym
import numpy as np

from volconv_gym._support import Array, InputError, non_negative, whole_number
from volconv_gym._support.progress import Advance, tracked, unwatched
from volconv_gym.evaluation._asking import (
    USE_PROBABILITIES,
    MisfitError,
    ModelAdapter,
    PolicyLike,
    ReplayCheck,
    seeded_globally,
)
from volconv_gym.evaluation._reports import (
    ByName,
    ModelReport,
    announced_for_model,
    estimate_mean,
    measure,
    sampled_model_report,
)
from volconv_gym.exact import Chain
from volconv_gym.models import MODEL_ID, Model, with_steps

DEFAULT_MODEL_HOURS, _DEFAULT_RUNS = 10_000.0, 100
_FEWEST_DEFAULT_STEPS, _MOST_DEFAULT_STEPS = 1_000, 100_000
# So many steps of all runs are held, and then measured together.
_STEPS_HELD = 500_000
_SURELY_UNSETTLED = 0.9999


def simulate_model(
    policy: PolicyLike,
    model: Model,
    hours: float | None,
    warmup: float | None,
    replications: int | None,
    seed: int,
    deterministic: bool,
    progress: bool | None,
) -> ModelReport:
    """Decisions come at Poisson moments, so what they find on average is the average over time."""
    model = with_steps(model)
    runs = whole_number("replications", _DEFAULT_RUNS if replications is None else replications, 1)
    simulation = _ModelRuns(policy, model, deterministic, runs, whole_number("seed", seed))
    first, last = _measured_steps(simulation.step_rate, hours, warmup)
    # An even number of parts, so that the two halves can be compared.
    parts = 2 * math.ceil(runs * (last - first) / (2 * _STEPS_HELD))
    edges = np.linspace(first, last, parts + 1).astype(int).tolist()
    with seeded_globally(seed), tracked(f"Simulating {model.name}", last, "steps", progress) as advance:
        simulation.advance = advance
        for _ in range(first):
            simulation.step()
        measured = [simulation.measure(end - begin) for begin, end in pairwise(edges)]
        notes = simulation.notes()
    lengths, half = np.diff(edges), parts // 2
    early = sampled_model_report(model, _pooled(measured[:half], lengths[:half]), runs)
    late = sampled_model_report(model, _pooled(measured[half:], lengths[half:]), runs)
    drift = estimate_mean(late._costs - early._costs, _SURELY_UNSETTLED)
    if (drift.low > 0 or drift.high < 0) and not math.isclose(early.cost, late.cost):
        notes.append(
            f"The runs have not settled: their first half costs {early.cost:.4g} per hour, and their second "
            f"{late.cost:.4g}. Give more hours and a longer warmup, or use evaluate."
        )
    return announced_for_model(sampled_model_report(model, _pooled(measured, lengths), runs), notes)


def _measured_steps(step_rate: float, hours: float | None, warmup: float | None) -> tuple[int, int]:
    """The first step of a run that counts, and the number of its steps."""
    if hours is None:
        hours = min(
            max(DEFAULT_MODEL_HOURS, _FEWEST_DEFAULT_STEPS / step_rate), _MOST_DEFAULT_STEPS / step_rate
        )
    hours = non_negative("hours", hours)
    warmup = hours / 10 if warmup is None else non_negative("warmup", warmup)
    first, last = round(warmup * step_rate), round(hours * step_rate)
    if last - first < 2:
        raise InputError(
            f"hours includes the warmup, and must leave time for two decisions, so it must be above "
            f"{warmup + 3 / step_rate:g}; got {hours:g}"
        )
    return first, last


class _ModelRuns:
    """Runs of a model side by side, under one policy."""

    def __init__(self, policy: PolicyLike, model: Model, deterministic: bool, runs: int, seed: int) -> None:
        self._model, chain = model, Chain(model)
        self.step_rate = float(chain.decision_rates.sum())
        self.advance: Advance = unwatched
        self._adapter = ModelAdapter(policy, chain, deterministic)
        self._replay_check, self._rng = ReplayCheck(self._adapter), np.random.default_rng(seed)
        self._envs = gym.make_vec(MODEL_ID, runs, model=model, max_episode_steps=-1)
        seeds: Any = self._rng.integers(2**63, size=runs).tolist()
        self._rows, self._infos = self._envs.reset(seed=seeds)
        self._runs, self._steps = np.arange(runs), 0

    def step(self) -> tuple[Array, Array]:
        """The observations that were answered, and the options that were taken."""
        rows, answers = self._rows, self._adapter.answers(self._rows.copy())
        self._replay_check.notice(rows, answers)
        self._require_fixed_answers(is_last=False)
        actions = self._adapter.actions(answers, self._rng)
        options = actions * self._infos["action_mask"][self._runs, actions]
        self._rows, _, _, _, self._infos = self._envs.step(actions)
        self._steps += 1
        self.advance(self._steps)
        return rows, options

    def measure(self, steps: int) -> ByName:
        """Take so many steps, and measure each run over them."""
        rows, options = map(np.array, zip(*(self.step() for _ in range(steps)), strict=True))
        *counts, asked = np.moveaxis(rows.astype(np.intp), -1, 0)

        def seen(array: Array) -> Array:
            index = tuple(
                count if length > 1 else 0 for count, length in zip(counts, array.shape, strict=True)
            )
            return np.broadcast_to(array[index], asked.shape)

        def per_hour(decision: int, option: int, array: Array) -> Array:
            is_taken = (asked == decision + 1) & (options == option)
            return np.asarray(self.step_rate * (is_taken * seen(array)).mean(axis=0))

        return measure(self._model, lambda array: seen(array).mean(axis=0), per_hour)

    def notes(self) -> list[str]:
        """Call this after the last step."""
        self._require_fixed_answers(is_last=True)
        self._replay_check.require_separate_runs()
        return self._adapter.notes

    def _require_fixed_answers(self, is_last: bool) -> None:
        if self._replay_check.function_changes_its_answers(is_last):
            raise MisfitError(
                "the policy function answered one observation in two ways, and all runs share it. If it draws at "
                f"random, return the probabilities and {USE_PROBABILITIES}. If it has memory, give it a predict that "
                "returns that memory as its state"
            )


def _pooled(parts: list[ByName], lengths: Array) -> ByName:
    return {
        kind: {
            name: np.average([part[kind][name] for part in parts], axis=0, weights=lengths)
            for name in by_name
        }
        for kind, by_name in parts[0].items()
    }
