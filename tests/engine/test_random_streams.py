"""The engine's random numbers and the laws of stays."""

import numpy as np
import pytest
from helpers import STAYS
from numba import njit
from scipy import stats

import volconv_gym as vc
from volconv_gym.engine._layout import STREAM, pack
from volconv_gym.engine._random import fill_uniform, poisson, uniform
from volconv_gym.engine._stays import draw_stay, survival
from volconv_gym.scenario._stays import shape_and_scale

DRAWS = 200_000


@njit
def uniforms(streams, one_by_one, in_bulk):
    for index in range(len(one_by_one)):
        one_by_one[index] = uniform(streams[0])
    fill_uniform(streams[1], in_bulk, len(in_bulk), 1.0)


@njit
def poissons(streams, mean):
    return np.array([poisson(streams[0], mean) for _ in range(DRAWS)])


@njit
def stays(streams, rules, observed, hours):
    drawn = np.array([draw_stay(rules[0].stay[0], observed, streams[0]) for _ in range(DRAWS)])
    return drawn, np.array([survival(rules[0].stay[0], observed, hour) for hour in hours])


def test_the_generator_is_splitmix64():
    one_by_one, in_bulk = np.empty(3), np.empty(3)
    uniforms(np.zeros(2, STREAM), one_by_one, in_bulk)
    published = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F], np.uint64)
    assert one_by_one.tolist() == [((int(bits) >> 12) + 0.5) / 2**52 for bits in published]
    assert in_bulk.tolist() == one_by_one.tolist()


@pytest.mark.parametrize("mean", [0.2, 5, 11.9, 12, 60, 3000, 1e7])
def test_poisson_draws(mean):
    edges = np.unique(stats.poisson.ppf(np.linspace(0.001, 0.999, 40), mean))
    observed = np.bincount(np.searchsorted(edges, poissons(np.zeros(1, STREAM), float(mean))))
    assert stats.chisquare(observed, DRAWS * np.diff([0, *stats.poisson.cdf(edges, mean), 1])).pvalue > 1e-3


@pytest.mark.parametrize("stay", [*STAYS[:-1], {"distribution": "gamma", "mean": 3, "sd": 0.01}], ids=str)
def test_stays_follow_scipys_laws(stay):
    scenario = vc.load_scenario("study2", {"volunteers.stay": stay})
    shape, scale = shape_and_scale(scenario.volunteers.stay)
    law = {"gamma": stats.gamma, "lognormal": stats.lognorm}.get(stay["distribution"], stats.weibull_min)(
        shape, scale=scale
    )
    hours, world = law.isf([0.999, 0.7, 0.5, 0.3, 1e-3, 1e-12]), pack(scenario)
    drawn, surviving = stays(np.zeros(1, STREAM), world.constants, world.observed, hours)
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-3
    assert surviving == pytest.approx(law.sf(hours), rel=1e-8)
