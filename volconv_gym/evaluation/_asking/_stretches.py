"""Cut a day into stretches during which a policy's decisions stay the same."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from volconv_gym._support import Array
from volconv_gym.evaluation._asking._policy import NoExactValueError
from volconv_gym.evaluation._asking._tabulate import Tabulator
from volconv_gym.exact import ScenarioChain, Stretch, slices

# If it is unknown when a policy changes its decisions, it is asked about every state this many times a day.
_READINGS = 240
# To find the hour of a change, its interval is cut into parts and one is kept, this many times. More than two parts
# are used because a call costs more than its rows.
_NARROWINGS, _PARTS = 8, 4
# Between two readings, up to this many hours of change are followed exactly. If there are more, the decisions are
# averaged over this many equal stretches.
_MOST_STRETCHES = 3
# A probability that moves less than this between two readings is taken to change halfway.
_DRIFT = 0.05
# Random states are also asked between the readings, and only a few may show a change that the readings missed.
_SPOT_CHECKS, _MOST_MISSED = 64, 2


def stretches(tabulator: Tabulator, chain: ScenarioChain) -> Iterator[Stretch]:
    """The stretches of the whole day, in order."""
    adapter = tabulator.adapter
    if adapter.hour_column is None:
        control = tabulator.control_at(0.0)
        yield from (Stretch(period, period.start, period.end, control) for period in chain.periods)
    elif adapter.builtin is not None and (hours := adapter.builtin._change_hours()) is not None:
        for period in chain.periods:
            inside = [hour for hour in hours if period.start < hour < period.end]
            for start, end in pairwise([period.start, *inside, period.end]):
                yield Stretch(period, start, end, tabulator.control_at((start + end) / 2))
    else:
        yield from _merged(_read_stretches(tabulator, chain))


def _read_stretches(tabulator: Tabulator, chain: ScenarioChain) -> Iterator[Stretch]:
    """The stretches of a policy that may change its decisions at any hour, found by asking it."""
    rows, rng, missed = tabulator.rows, np.random.default_rng(0), 0
    after = tabulator.ask(rows, 0.0)
    for period, start, end in slices(chain, _READINGS):
        before, after = after, tabulator.ask(rows, end)
        changed = np.flatnonzero((before != after).any(axis=0))
        drop = before[:, changed] - after[:, changed]
        switches = _switch_hours(tabulator, rows[changed], before[:, changed], drop, start, end)
        if len(rows):
            sample = rng.integers(len(rows), size=_SPOT_CHECKS)
            between = tabulator.ask(rows[sample], rng.uniform(start, end, _SPOT_CHECKS))
            low, high = np.sort([before[:, sample], after[:, sample]], axis=0)
            missed += int(((between < low - _DRIFT) | (between > high + _DRIFT)).any(axis=0).sum())
        if missed > _MOST_MISSED:
            raise NoExactValueError(
                f"the policy changes a decision and changes it back within {end - start:.3g} hours, before hour "
                f"{end:.4g}, which is too quick for evaluate to follow; use simulate (--simulate)"
            )
        cuts = np.unique(switches)
        if len(cuts) > _MOST_STRETCHES:
            cuts = np.linspace(start, end, _MOST_STRETCHES + 1)[1:-1]
        for begin, stop in pairwise([start, *cuts.tolist(), end]):
            answers = after.copy()
            answers[:, changed] += drop * np.clip((switches - begin) / (stop - begin), 0.0, 1.0)
            yield Stretch(period, begin, stop, tabulator.spread(answers))


def _switch_hours(
    tabulator: Tabulator, rows: Array, before: Array, drop: Array, start: float, end: float
) -> Array:
    """The hour at which the answer about each of ``rows`` leaves ``before``."""
    switches, size = np.full(len(rows), (start + end) / 2), np.abs(drop).max(axis=0)
    jumps = size > _DRIFT
    if not jumps.any():
        return switches
    asked, before, size = np.tile(rows[jumps], (_PARTS - 1, 1)), before[:, None, jumps], size[jumps]
    earliest, part = np.full(len(size), start), end - start
    for _ in range(_NARROWINGS):
        part /= _PARTS
        hours = earliest + part * np.arange(1, _PARTS)[:, None]
        answers = tabulator.ask(asked, hours.ravel()).reshape(-1, *hours.shape)
        is_unchanged = np.abs(answers - before).max(axis=0) < size / 2
        earliest += part * is_unchanged.cumprod(axis=0).sum(axis=0)
    switches[jumps] = earliest + part / 2
    return switches


def _merged(pieces: Iterator[Stretch]) -> Iterator[Stretch]:
    current = next(pieces)
    for piece in pieces:
        if piece.period == current.period and np.array_equal(piece.control, current.control):
            current = current._replace(end=piece.end)
        else:
            yield current
            current = piece
    yield current
