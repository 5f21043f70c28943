"""Each solver against a dense solve, on grids whose moves may change several counts at once."""

import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_model import closed_classes
from plain_solver import long_run_shares
from scipy.linalg import expm

import volconv_gym as vc
from volconv_gym._linalg import Exponential, Lattice, LinearSolver, Stencil, Tiled, Values, _linear, _stencil
from volconv_gym._linalg._banded import Band, Elimination
from volconv_gym._linalg._coarse import _Merging
from volconv_gym._linalg._krylov import bicgstab, workspace


class Case:
    """Random rates for some moves, as a stencil and as a dense generator that is filled state by state."""

    def __init__(self, shape, changes, slow_axes=0, seed=0, gaps=0.0):
        self.rng, self.size = np.random.default_rng(seed), math.prod(shape)
        self.lattice, by_offset = Lattice(shape, np.array(changes), slow_axes), {}
        number = {state: index for index, state in enumerate(product(*map(range, shape)))}
        self.generator = np.zeros((self.size, self.size))
        for change, (state, index) in product(changes, number.items()):
            target = number.get(tuple(np.add(state, change)))
            if target is not None:
                rate = self.rng.uniform(0.1, 3) * (self.rng.random() >= gaps)
                self.generator[index, target] += rate
                by_offset.setdefault(target - index, np.zeros(self.size))[index] += rate
        self.generator -= np.diag(self.generator.sum(axis=1))
        self._offsets, self._rates = sorted(by_offset), [by_offset[offset] for offset in sorted(by_offset)]
        self.band, self.target = Band.narrowest(shape, self.lattice.changes), self.rng.normal(size=self.size)

    def stencil(self, leak=0.0):
        blank = Stencil.blank(np.array(self._offsets), self.size)
        return blank.fill([[(rates, 0.25), (rates, 0.75)] for rates in self._rates], leak)

    def dense(self, leak=0.0):
        return leak * np.eye(self.size) - self.generator


@st.composite
def cases(draw, gaps=0.0):
    """Without gaps in the rates, the steps along each axis connect all states."""
    shape = tuple(draw(st.lists(st.integers(2, 5), min_size=1, max_size=3)))
    steps = [tuple(sign * row) for row in np.eye(len(shape), dtype=int) for sign in (1, -1)]
    any_change = st.tuples(*(st.integers(1 - length, length - 1) for length in shape)).filter(any)
    changes = steps + draw(st.lists(any_change, min_size=1, max_size=3))
    return Case(shape, changes, draw(st.integers(0, len(shape) - 1)), draw(st.integers(0, 99)), gaps)


TANDEM = [(1, 0), (-1, 1), (0, -1)]


@given(cases(gaps=0.3))
def test_a_stencil_its_transpose_and_their_products(case):
    matrix, dense = case.stencil(0.3), case.dense(0.3)
    assert matrix.to_sparse().toarray() == pytest.approx(dense)
    for stencil, expected in ((matrix, dense), (matrix.transposed(), dense.T)):
        found = Tiled(stencil, case.lattice.levels).times(case.target, 2.0, np.empty(case.size))
        assert found == pytest.approx(expected @ case.target + 2)
    residual, _ = Values.of(case.target).residual(matrix, np.ones(case.size), 0.3, 1)
    assert residual == pytest.approx(1 - dense @ (case.target - case.target[1]))


@given(cases(gaps=0.75))
def test_closed_classes(case):
    expected, found = (
        closed_classes(case.generator, 1),
        list(case.stencil().closed_classes(case.stencil().reachable_from(1))),
    )
    assert sorted(tuple(np.flatnonzero(case.stencil().reachable_from(state))) for state in found) == expected


@given(cases(gaps=0.3))
def test_elimination_solves_a_system_and_its_transpose(case):
    factors, dense = Elimination(case.stencil(), case.band, 0.2), case.dense(0.2)
    assert factors.solve(case.target) == pytest.approx(np.linalg.solve(dense, case.target))
    assert factors.solve_transposed(case.target) == pytest.approx(np.linalg.solve(dense.T, case.target))


@given(cases(gaps=0.6))
def test_elimination_finds_the_law_of_each_closed_class(case):
    for states in closed_classes(case.generator, 0):
        is_visited, expected = np.isin(np.arange(case.size), states), np.zeros(case.size)
        expected[is_visited] = long_run_shares(case.generator[np.ix_(states, states)])
        found = LinearSolver(case.lattice, states[0], 1.0).eliminated_shares(case.stencil(), is_visited, 0.0)
        assert found == pytest.approx(expected, rel=1e-9)


