"""The approximate inverses decide only how soon a solve ends, so its answers cannot show a fault in them."""

import numpy as np
import pytest
from helpers import small

import volconv_gym as vc
from volconv_gym._linalg import Tiled, _linear
from volconv_gym._linalg._incomplete import factorize
from volconv_gym._linalg._sweeps import Sweeps
from volconv_gym.exact import ScenarioChain


def test_a_sweep_inverts_the_product_of_the_factors_whose_rows_exceed_the_matrixs_as_stated():
    chain = ScenarioChain(small(2))
    matrix = chain.matrix(chain.fits, 0.1)
    factors, dense = factorize(matrix, 0.0), matrix.to_sparse().toarray()
    inverse = factors.inverse_pivots.astype(float)
    pivots = np.diag(1 / inverse)
    product = (pivots + np.tril(dense, -1)) * inverse @ (pivots + np.triu(dense, 1))
    assert factors.excess.max() > 0.01
    assert factors.excess == pytest.approx((product - dense).sum(axis=1), abs=1e-6 * dense.max())

    values = np.random.default_rng(0).normal(size=chain.size)
    in_place = product @ values
    sweeps = Sweeps(Tiled(matrix, chain.lattice.levels), factors.inverse_pivots)
    assert sweeps(in_place, in_place) == pytest.approx(values, abs=1e-5)


@pytest.fixture
def sweeps(monkeypatch):
    """A list that grows with each use of a preconditioner."""
    bicgstab, sweeps = _linear.bicgstab, []

    def counting(apply, precondition, *others):
        return bicgstab(apply, lambda *vectors: sweeps.append(1) or precondition(*vectors), *others)

    monkeypatch.setattr(_linear, "bicgstab", counting)
    return sweeps


@pytest.mark.slow
def test_coarse_grids_halve_the_sweeps_of_a_solve_with_long_queues(monkeypatch, sweeps):
    caps = {"tasks.quick.max_queue": 150, "tasks.slow.max_queue": 60, "volunteers.max_on_site": 20}
    scenario = vc.load_scenario("study1", caps)
    cost, with_grids = vc.baselines.solve(scenario).cost, len(sweeps)
    sweeps.clear()
    monkeypatch.setattr(_linear, "SHORTEST_AXIS", np.inf)
    assert vc.baselines.solve(scenario).cost == pytest.approx(cost, rel=1e-7)
    assert 0 < with_grids < len(sweeps) / 2


@pytest.mark.slow
def test_a_queue_ten_times_as_long_takes_hardly_more_sweeps(sweeps):
    counts = []
    for cap in (100, 1_000):
        sweeps.clear()
        vc.baselines.solve(vc.load_scenario("study1", {"tasks.slow.max_queue": cap}))
        counts.append(len(sweeps))
    assert counts[1] < 1.3 * counts[0]
