"""Even FFT grids, grids from a file or from their ends, and bases without a grid."""

import numpy as np
import pytest

import opsvc
from opsvc.base.text.files import Bundle, Text
from opsvc.formats import table
from opsvc.formats.format import Input
from tests.support import close, matrix, op_text, read, refusal, section, warned


@pytest.mark.parametrize("size", [2, 6, 16])
def test_odd_derivatives_on_an_even_fft_grid(size):
    basis = f"FFT {size} 0 3 periodic"
    found, x, warnings = matrix("dq", basis)
    k = 2 * np.pi / 3 * np.arange(-size // 2, size // 2)
    waves = np.exp(1j * np.outer(x, k))
    close(found @ waves, 1j * k * waves)
    close(found @ found, matrix("dq^2", basis)[0])
    close(matrix("p^3", basis)[0] @ waves, k**3 * waves)
    assert (found == -found.conj().T).all()
    assert "n = N/2" in warnings[0] and not matrix("KE", basis)[2]
    flux = (k[:, None] + k) / 6 * np.exp(-0.7j * (k[:, None] - k))
    close(matrix("f", basis, labels="f = flux[0.7,0]")[0], waves @ flux @ waves.conj().T / size)


def test_an_operator_with_that_derivative_is_written(tmp_path):
    sop = read(op_text("1 | p | q\n1 | KE\n1 | q | p", "x y"), basis={"*": "FFT 6 -1 2"})
    for result in (sop, opsvc.to_mpo(sop)):
        opsvc.save(result, tmp_path / "h.op")
        close(opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp").to_dense(), sop.to_dense(), 1e-11)


@pytest.mark.parametrize("kind", ["GWP", "gwp", "classical"])
def test_a_basis_without_a_grid_gives_way_to_the_assumed_one(kind):
    op, inp = op_text("1 | KE\n0.5 | q^2"), section("PBASIS", f"x {kind}")
    sop = read(op, inp, points=7)
    close(np.linalg.eigvalsh(sop.to_dense()), np.arange(7) + 0.5)
    assert len(sop.warnings) == 1 and warned(sop, kind, "'HO 7 0 1 1' is assumed for x")
    assert not read(op, inp, basis={"x": "HO 9 0 1"}).warnings


def test_a_radial_oscillator_between_two_points():
    points = np.polynomial.hermite.hermgauss(13)[0][7:] / 2 + 1
    found, grid, warnings = matrix("KE", f"rHO 6 xi-xf {points[0]:.17f} {points[-1]:.17f}")
    close(grid, points)
    close(np.linalg.eigvalsh(found + np.diag(8 * (grid - 1) ** 2)), 4 * (2 * np.arange(6) + 1.5))
    assert not warnings and "twice" in matrix("qdq", "rHO 6 0 1")[2][0]


def test_the_points_of_a_spin_warn_without_the_keyword():
    assert "Add 'spin'" in matrix("dq^2", "sin 2 -0.5 0.5")[2][0]
    assert not matrix("dq", "sin 2 -0.5 0.5 spin")[2]


@pytest.mark.parametrize(("unit", "scale"), [("", 1), (" Angst", 0.52917720859), (",Angst", 0.52917720859)])
def test_an_external_grid(unit, scale, tmp_path):
    op, inp, files = op_text("1 | q^2"), section("PBASIS", f"x External 3 Grid{unit}"), {"Grid": "0.5\n1d0\n\n4\n"}
    wanted = np.diag([0.25, 1, 16]) / scale**2
    sop = read(op, inp, files)
    close(sop.to_dense(), wanted)
    assert not sop.warnings
    assert table.companions(Input(Text("h.op", op), Text("h.inp", inp), Bundle(files))).read("Grid") == files["Grid"]
    opsvc.save(sop, tmp_path / "h.op")
    close(opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp").to_dense(), wanted)
    assert warned(read(op, inp, {"Grid": "1\n2\n3\n4 5 6"}), "from line 4")


@pytest.mark.parametrize(
    ("cell", "points", "words"),
    [
        ("KE", "1\n2\n3", "has no dq^2"),
        ("f", "1\n2\n3", "weights"),
        ("q", "1\n2", "2 distinct"),
        ("q", "1\n2\n1", "2 distinct"),
        ("q", "1 2 3", "not a grid point"),
        ("q", "1\n2\n1d999", "finite"),
    ],
)
def test_what_an_external_grid_does_not_give(cell, points, words):
    op = op_text(f"1 | {cell}", labels="f = pgauss[1,2]")
    assert words in str(refusal(op, files={"g": points}, basis={"x": "external 3 g"}))
