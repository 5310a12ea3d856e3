"""The triangular form against dense matrices: its blocks, its bonds, and what a cut leaves alone."""

import json
from functools import reduce

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.engine.reducing import driver
from opsvc.formats.documents.encoding import encode
from opsvc.operators.matrices import dense as full
from opsvc.operators.results import ErrorFigures
from tests import dense
from tests.engine.accuracy.test_exactness import BASIS, low_levels, walled
from tests.support import SAMPLES, SHARED, close, invoke, need, read, warned

X, Z, RAISE = np.array([[0.0, 1], [1, 0]]), np.array([1.0, -1]), np.array([[0.0, 1], [0, 0]])


def triangular(operator, **options):
    return opsvc.to_mpo(operator, form="triangular", **options)


def assert_form(cores):
    for core in cores[:-1]:
        assert core.shape[3] >= 2 and (core[0, :, :, 0] == np.eye(core.shape[1])).all() and not core[1:, :, :, 0].any()
    for core in cores[1:]:
        assert (core[-1, :, :, -1] == np.eye(core.shape[1])).all() and not core[-1, :, :, :-1].any()


def assert_form_is_stored(mpo, folder):
    assert_form(mpo.to_cores())
    opsvc.save(mpo, folder / "h.json")
    opsvc.save(opsvc.load(folder / "h.json"), folder / "h.npz")
    with np.load(folder / "h.npz") as stored:
        assert_form([stored[f"core_{k}"] for k in range(len(mpo.modes))])


def assert_orthonormal(mpo):
    for mode, operators in zip(mpo.modes, mpo.operators):
        rows = np.array([full(one).ravel() for one in operators])
        np.testing.assert_allclose(rows.conj() @ rows.T / mode.size, np.eye(len(rows)), atol=1e-13)


def one_mode_parts(matrix, sizes):
    """The averages over all modes but one."""
    shapes = [(int(np.prod(sizes[:k])), size, int(np.prod(sizes[k + 1 :]))) for k, size in enumerate(sizes)]
    return [np.einsum("aibajb->ij", matrix.reshape(shape * 2)) * shape[1] / len(matrix) for shape in shapes]


@settings(max_examples=12)
@given(case=dense.cases(), kind=st.sampled_from(["sop", "natural", "mpo", "natural mpo"]), traceless=st.booleans())
def test_the_exact_form_is_the_operator(tmp_path_factory, case, kind, traceless):
    source, matrix, _ = case
    assume(np.linalg.norm(matrix - matrix[0, 0] * np.eye(len(matrix))) > 1e-6)
    if "mpo" in kind:
        source = opsvc.to_mpo(source)
    if "natural" in kind:
        source = opsvc.compress(source, eps=0.05, traceless=traceless)
        matrix = dense.from_document(json.loads(encode(source)))
    mpo = triangular(source, traceless=traceless)
    close(dense.from_document(json.loads(encode(mpo))), matrix, 1e-11)
    assert_form_is_stored(mpo, tmp_path_factory.mktemp("exact"))
    assert_orthonormal(mpo)
    assert all(bond <= least + 2 for bond, least in zip(mpo.bonds, opsvc.to_mpo(source).bonds))
    assert tuple(map(len, mpo.schmidt_values)) == mpo.bonds


@settings(max_examples=15)
@given(
    case=dense.cases(hermitian=True),
    cut=st.sampled_from([{"max_bond": 3}, {"max_bond": 4}, {"max_bond": 2}, {"eps": 0.03}, {"eps": 1e-4}]),
    traceless=st.booleans(),
)
def test_a_cut_takes_only_couplings_and_knows_its_error(case, cut, traceless):
    sop, matrix, sizes = case
    size = np.linalg.norm(matrix - traceless * np.trace(matrix) / len(matrix) * np.eye(len(matrix)))
    assume(size > 1e-6)
    mpo = triangular(sop, traceless=traceless, **cut)
    found = mpo.to_dense()
    assert_form(mpo.to_cores())
    close(found.conj().T, found, 1e-9)
    assert max(abs(part).max() for part in one_mode_parts(found - matrix, sizes)) <= 1e-13 * np.linalg.norm(matrix)
    assert mpo.error.measured == pytest.approx(np.linalg.norm(found - matrix) / size, abs=1e-10)
    assert mpo.error.measured**2 <= cut.get("eps", 1) and max(mpo.bonds, default=1) <= cut.get("max_bond", 99)


def test_equal_couplings_go_together_and_uncoupled_modes_need_two_channels():
    hopping = [(1.0, {0: RAISE, 1: RAISE.T}), (1.0, {0: RAISE.T, 1: RAISE})]
    own = [(0.3, {0: X}), (0.7, {2: Z}), (2.0, {})]
    sop = dense.built([2] * 3, hopping + own)
    assert triangular(sop).bonds == (4, 2)
    cut = triangular(sop, max_bond=3)
    assert cut.bonds == triangular(dense.built([2] * 3, own)).bonds == (2, 2) and warned(cut, "may move the lowest")
    close(cut.to_dense(), dense.whole([2] * 3, own))


