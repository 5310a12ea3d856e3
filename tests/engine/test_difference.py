"""The difference of two operators, against dense matrices."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.engine import difference as module
from opsvc.engine.difference import difference
from opsvc.engine.ordering import reordered

SIZES = (2, 3, 2, 3)
MODES = [opsvc.Mode(name, size) for name, size in zip("abcd", SIZES)]


def random_products(random, count):
    return [
        (
            complex(*random.normal(size=2)),
            {mode.name: random.normal(size=(mode.size, mode.size)) for mode in MODES if random.random() < 0.5},
        )
        for _ in range(count)
    ]


def squares_by_mode_set(matrix):
    """Splits the matrix, mode by mode, into its partial trace and the rest."""
    squares = {}
    for acts in itertools.product((False, True), repeat=len(SIZES)):
        part = matrix.reshape(SIZES * 2)
        for k, size in enumerate(SIZES):
            axes = (k, k + len(SIZES))
            traced = np.moveaxis(np.multiply.outer(np.eye(size) / size, np.trace(part, 0, *axes)), (0, 1), axes)
            part = part - traced if acts[k] else traced
        squares[tuple(np.flatnonzero(acts))] = np.linalg.norm(part) ** 2 / len(matrix)
    return squares


@pytest.mark.parametrize("route", ["tensor", "chain", "mpo"])
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6))
def test_the_parts_are_those_of_the_dense_difference(route, seed, monkeypatch):
    random = np.random.default_rng(seed)
    common = random_products(random, 4)
    first, second = (opsvc.SOP.from_products(MODES, common + random_products(random, 2)) for _ in range(2))
    monkeypatch.setattr(module, "_AFFORDABLE_SECONDS", 3 if route == "tensor" else 0)
    found = difference(first, opsvc.to_mpo(second) if route == "mpo" else second)
    change = second.to_dense() - first.to_dense()
    assert found.distance == pytest.approx(np.linalg.norm(change) / np.linalg.norm(first.to_dense()), rel=1e-10)
    assert found.constant == pytest.approx(np.trace(change) / len(change), abs=1e-11)
    squares = squares_by_mode_set(change)
    del squares[()]
    wanted = sorted((square / sum(squares.values()) for square in squares.values()), reverse=True)[:10]
    assert [share for _, share in found.mode_sets] == pytest.approx([share for share in wanted if share >= 1e-4])
    assert all(share == pytest.approx(squares[modes] / sum(squares.values())) for modes, share in found.mode_sets)


def test_the_same_operator_in_other_terms_differs_by_rounding_alone():
    sop = opsvc.SOP.from_products(MODES, random_products(np.random.default_rng(1), 8))
    for other in (sop, opsvc.to_mpo(sop), opsvc.compress(sop, eps=0, traceless=True)):
        found = difference(sop, other)
        assert found.distance < 1e-13
        assert found.mode_sets == []


def test_reordering_transposes_the_matrix():
    sop, order = opsvc.SOP.from_products(MODES, random_products(np.random.default_rng(2), 8)), [2, 0, 3, 1]
    wanted = sop.to_dense().reshape(SIZES * 2).transpose(*order, *(k + 4 for k in order)).reshape(36, 36)
    np.testing.assert_allclose(reordered(sop, order).to_dense(), wanted, atol=1e-14)
