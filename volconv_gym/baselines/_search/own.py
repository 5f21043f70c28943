"""Tune the numbers of a user's own rule by a pattern search, which needs no slopes: the cost moves in steps."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np

from volconv_gym._support import Array
from volconv_gym.baselines._own_rule import OwnRule
from volconv_gym.baselines._search.selection import Selection

# Steps, as shares of each number's scale. Finer ones would drown in the noise of a simulation.
_EXACT_STEPS, _ROUGH_STEPS, _FINE_STEPS = 0.5 ** np.arange(8), np.array([0.5, 0.25]), np.array([1, 0.5])
# In units of what a simulated report can tell, so about 2% of the cost.
_NOTICEABLE = 20
_MOST_MOVES, _MOST_EXACT_PASSES, _SCATTERED_FOR_A_NUMBER = 50, 5, 20


def best_numbers(selection: Selection, start: OwnRule) -> OwnRule:
    """Go from long steps to short ones. Exact costs allow more passes, which also look beyond the nearest valley."""
    if selection.samples:
        rough = _descend(selection, start, _scales(start), _ROUGH_STEPS)
        return _descend(selection, rough, _even_steps(selection, rough), _FINE_STEPS)
    best, random = start, np.random.default_rng(0)
    for done in range(_MOST_EXACT_PASSES):
        before, scales = best, np.maximum(_scales(start), np.abs(_values(best)))
        moves = scales * random.uniform(-1, 1, (_SCATTERED_FOR_A_NUMBER * len(scales), len(scales))) / 2**done
        best = selection.best([best, *(_moved(best, move) for move in moves)])
        best = _descend(selection, best, scales, _EXACT_STEPS)
        if best == before and done > 1:
            break
    return best


def _scales(rule: OwnRule) -> Array:
    return np.where(_values(rule) == 0, 1.0, np.abs(_values(rule)))


def _even_steps(selection: Selection, rule: OwnRule) -> Array:
    """For each number, the longest step that costs little. A valley between two numbers then runs diagonally."""

    def longest(axis: Array) -> float:
        for share in _EXACT_STEPS:
            if any(
                selection.is_as_good(_moved(rule, sign * share * axis), rule, _NOTICEABLE) for sign in (1, -1)
            ):
                break
        return float(share * axis.sum())

    return np.array([longest(axis) for axis in np.diag(_scales(rule))])


def _descend(selection: Selection, rule: OwnRule, scales: Array, shares: Array) -> OwnRule:
    for share in shares:
        rule = _climb(selection, rule, share * scales)
    return rule


def _climb(selection: Selection, rule: OwnRule, steps: Array) -> OwnRule:
    """Move one number at a time. Where none gains alone, two may together, as when one makes up for the other."""
    is_whole = [isinstance(value, int) for value in rule.parameters.values()]
    axes = np.diag(np.where(is_whole, np.maximum(np.round(steps / 2), 1), steps))
    singles = [sign * axis for axis in axes for sign in (-1, 1)]
    pairs = [
        a * one + b * other for one, other in combinations(axes, 2) for a, b in product((-1, 1), repeat=2)
    ]
    for _ in range(_MOST_MOVES):
        best = selection.best([rule, *(_moved(rule, move) for move in singles)])
        if best == rule:
            best = selection.best([rule, *(_moved(rule, move) for move in pairs)])
        if best == rule:
            break
        move = _values(best) - _values(rule)
        while (further := selection.best([best, _moved(best, move)])) != best:
            best, move = further, 2 * move
        rule = best
    return rule


def _values(rule: OwnRule) -> Array:
    return np.array(list(rule.parameters.values()), float)


def _moved(rule: OwnRule, move: Array) -> OwnRule:
    """Four digits, so that a printed rule is the same rule."""
    numbers = []
    for (name, value), change in zip(rule._numbers, move.tolist(), strict=True):
        if change:
            value = round(value + change) if isinstance(value, int) else float(f"{value + change:.4g}")
        numbers.append((name, value))
    return replace(rule, _numbers=tuple(numbers))
