"""Each basis on an analytic spectrum."""

import numpy as np
import pytest
from scipy.special import mathieu_a, mathieu_b

from tests.support import close, matrix, op_text, read, refusal, warned


def levels(rows, basis, count, **more):
    values = np.linalg.eigvals(read(op_text(rows, **more), basis={"x": basis}).to_dense())
    assert abs(values.imag).max() < 1e-9
    return np.sort(values.real)[:count]


@pytest.mark.parametrize(
    "basis",
    [
        "HO 30 0 1 1",
        "ho 50 0.3 0.7 2",
        "HO 50 xi-xf -9 9",
        "sin 80 -9 9",
        "sin 80 -9 9 long",
        "cos 80 -9 9",
        "cos 80 -9 9 long",
        "FFT 64 -9 9",
        "fft 63 -9 9 periodic",
        "exp 61 -9 9 s-periodic",
        "exp 60 -9 9 linear",
    ],
)
def test_oscillator(basis):
    close(levels("1 | KE\n0.5 | q^2", basis, 6), np.arange(6) + 0.5, 1e-10)


@pytest.mark.parametrize("size", [1, 2, 7, 600])
def test_ho_has_the_exact_levels_at_any_size(size):
    close(
        levels("1 | KE\n3 | well^2", f"HO {size} 1 2 1.5", size, parameters="mass_x = 1.5", labels="well = q[1]"),
        2 * np.arange(size) + 1,
    )


def test_rho_has_the_odd_levels_and_its_dilation():
    close(levels("1 | KE\n2 | well^2", "rHO 12 0.5 2 1", 12, labels="well = q[0.5]"), 2 * (2 * np.arange(12) + 1.5))
    dilation, x, _ = matrix("qdq", "rHO 30 0 1 1")
    state = np.linalg.eigh(matrix("KE", "rHO 30 0 1 1")[0] + np.diag(x**2 / 2))[1][:, 0]
    close(dilation @ state, (1.5 - x**2) * state, 1e-10)  # (x∂ + ½) on x·exp(−x²/2)


@pytest.mark.parametrize(
    ("basis", "length", "first"),
    [
        ("sin 9 0 3 long", 3, 1),
        ("sin 9 1 9", 10, 1),
        ("sin 9 2pi/3", 2 * np.pi / 3, 1),
        ("cos 9 0 3 long", 3, 0),
        ("cos 9 1 9", 9, 0),
    ],
)
def test_box(basis, length, first):
    close(levels("-1 | dq^2", basis, 9), (np.pi * np.arange(first, first + 9) / length) ** 2)


@pytest.mark.parametrize("basis", ["exp 31 2pi", "FFT 32 s-2pi", "exp 31 c-2pi"])
def test_pendulum_has_mathieu_levels(basis):
    close(levels("-4 | dq^2\n6 | cos", basis, 3), [mathieu_a(0, 3), mathieu_b(2, 3), mathieu_a(2, 3)], 1e-10)


@pytest.mark.parametrize(
    ("basis", "first", "step"),
    [
        ("Leg 8 0 all", 0, 1),
        ("Leg 8 2 all", 2, 1),
        ("Leg 8 1 even", 2, 2),
        ("Leg 8 1 odd", 1, 2),
        ("leg 8 0 even", 0, 2),
    ],
)
def test_rotor(basis, first, step):
    ell = first + step * np.arange(8)
    close(levels("1 | j^2", basis, 8), ell * (ell + 1))


@pytest.mark.parametrize("m", [0, 2])
def test_even_and_odd_legendre_bases_share_the_levels_of_the_full_one(m):
    rows = "1 | j^2\n5 | cos^2"
    parts = np.sort([*levels(rows, f"Leg 20 {m} even", 3), *levels(rows, f"Leg 20 {m} odd", 3)])
    close(parts, levels(rows, f"Leg 40 {m} all", 6), 1e-11)


