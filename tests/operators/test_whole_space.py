"""`to_sparse` and `to_linear_operator` against `to_dense`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc

FORMS = [lambda sop: sop, opsvc.to_mpo, lambda sop: opsvc.compress(sop, eps=0, traceless=True)]


@pytest.mark.filterwarnings("ignore::opsvc.OpsvcWarning")
@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.permutations([1, 2, 3, 18]), st.integers(0, 1000), st.sampled_from([0, 1j]))
def test_both_equal_the_dense_matrix(form, sizes, seed, imaginary):
    random = np.random.default_rng(seed)

    def factor(size):
        full = random.normal(size=(size, size)) + imaginary * random.normal(size=(size, size))
        return [full, full.diagonal(), full * np.eye(size, k=min(1, size - 1))][random.integers(3)]

    modes = [opsvc.Mode(f"m{k}", size) for k, size in enumerate(sizes)]
    products = [(random.normal(), {m.name: factor(m.size) for m in modes if random.random() < 0.6}) for _ in range(6)]
    operator = form(opsvc.SOP.from_products(modes, [*products, (2 + imaginary, {})]))
    matrix, action = operator.to_dense(), operator.to_linear_operator()
    vectors = random.normal(size=(len(matrix), 3, 2)) @ [1, 1j]
    assert np.abs(operator.to_sparse().toarray() - matrix).max() < 1e-11
    assert np.abs(action.matmat(vectors) - matrix @ vectors).max() < 1e-10
    assert np.abs(action.matvec(vectors[:, 0].real) - matrix @ vectors[:, 0].real).max() < 1e-10
    assert np.abs(action.rmatvec(vectors[:, 1]) - matrix.conj().T @ vectors[:, 1]).max() < 1e-10


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["to_sparse", "to_linear_operator"])
def test_a_huge_space_is_refused(form, method):
    operator = form(opsvc.SOP.from_products([opsvc.Mode(f"m{k}", 2) for k in range(40)], [(1, {"m0": [0, 1]})]))
    with pytest.raises(opsvc.LimitError, match="states in the whole space"):
        getattr(operator, method)()


def test_a_matrix_that_is_too_full_is_refused_but_can_be_applied():
    full = np.ones((200, 200))
    operator = opsvc.SOP.from_products([opsvc.Mode("x", 200), opsvc.Mode("y", 200)], [(1, {"x": full, "y": full})])
    with pytest.raises(opsvc.LimitError, match="elements in a sparse matrix"):
        operator.to_sparse()
    assert (operator.to_linear_operator() @ np.ones(40_000) == 40_000).all()
