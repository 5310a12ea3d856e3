import json

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import opsvc
from opsvc.base.notes import Notes
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.reducing.driver import compress
from opsvc.formats.documents.encoding import encode
from tests import dense
from tests.support import SAMPLES, close, op_text, read, warned

X, Y, Z = np.array([[0, 1.0], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.array([1.0, -1])


@pytest.mark.slow
@pytest.mark.parametrize("route", ["sparse", "gram", "mpo", "again"])
@pytest.mark.usefixtures("rough_level_error")
@given(
    case=dense.cases(),
    eps=st.sampled_from([0, 1e-8, 1e-3, 0.05, 0.5]),
    rank=st.sampled_from([None, 1, 2]),
    traceless=st.booleans(),
)
def test_the_document_alone_is_as_far_from_the_operator_as_it_says(route, case, eps, rank, traceless):
    operator, matrix, sizes = case
    one = np.eye(len(matrix))
    assume(np.linalg.norm(matrix - np.trace(matrix) / len(matrix) * one) > 1e-2 * np.linalg.norm(matrix))
    if route == "again":
        operator = opsvc.compress(operator, eps=0.02, traceless=True)
        matrix = operator.to_dense()
    operator = opsvc.to_mpo(operator) if route == "mpo" else operator
    document = json.loads(
        encode(
            compress(operator, eps, rank, Norm(traceless), Notes(), route if route in ("sparse", "gram") else "auto")
        )
    )
    mean = np.trace(matrix) / len(matrix)
    bare = matrix - traceless * mean * one
    error = np.linalg.norm(dense.from_document(document) - matrix) / np.linalg.norm(bare)
    assert error == pytest.approx(document["error"]["measured"], abs=1e-7)
    assert error <= document["error"]["bound"] + 1e-7
    assert rank or document["error"]["bound"] ** 2 <= max(eps * max(sizes) ** 2, 1e-14)
    assert document["rms"] == pytest.approx(np.linalg.norm(bare) / len(matrix) ** 0.5, rel=1e-10)
    assert document["identity_share"] == pytest.approx(
        abs(mean) ** 2 * len(matrix) / np.linalg.norm(matrix) ** 2, abs=1e-10
    )
    for k, mode in enumerate(document["modes"]):
        values = dense.spectrum(dense.tensor(bare, sizes), k)
        np.testing.assert_allclose(dense.padded(mode["eigenvalues"], 9), dense.padded(values, 9), atol=1e-10)
        nspos = np.array([dense.square(dense.array(n)).ravel() for n in mode.get("nspos") or mode["operators"]])
        np.testing.assert_allclose(nspos.conj() @ nspos.T / sizes[k], np.eye(len(nspos)), atol=1e-12)
        if eps:
            assert len(nspos) == min(max(1, np.count_nonzero(values > eps / len(sizes))), rank or 99)


@pytest.mark.usefixtures("rough_level_error")
@given(case=dense.cases(hermitian=True), rank=st.integers(1, 3))
def test_a_hermitian_operator_stays_hermitian(case, rank):
    natural = opsvc.compress(case[0], max_rank=rank)
    close(natural.to_dense(), natural.to_dense().conj().T, 1e-11)
    assert opsvc.inspect(natural).hermitian


def test_equal_eigenvalues_are_not_parted():
    sop = dense.built([2, 2], [(2, {0: Z, 1: Z}), (1, {0: X, 1: X}), (1, {0: Y, 1: Y})])
    assert opsvc.compress(sop, max_rank=2).ranks == (1, 1)
    with pytest.raises(opsvc.InputError, match="least possible there is 2"):
        opsvc.compress(dense.built([2, 2], [(1, {0: X, 1: X}), (1, {0: Y, 1: Y})]), max_rank=1)


@pytest.mark.usefixtures("rough_level_error")
@given(case=dense.cases())
def test_the_core_tensor_holds_the_operator(case):
    sop, matrix, sizes = case
    natural = opsvc.compress(sop, eps=0)
    values = natural.core_tensor()
    for nspos in natural.nspos:
        values = np.tensordot(values, np.array([dense.square(one).ravel() for one in nspos]), (0, 0))
    close(values, dense.tensor(matrix, sizes), 1e-11)


def test_large_dense_arrays_are_refused():
    natural = opsvc.compress(opsvc.load(SAMPLES / "pyrazine24.op"))
    for make in (natural.core_tensor, natural.to_dense):
        with pytest.raises(opsvc.LimitError):
            make()


@pytest.mark.usefixtures("rough_level_error")
@given(case=dense.cases(), seed=st.integers(0, 9))
def test_nspos_do_not_depend_on_the_order_or_the_phase_of_the_terms(case, seed):
    sop = case[0]
    order = np.random.default_rng(seed).permutation(len(sop.terms))
    other = opsvc.SOP(sop.modes, sop.factors, -1j * sop.coefficients[order], sop.terms.take(order))
    for first, second in zip(opsvc.compress(sop, eps=1e-4).nspos, opsvc.compress(other, eps=1e-4).nspos):
        close([dense.square(one) for one in first], [dense.square(one) for one in second], 1e-7)


def test_a_large_constant_is_warned_of():
    assert not warned(opsvc.compress(read(op_text("-76.4 |1 1\n0.01 |1 q |2 q", "x y"))), "--traceless")  # uncut
    sop = read(op_text("-76.4 |1 1\n1d-4 |1 q |2 q", "x y"))
    assert warned(opsvc.compress(sop), "--traceless")
    assert not warned(opsvc.compress(sop, traceless=True), "--traceless")
    assert not warned(opsvc.compress(opsvc.load(SAMPLES / "pyrazine24.op")), "--traceless")


def test_a_grid_of_6561_points_keeps_its_diagonals_diagonal():
    sop = read(op_text("1 |1 q^2\n1 |1 q |2 S1&2\n1 |1 cos |2 S1&1", "x el"), basis={"x": "FFT 6561 -9 9"})
    assert {nspo.shape for nspo in opsvc.compress(sop).nspos[0]} == {(6561,)}