def test_elimination_follows_a_move_in_two_counts_when_it_reorders_the_axes():
    case = Case((4, 30), TANDEM)
    assert case.band.axes == (1, 0)
    found = Elimination(case.stencil(), case.band, 0.0).stationary_law(np.ones(case.size, bool))
    assert found == pytest.approx(long_run_shares(case.generator), rel=1e-9)


def test_shares_that_do_not_balance_are_refused(monkeypatch):
    case = Case((4, 5), TANDEM)
    monkeypatch.setattr(Elimination, "stationary_law", lambda *_: np.full(case.size, 1 / case.size))
    with pytest.raises(vc.ConvergenceError, match="do not balance"):
        LinearSolver(case.lattice, 0, 1.0).eliminated_shares(case.stencil(), np.ones(case.size, bool), 0.0)


def assert_iteration_agrees(case, strength):
    solver = LinearSolver(case.lattice, 1, 0.5)
    solver._strength, anchored = strength, case.dense()
    anchored[:, 1] += 0.5
    values = solver.values(case.stencil(), case.target, 1e-11)
    assert values == pytest.approx(np.linalg.solve(anchored, case.target), abs=1e-7)
    shares = next(solver.time_shares(case.stencil(), np.ones(case.size, bool), 0.0))
    assert shares == pytest.approx(long_run_shares(case.generator), abs=1e-9)
    assert solver._strength == strength


@given(cases(), st.sampled_from([_linear._SWEEPS, _linear._LEVELS]))
def test_iteration_with_each_preconditioner(case, strength):
    assert_iteration_agrees(case, strength)


def test_iteration_with_coarse_grids():
    changes = [(1, 0, 0), (-1, 0, 0), *((0, *change) for change in TANDEM), (0, 1, -1), (0, -2, 0), (0, 0, 1)]
    assert_iteration_agrees(Case((2, 41, 10), changes, 1), _linear._SWEEPS)


def test_iteration_with_a_coarse_grid_that_is_eliminated():
    changes = [(1, 0), (-1, 0), (0, 1), (0, 9), (0, -1)]
    assert_iteration_agrees(Case((2, 330), changes, 1), _linear._SWEEPS)


def test_a_coarse_grid_sums_the_matrix_over_its_blocks():
    case = Case((2, 19, 11), [(1, 0, 0), (0, -1, 1), (0, 9, -3), (0, 0, -1)], 1)
    grid = _Merging((2, 19, 11))
    blocks = np.array([grid.sums(state) for state in np.eye(case.size)])
    assert grid.matrix(case.stencil(0.1)).to_sparse().toarray() == pytest.approx(
        blocks.T @ case.dense(0.1) @ blocks
    )


@pytest.mark.parametrize(("slow_axes", "levels"), [(1, 1), (2, 12)])
def test_threads_change_no_digit_even_if_a_move_leaves_its_level(monkeypatch, slow_axes, levels):
    case = Case((3, 4, 9), [(1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -2)], slow_axes)
    assert case.lattice.levels == levels
    monkeypatch.setattr(_stencil, "_STATES_PER_THREAD", 10)
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(_stencil, "spare_threads", lambda threads=threads: threads)
        found.append(LinearSolver(case.lattice, 0, 1.0).values(case.stencil(), case.target, 1e-10).tolist())
    assert found[0] == found[1]


def test_bicgstab_without_a_preconditioner():
    case = Case((5, 6), TANDEM)
    dense, unchanged = case.dense(1.0), lambda vector, out: np.add(vector, 0.0, out=out)
    found = bicgstab(
        lambda vector, out: np.dot(dense, vector, out=out), unchanged, case.target, 1e-11, 99, workspace(30)
    )
    assert found == pytest.approx(np.linalg.solve(dense, case.target), abs=1e-9)


@given(cases(gaps=0.3))
def test_the_exponential_and_its_integral(case):
    final, integral = Exponential(Tiled(case.stencil(0.5), case.lattice.levels)).carry(case.target, 0.7)
    expected = expm(-0.7 * case.dense(0.5)) @ case.target
    assert final == pytest.approx(expected, abs=1e-9)
    assert integral == pytest.approx(np.linalg.solve(case.dense(0.5), case.target - expected), abs=1e-9)
