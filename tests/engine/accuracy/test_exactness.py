"""Walls, markers and large constants take nothing from an exact result."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opsvc
from opsvc.base.notes import WAVENUMBERS
from opsvc.formats.documents.encoding import encode
from opsvc.operators.matrices import dense as full
from tests import dense
from tests.support import SHARED, load_case, matrix, need, op_text, read, shared, warned

BASIS = "sin 7 -3 3"


def table(values):
    return "".join(f"{value!r}\n" for value in np.ravel(values, order="F").tolist())


def walled(seed, height, constant):
    """Three modes with a table on one, a surface on two, and a wall times a kinetic energy.

    Gives the text, its side files, its terms as dense matrices, and the points that are off the walls.
    """
    random = np.random.default_rng(seed)
    kinetic, x, _ = matrix("KE", BASIS)
    one, curve, surface = (
        np.eye(7),
        0.004 * x**2 - 0.001,
        0.003 * random.random((7, 7)) + 0.002 * np.add.outer(x**2, x**2),
    )
    barrier = np.full(7, 0.01)
    kind = seed % 4
    if kind in (0, 3):
        curve[:2] = height, height**0.9
    if kind in (1, 3):
        surface[tuple(random.integers(7, size=2))] = height
    if kind == 2:
        barrier[-1] = height
    terms = [
        0.01 * np.kron(kinetic, np.eye(49)),
        0.02 * np.kron(np.kron(one, kinetic), one),
        np.kron(np.kron(np.diag(barrier), one), kinetic),
        np.kron(np.diag(curve), np.eye(49)),
        np.kron(one, np.diag(surface.ravel())),
        3e-4 * np.kron(np.kron(np.diag(x), one), np.diag(x)),
        constant * np.eye(343),
    ]
    rows = f"0.01 |1 KE\n0.02 |2 KE\n1 |1 b |3 KE\n1 |1 v\n1 |2&3 s\n3d-4 |1 q |3 q\n{constant!r} |1 1"
    labels = "b = read1d{b.dat ascii}\nv = read1d{v.dat ascii}\ns = readsrf{s.dat ascii}"
    files = {"b.dat": table(barrier), "v.dat": table(curve), "s.dat": table(surface)}
    return op_text(rows, "x y z", labels=labels), files, terms, sum(terms[:-1]).diagonal() < 1


def assert_each_element(found, terms, tolerance=1e-14):
    assert (abs(found - sum(terms)) <= tolerance * sum(map(abs, terms))).all()


def low_levels(whole, points):
    return np.linalg.eigvalsh(whole[np.ix_(points, points)])[:5] * WAVENUMBERS


@pytest.mark.slow
@settings(max_examples=24)
@given(
    seed=st.integers(0, 10**6),
    height=st.sampled_from([1e3, 1e6, 1e9, 1e12, 1e16, 1e20, 1e30]),
    constant=st.sampled_from([0.0, -76.4, 1e4, -1e4]),
)
def test_terms_keep_each_element_and_mpos_the_low_levels(tmp_path_factory, seed, height, constant):
    folder = tmp_path_factory.mktemp("walled")
    text, files, terms, inside = walled(seed, height, constant)
    sop = read(text, files=files, basis={"*": BASIS})
    assert_each_element(sop.to_dense(), terms)
    assert_each_element(dense.from_document(json.loads(encode(sop))), terms)
    opsvc.save(sop, folder / "copy.op")
    assert_each_element(opsvc.load(folder / "copy.op", inp=folder / "copy.basis.inp").to_dense(), terms)

    mpo = opsvc.to_mpo(sop)
    assert mpo.error.level_error * WAVENUMBERS < 0.001
    for operators in mpo.operators:
        rows = np.array([full(one).ravel() for one in operators])
        np.testing.assert_allclose(rows.conj() @ rows.T / 7, np.eye(len(rows)), atol=1e-13)
    opsvc.save(mpo, folder / "h.npz")
    opsvc.save(mpo, folder / "back.op")
    again = opsvc.load(folder / "h.npz")
    for whole in (
        dense.from_document(json.loads(encode(mpo))),
        again.to_dense(),
        opsvc.to_mpo(again).to_dense(),
        opsvc.to_mpo(sop, weight=0.3).to_dense(),
        opsvc.to_mpo(sop, traceless=True).to_dense(),
        opsvc.load(folder / "back.op", inp=folder / "back.basis.inp").to_dense(),
    ):
        np.testing.assert_allclose(low_levels(whole, inside), low_levels(sum(terms), inside), atol=0.001, rtol=0)


@pytest.mark.parametrize("seed", range(4))
def test_a_cut_that_erases_the_well_says_so(seed):
    text, files, terms, inside = walled(seed, 1e20, 0.0)
    sop = read(text, files=files, basis={"*": BASIS})
    for cut in (opsvc.compress(sop, eps=0), opsvc.to_mpo(sop, max_bond=50), opsvc.compress(sop, weight=0.3)):
        moved = abs(low_levels(cut.to_dense(), inside) - low_levels(sum(terms), inside))[0]
        assert cut.error.level_error * WAVENUMBERS >= moved / 2 > 1
        assert warned(cut, "may move the lowest level", "walls")
    assert warned(opsvc.smi(sop), "takes over the norm")


def test_a_wall_times_a_derivative_keeps_the_rows_beside_it():
    kinetic, x, _ = matrix("KE", "sin 30 0 3")
    wall = np.exp(-20 * (x - 2))
    text = op_text("1 |1 w*KE*w\n0.01 |1 KE\n0.01 |2 KE\n0.01 |1 q |2 q", "x y", labels="w = exp[-20,2]")
    sop = read(text, basis={"x": "sin 30 0 3"}, points=3)
    mpo = opsvc.to_mpo(sop)
    assert warned(mpo, "term by term")
    first = np.kron(wall[:, None] * kinetic * wall, np.eye(3))
    assert (abs(mpo.to_dense() - sop.to_dense()) <= 1e-11 * (abs(first) + 1)).all()


def test_a_term_that_is_tiny_in_the_norm_but_deep_in_the_well_stays():
    """A projector on one state of 30 modes has an rms of 1e-15, and lowers the ground state by all its weight."""
    modes = [opsvc.Mode(f"m{k}", 10) for k in range(30)]
    ladder = [(0.01, {mode.name: np.arange(10)}) for mode in modes]
    sop = opsvc.SOP.from_products(modes, [*ladder, (-1e-3, {mode.name: np.eye(10)[0] for mode in modes})])
    corner = np.linalg.multi_dot([core[:, 0, 0, :] for core in opsvc.to_mpo(sop).to_cores()])
    assert corner.item() == pytest.approx(-1e-3, abs=1e-15)


def test_a_separable_surface_is_one_term_and_a_pole_is_judged_where_it_is():
    values = np.outer(np.geomspace(1e-20, 1e20, 7), np.arange(1.0, 8))
    options = {"files": {"s.dat": table(values)}, "basis": {"*": BASIS}}
    sop = read(op_text("1 |1&2 s^-1", "x y", labels="s = readsrf{s.dat ascii}"), **options)
    assert len(sop.terms) == 1
    np.testing.assert_allclose(sop.to_dense().diagonal(), 1 / values.ravel(), rtol=1e-14)


def test_an_absorber_is_not_hidden_by_a_wall():
    text = op_text("1 |1 KE\n1 |1 w\n1 |1 cap", labels="w = exp[-20,0]\ncap = CAP[2,0.001,2]")
    sop = read(text, basis={"x": BASIS})
    assert opsvc.inspect(sop).hermitian is False
    assert opsvc.to_mpo(sop).to_dense()[-1, -1].imag == pytest.approx(-0.001, rel=1e-12)
    assert warned(opsvc.inspect(opsvc.to_mpo(sop)), "Hermitian only to")


@pytest.mark.parametrize("path", shared("models/[ce]*.expected.json") + shared("corpus/[hk]*/expected.json"))
def test_ordinary_operators_keep_minimal_bonds_without_a_warning(path):
    sop = load_case(path)
    mpo = opsvc.to_mpo(sop)
    assert mpo.warnings == sop.warnings
    assert all(values[-1] > 1e-12 for values in mpo.schmidt_values)


@pytest.mark.parametrize(
    ("case", "levels"),
    [
        ("table-zeroed", [-84.959, -61.244, -42.240]),
        ("surface-marker", [3755.688, 7374.205, 7374.205]),
        ("wall", [3755.434, 7373.420, 7373.465]),
    ],
)
def test_the_reference_cases(case, levels, tmp_path):
    need((SHARED / "cases").exists(), "the reference data in ../shared")
    sop = opsvc.load(SHARED / f"cases/{case}/h.op", inp=SHARED / f"cases/{case}/h.inp")
    opsvc.save(sop, tmp_path / "h.npz")
    opsvc.save(sop, tmp_path / "h.op")
    for copy in (opsvc.load(tmp_path / "h.npz"), opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp")):
        whole = copy.to_dense()
        np.testing.assert_allclose(low_levels(whole, whole.diagonal() < 1e3)[:3], levels, atol=0.001, rtol=0)
