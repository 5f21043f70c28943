"""One policy's day, as stretches in which the rates and decisions stay the same."""

from collections.abc import Iterable
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from volconv_gym._linalg import Exponential, Stencil, Tiled
from volconv_gym._support import Array
from volconv_gym._support.progress import Advance, unwatched
from volconv_gym.exact._scenario_chain import ScenarioChain
from volconv_gym.exact._scenario_totals import totals
from volconv_gym.exact._totals import Totals, add_totals
from volconv_gym.scenario import Period


class Stretch(NamedTuple):
    """A part of the day with constant rates, and one control."""

    period: Period
    start: float
    end: float
    control: Array


class Day(NamedTuple):
    """A policy's expected totals, and the expected ``[y, x_1, …, x_n]`` at each of the hours asked for."""

    totals: Totals
    means: Array


class Flow(Exponential):
    """Carries a vector through time under ``matrix``: values under −Q, or a distribution under its transpose."""

    def __init__(self, chain: ScenarioChain, matrix: Stencil) -> None:
        super().__init__(Tiled(matrix, chain.size // chain.level_size))


def run_day(
    chain: ScenarioChain, stretches: Iterable[Stretch], hours: Array, advance: Advance = unwatched
) -> Day:
    """Carry the distribution of the state forward from opening. ``hours`` ascend, and are above 0."""
    probability = np.eye(1, chain.size, chain.start)[0]
    means, parts = [], []
    for period, within in groupby(stretches, key=lambda stretch: stretch.period):
        now, matrix = chain.in_period(period), None
        spent, spent_admitting = np.zeros(chain.size), np.zeros(chain.fits.shape)
        for _, start, end, control in within:
            matrix = now.matrix(control, spent=matrix)
            flow = Flow(now, matrix.transposed())
            for begin, stop in pairwise([start, *hours[(start < hours) & (hours < end)], end]):
                probability, in_state = flow.carry(probability, stop - begin)
                spent += in_state
                spent_admitting += control * in_state
                if stop in hours:
                    means.append(
                        [(counts * probability).sum() for counts in (chain.volunteers, *chain.queues)]
                    )
                advance(stop / chain.periods[-1].end)
        # Every total is linear in the decisions, so their mean over the period stands for them all.
        parts.append(totals(now, spent_admitting / np.maximum(spent, 1e-300), spent))
    whole = add_totals(parts)
    cost = whole.cost + (chain.closing_cost() * probability).sum()
    left = (chain.queues * probability).sum(axis=-1)
    return Day(whole._replace(cost=cost, left_at_close=left), np.array(means))