def test_a_real_operator_of_complex_terms_has_real_cores():
    wave = np.exp(1j * np.arange(3))
    terms = [(1.0, {0: wave, 1: wave}), (1.0, {0: wave.conj(), 1: wave.conj()}), (1j, {0: wave}), (-1j, {0: 1 / wave})]
    mpo = triangular(dense.built([3, 3], terms))
    assert all(core.dtype == float for core in mpo.to_cores())
    close(mpo.to_dense(), dense.whole([3, 3], terms))


def test_a_mode_with_many_factors_keeps_its_identity():
    random = np.random.default_rng(0)
    terms = [(1.0, {0: random.normal(size=(9, 9))}) for _ in range(70)] + [(1.0, {0: np.arange(9.0), 1: X})]
    mpo = triangular(dense.built([9, 2], terms))
    assert_form(mpo.to_cores())
    assert_orthonormal(mpo)
    close(mpo.to_dense(), dense.whole([9, 2], terms))


@pytest.mark.filterwarnings("ignore::opsvc.OpsvcWarning")
def test_weights_keep_the_form_and_the_level_error_covers_the_cut(tmp_path):
    sop = opsvc.load(SAMPLES / "pyrazine4.op", points=4)
    matrix = sop.to_dense()
    for source in (sop, opsvc.compress(sop, eps=1e-4)):
        exact = triangular(source, weight=0.3, traceless=True)
        assert_form_is_stored(exact, tmp_path)
        close(exact.to_dense(), source.to_dense())
    cut = triangular(sop, weight=0.3, max_bond=5)
    assert_form_is_stored(cut, tmp_path)
    shift = abs(np.linalg.eigvalsh(cut.to_dense())[0] - np.linalg.eigvalsh(matrix)[0])
    assert max(cut.bonds) == 5 and 0 < shift <= cut.error.level_error


@pytest.mark.parametrize(
    ("seed", "height", "constant"), [(0, 1e20, 0.0), (1, 1e12, -76.4), (2, 1e30, 0.0), (3, 1e6, 1e4)]
)
def test_walls_move_no_low_level(tmp_path, seed, height, constant):
    text, files, terms, inside = walled(seed, height, constant)
    sop = read(text, files=files, basis={"*": BASIS})
    for source in (sop, opsvc.to_mpo(sop), triangular(sop)):
        mpo = triangular(source)
        assert warned(mpo, "term by term") and mpo.error.level_error * WAVENUMBERS < 0.001
        assert_form_is_stored(mpo, tmp_path)
        assert_orthonormal(mpo)
        found = low_levels(mpo.to_dense(), inside)
        np.testing.assert_allclose(found, low_levels(sum(terms), inside), atol=0.001, rtol=0)
    assert mpo.bonds == source.bonds


@pytest.mark.parametrize("size", [15, 29, 1001])
def test_the_identity_beside_a_wall_is_exact_at_any_size(size):
    wall = np.r_[1e20, np.linspace(0, 1, size - 1)]
    assert_form(triangular(dense.built([size, 2], [(1.0, {0: wall}), (1.0, {1: X})])).to_cores())


@pytest.mark.parametrize("weight", [1.0, 0.3])
def test_a_cut_bath_keeps_its_tunnelling_element(weight, monkeypatch):
    monkeypatch.setattr(driver, "_error_of", lambda *_: ErrorFigures())  # on 1,000 modes, nearly all of the time
    path = SHARED / "cases/bath1000/h.op"
    need(path.exists(), "the reference data in ../shared")
    mpo = triangular(opsvc.load(path, points=5), max_bond=2, weight=weight)
    cores = mpo.to_cores()
    assert_form(cores)
    blocks = [core[:, 0, int(mode.kind == "electronic")] for mode, core in zip(mpo.modes, cores)]
    assert reduce(np.matmul, blocks).item() == pytest.approx(0.002, rel=1e-15, abs=0)


def test_the_command_names_the_form_and_writes_a_small_file(tmp_path):
    arguments = ["convert", str(SAMPLES / "pyrazine4.op"), "--form", "triangular", "-o"]
    assert "MPO in the triangular form" in invoke(*arguments, tmp_path / "h.npz").stdout
    with np.load(tmp_path / "h.npz") as stored:
        assert (tmp_path / "h.npz").stat().st_size < sum(stored[name].nbytes for name in stored) / 5
    assert "--form is for MPOs" in invoke(*arguments, tmp_path / "h.op").stderr
    with pytest.raises(opsvc.InputError, match="no room for the two identity channels"):
        triangular(dense.built([2, 2], [(1.0, {0: X, 1: Z})]), max_bond=1)