@pytest.mark.parametrize(
    ("basis", "cell", "image"),
    [
        ("Leg 12 0 all", "dth1", lambda t: np.cos(t) ** 3 - 2 * np.sin(t) ** 2 * np.cos(t)),
        ("Leg 12 0 even", "dth2", lambda t: np.cos(t) ** 4 - 2.5 * np.sin(t) ** 2 * np.cos(t) ** 2),
    ],
)
def test_legendre_derivatives_on_cos_squared(basis, cell, image):
    derivative, theta, _ = matrix(cell, basis)
    root = abs(np.linalg.eigh(matrix("j^2", basis)[0])[1][:, 0])
    close(derivative @ (root * np.cos(theta) ** 2), root * image(theta), 1e-11)


def test_restricted_legendre_grid():
    _, grid, warnings = matrix("j^2", "Leg/R 60 0 all 1.4 2.7")
    assert (len(grid), round(grid[0], 3), round(grid[-1], 3)) == (27, 2.739, 1.389)
    assert "not confirmed" in warnings[0]
    # A stiff bend at π/2 has the levels ω(n + ½) − 1/2, with corrections in 1/ω.
    found = levels("1 | j^2\n40000 | bend^2", "Leg/R 200 0 all 1.0 2.1", 3, labels="bend = q[PI/2]")
    close(found, 400 * (np.arange(3) + 0.5) - 0.5, 1e-5)


def test_k_holds_an_angular_momentum():
    close(levels("1 | Jx", "K -2 2", 5, parameters="jtot = 2"), np.arange(-2, 3))
    close(matrix("jz^2", "K -4 4 2")[0], np.diag([16, 4, 0, 4, 16]))


def test_spin_and_el():
    close(levels("3 | dq^2\n4*I | dq\n12 | q", "sin 2 -0.5 0.5 spin", 2), [-6.5, 6.5])
    close(levels("1 | S1&2\n1 | S2&3", "el 3", 3) + 1, [1 - 2**0.5, 1, 1 + 2**0.5])


@pytest.mark.parametrize(
    ("basis", "function", "slope"),
    [
        ("sin 20 0 PI long sdq", lambda x: np.sin(2 * x), lambda x: 2 * np.cos(2 * x)),
        ("cos 20 0 PI long", lambda x: np.cos(2 * x), lambda x: -2 * np.sin(2 * x)),
    ],
)
def test_sdq_of_a_box(basis, function, slope):
    found, x, warnings = matrix("sdq", basis)
    close(found @ function(x), np.sin(x) * slope(x) + np.cos(x) * function(x) / 2, 1e-12)
    assert any("sdq" in text for text in warnings)


@pytest.mark.parametrize(
    ("basis", "words"),
    [
        ("HO 5", "centre is missing"),
        ("HO 5 0 -1", "positive"),
        ("HO 2.5 0 1", "whole number"),
        ("HO 5 0 1 1 1", "not expected"),
        ("HO 5 0 0,5", "decimal comma"),
        ("sin 5 2 1", "above its start"),
        ("sin 3 -1 1 spin", "more than 2"),
        ("rHO 1 xi-xf 1 2", "at least 2"),
        ("Leg 5 0", "'even'"),
        ("Leg/R 9 0 all 5 6", "no point"),
        ("HQ 5 0 1", "type 'HQ'"),
        ("KLeg 9 all", "followed by a line of type K"),
        ("sphFBR 9 nosym", "no grid"),
        ("Lagu1 9 0 1", "not known"),
        ("HO 5 0 1,furlong", "unit"),
        ("HO 5 0 w", "'w' is not defined"),
        ("HO 5 1d300 1", "not distinct"),
    ],
)
def test_faulty_lines_are_refused_where_they_stand(basis, words):
    error = refusal(op_text("1 | q"), f"\nPBASIS-SECTION\nx {basis}\nend-pbasis-section")
    assert words in str(error)
    assert (error.file, error.line) == ("h.inp", 3)


def test_the_first_derivative_on_an_even_exp_grid_is_refused():
    assert "odd number" in str(refusal(op_text("1 | dq"), basis={"x": "exp 32 -1 1"}))
    assert warned(read(op_text("1 | q*dq"), basis={"x": "FFT 33 -1 1"}), "MCTDH refuses products")
