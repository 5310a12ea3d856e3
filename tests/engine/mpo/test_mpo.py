import json

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import opsvc
from opsvc.base.notes import Notes
from opsvc.engine.reducing.driver import to_sop
from opsvc.formats.documents.encoding import encode
from tests import dense
from tests.support import SAMPLES, close, op_text, read


@given(case=dense.cases())
def test_the_mpo_is_exact_with_the_schmidt_ranks_as_bonds(case):
    sop, matrix, sizes = case
    mpo = opsvc.to_mpo(sop)
    close(dense.from_document(json.loads(encode(mpo))), matrix, 1e-11)
    close(mpo.to_dense(), matrix, 1e-11)
    for bond, values in enumerate(mpo.schmidt_values):
        wanted = np.sqrt(dense.spectrum(dense.tensor(matrix, sizes), *range(bond + 1)))
        assert mpo.bonds[bond] == len(values) == np.count_nonzero(wanted > 1e-12)
        np.testing.assert_allclose(values, wanted[: len(values)], atol=1e-12)
    assert np.iscomplexobj(matrix) or not any(map(np.iscomplexobj, mpo.to_cores()))
    close(to_sop(mpo, Notes()).to_dense(), matrix, 1e-11)


@pytest.mark.usefixtures("rough_level_error")
@given(
    case=dense.cases(hermitian=True),
    eps=st.sampled_from([None, 1e-6, 1e-3, 0.1]),
    bond=st.sampled_from([None, 1, 2, 3]),
)
def test_a_cut_reports_its_error_and_stays_hermitian(case, eps, bond):
    sop, matrix, _ = case
    mpo = opsvc.to_mpo(sop, eps=eps, max_bond=bond)
    cut = mpo.to_dense()
    error = np.linalg.norm(cut - matrix) / np.linalg.norm(matrix)
    assert error == pytest.approx(mpo.error.measured, abs=1e-11)
    assert error <= mpo.error.bound + 1e-11
    assert max(mpo.bonds, default=1) <= bond if bond else error**2 <= (eps or 1e-22)
    close(cut, cut.conj().T, 1e-11)
    assert opsvc.inspect(mpo).hermitian
    assert [len(values) for values in mpo.schmidt_values] == list(mpo.bonds)


def test_eps_is_spent_and_not_overspent():
    sop = opsvc.load(SAMPLES / "pyrazine24.op")
    mpo = opsvc.to_mpo(sop, eps=1e-5)
    assert 0.5e-5 < mpo.error.measured**2 <= 1e-5
    assert sum(mpo.bonds) < sum(opsvc.to_mpo(sop).bonds)


def test_equal_schmidt_values_are_not_parted():
    sop = read(op_text("5 |1 S1&1 |2 S1&1\n1 |1 Z1&2 |2 Z2&1\n1 |1 Z2&1 |2 Z1&2", "a b"))
    assert opsvc.to_mpo(sop, max_bond=2).bonds == (1,)
    assert opsvc.to_mpo(sop, eps=0.05).bonds == (3,)


@given(case=dense.cases(), data=st.data())
def test_canonical_forms_and_schmidt_operators(case, data):
    sop, matrix, sizes = case
    assume(len(sizes) > 1)
    mpo, bond = opsvc.to_mpo(sop), data.draw(st.integers(0, len(sizes) - 2))
    moved = mpo.canonical(bond + 1)
    close(moved.to_dense(), matrix, 1e-11)
    left, values, right = mpo.schmidt(bond)
    for core in (*left, *moved.cores[: bond + 1]):
        close(np.einsum("aib,aic->bc", core.conj(), core), np.eye(core.shape[2]))
    for core in (*right, *moved.cores[bond + 2 :]):
        close(np.einsum("aib,cib->ac", core.conj(), core), np.eye(len(core)))
    close(opsvc.MPO(mpo.modes, mpo.operators, (*left[:-1], left[-1] * values, *right)).to_dense(), matrix, 1e-11)


def test_cores_of_another_code_in_any_gauge():
    random = np.random.default_rng(2)
    cores = [
        random.normal(size=shape) + 1j * random.normal(size=shape)
        for shape in ((1, 2, 2, 3), (3, 3, 3, 4), (4, 2, 2, 2), (2, 2, 2, 1))
    ]
    matrix = np.einsum("aijb,bklc,cmnd,dope->ikmojlnp", *cores).reshape(24, 24)
    gauge = np.array([1e-30, 1, 1e30])
    cores[0], cores[1] = cores[0] * gauge, cores[1] / gauge[:, None, None, None]
    mpo = opsvc.MPO.from_cores(cores)
    close(mpo.to_dense(), matrix)
    np.testing.assert_allclose(opsvc.smi(mpo).smi, dense.smi(matrix, [2, 3, 2, 2]), atol=1e-12)
    assert opsvc.inspect(mpo).hermitian is False


def test_a_term_is_kept_if_it_can_move_a_level():
    for small, bond in (("1d-10", 2), ("1d-17", 1)):
        sop = read(op_text(f"1 |1 q |2 q\n{small} |1 dq |2 dq", "x y"), points=3)
        mpo = opsvc.to_mpo(sop)
        assert (mpo.bonds, mpo.warnings) == ((bond,), sop.warnings)


@pytest.mark.parametrize("rows", ["1 |1 p |2 p\n1 |2 q", "1 |1 plus |2 minus\n1 |1 minus |2 plus"])
def test_a_real_operator_of_complex_factors_has_real_cores(rows):
    sop = read(op_text(rows, "x y", labels="plus = Exp[1,0]\nminus = Exp[-1,0]"), points=4)
    mpo = opsvc.to_mpo(sop)
    assert not any(map(np.iscomplexobj, mpo.to_cores()))
    close(mpo.to_dense(), sop.to_dense())


@pytest.mark.usefixtures("rough_level_error")
@given(case=dense.cases())
def test_a_natural_sop_converts_with_its_shift(case):
    sop, matrix, _ = case
    assume(
        np.linalg.norm(matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))) > 1e-2 * np.linalg.norm(matrix)
    )
    natural = opsvc.compress(sop, eps=0.01, traceless=True)
    close(opsvc.to_mpo(natural).to_dense(), dense.from_document(json.loads(encode(natural))), 1e-11)
