"""The numbers in the docstrings of the sparse route and of pruning."""

import numpy as np
import pytest

import opsvc
from opsvc.engine.coordinates.products import Products
from opsvc.engine.reducing.pruning.search import Selection
from opsvc.engine.srdm.links import count_links
from opsvc.engine.srdm.sparse_route import SparseRoute
from opsvc.operators.terms import Terms
from tests import dense


def test_the_example_of_the_sparse_route():
    coordinates = (np.array([[1, 0], [0, 1], [0.6, 0.8]]), np.eye(2), np.eye(2))
    f, x, y, z = (0, 2), (0, 1), (1, 1), (2, 1)
    terms = Terms.from_lists([[f, y], [y], [x], [x, y, z]])
    route = SparseRoute(Products(coordinates, (np.array([1.0, 0]),) * 3, np.array([5.0, -1, 1, 3]), terms))
    fibres = route.fibres
    entries = {tuple(row[row > 0]): 5 * value for row, value in zip(fibres.tensor.symbols, fibres.tensor.values)}
    assert entries == pytest.approx({(): 0, (1,): 1, (2,): 2, (1, 2): 4, (1, 2, 3): 3})
    assert route.norm**2 == pytest.approx(30)

    for mode, vectors, outside, single in (
        (0, [[0, 1], [0, 3], [2, 4]], 0, [[4, 8], [8, 26]]),
        (2, [[4, 3]], 5, [[21, 12], [12, 9]]),
    ):
        np.testing.assert_allclose(sorted((5 * fibres.vectors[mode] @ fibres.directions[mode]).tolist()), vectors)
        assert 25 * fibres.squares_outside[mode] == pytest.approx(outside)
        spectrum = route.spectra[mode]
        np.testing.assert_allclose(30 * spectrum.vectors.T * spectrum.values @ spectrum.vectors, single)

    assert count_links(route)[0, 2] == 1
    nspos = np.kron(route.spectra[2].vectors, route.spectra[0].vectors)
    wanted = [[4, 8, 0, 6], [8, 17, 0, 12], [0, 0, 0, 0], [6, 12, 0, 9]]
    np.testing.assert_allclose(30 * nspos.T @ route.pair(2, 0).reshape(4, 4) @ nspos, wanted, atol=1e-13)


def test_the_example_of_pruning():
    a, b, c = np.array([[1.0, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    q = np.array([1.0, -1])
    sop = dense.built([4, 2], [(3, {0: a, 1: q}), (2, {0: 0.8 * a + 0.6 * b, 1: q}), (1.5, {0: c, 1: q})])
    result = opsvc.prune(sop, max_terms=2)
    np.testing.assert_allclose(result.to_dense(), np.diag(np.kron(4.6 * a + 1.5 * c, q)), atol=1e-8)
    assert result.error.measured * opsvc.smi(sop).rms == pytest.approx(1.2)

    selection = Selection(np.array([[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]), np.array([4.6, 4.4, 1.5]), np.arange(3))
    selection.fill_to(3)
    np.testing.assert_allclose(selection._worth()[0], [3.24, 1.44, 2.25])
