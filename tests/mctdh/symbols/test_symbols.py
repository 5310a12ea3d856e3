"""Each symbol against its formula."""

import math

import numpy as np
import pytest
from numpy import arccos, arcsin, arctan, cos, cosh, exp, pi, sin, sinh, sqrt, tan, tanh

from opsvc.mctdh.symbols import catalogue
from opsvc.mctdh.symbols.angular import ANGULAR
from tests.support import close, matrix, op_text, read, refusal, warned

BOX = "sin 9 0.05 0.85"
X = np.linspace(0.05, 0.85, 9)
ALPHA = 0.7 * sqrt(3 / 4)
FUNCTIONS = {
    "1": 1 + 0 * X,
    "I": 1j + 0 * X,
    "q": X,
    "q^-2.5": X**-2.5,
    "qs^3": (1 - X**2) ** 1.5,
    "sin^2": sin(X) ** 2,
    "cos^-1": 1 / cos(X),
    "tan": tan(X),
    "sinh": sinh(X),
    "cosh^2": cosh(X) ** 2,
    "asin": arcsin(X),
    "acos^2": arccos(X) ** 2,
    "atan": arctan(X),
    "exp^-3": exp(-3 * X),
    "texp^2": exp(2 * arccos(X)),
    "gauss^2": exp(-2 * X**2),
    "tgauss^3": exp(-3 * arccos(X) ** 2),
    "ngauss": exp(-(X**2) / 2) / sqrt(2 * pi),
    "legth:2": 1.5 * cos(X) ** 2 - 0.5,
    "leg:3": 2.5 * X**3 - 1.5 * X,
    "asleg:2_1": -3 * X * sqrt(1 - X**2),
    "aslegth:2_2": 3 * sin(X) ** 2,
    "NN": np.arange(9),
    "q[0.3]^3": (X - 0.3) ** 3,
    "qs[2]": sqrt(2 - X**2),
    "qs[0.1]^2": 0.1 - X**2,
    "sin[2,0.3]": sin(2 * (X - 0.3)),
    "cos[2 0.3]": cos(2 * (X - 0.3)),
    "tan[2, 0.3]": tan(2 * (X - 0.3)),
    "sinh[2,0.3]": sinh(2 * (X - 0.3)),
    "cosh[2 -0.3]": cosh(2 * (X + 0.3)),
    "tanh[2,0.5-0.2]": tanh(2 * (X - 0.3)),
    "exp[2,0.3]": exp(2 * (X - 0.3)),
    "Exp[9,0.3]^0.5": exp(4.5j * (X - 0.3)),
    "exp1[-2,0.3]^2": (1 - exp(-2 * (X - 0.3))) ** 2,
    "texp[2,0.3]": exp(2 * (arccos(X) - 0.3)),
    "cos1[2,0.3]": cos(2 * X) - cos(0.6),
    "expcos[2,0.3]": exp(2 * cos(X)) - exp(2 * cos(0.3)),
    "expcos1[2,0.3]": exp(2 * (cos(X) - 0.3)),
    "asin[2,1,0.3]": arcsin(2 * X - 1) - 0.3,
    "acos[2,1,0.3]": arccos(2 * X - 1) - 0.3,
    "atan[2,1,0.3]": arctan(2 * X - 1) - 0.3,
    "qtanh[0.9,2,3]": tanh(2 * (arccos(X) - 0.9) ** 3),
    "motanh[2,0.3,4,3]": tanh(4 * (1 - exp(-2 * (X - 0.3))) ** 3),
    "coschirp[2,5,0.4]": cos(X * (5 - 3 * exp(-((X / 0.4) ** 2)))),
    "gauss[2,0.3]": exp(-2 * (X - 0.3) ** 2),
    "tgauss[2,0.3]": exp(-2 * (arccos(X) - 0.3) ** 2),
    "ngauss[2,0.3]": exp(-((X - 0.3) ** 2) / 8) / sqrt(8 * pi),
    "morse1[2,3,0.3,5]": 2 * (exp(-3 * (X - 0.3)) - 1) ** 2 + 5,
    "morse[2,0.7,0.3,0.6,3]": 2 * (exp(-ALPHA * (X - 0.3)) - 1) ** 2 - 2 * (exp(-ALPHA * 0.3) - 1) ** 2,
    "switch1[2,0.3]": (1 - tanh(2 * (X - 0.3))) / 2,
    "switch2[2,0.3]": (1 + tanh(2 * (X - 0.3))) / 2,
    "step[0.3]": 1.0 * (X > 0.3),
    "rstep[0.3]": 1.0 * (X < 0.3),
    "charfun[0.15,0.35]": np.array([0, 1, 1, 1, 0, 0, 0, 0, 0]),
    "regcoul[0.3,2]": 1 / sqrt((X - 0.3) ** 2 + 2),
    "cspot[3,1,9,2]": np.minimum(10 / (4 * X**2), 9),
    "CAP[0.3,2,3]": -2j * np.maximum(X - 0.3, 0) ** 3,
    "CAP[0.3,2,3,-1]": -2j * np.maximum(0.3 - X, 0) ** 3,
}


def box(size):
    """D1 and D2 of a sine grid in steps of 0.1, from the basis functions."""
    j, length = np.arange(1, size + 1), 0.1 * (size + 1)
    u = sqrt(2 / (size + 1)) * sin(np.outer(j, j) * pi / (size + 1))
    f = np.array([[4 * a * b / (length * (a * a - b * b)) if (a - b) % 2 else 0 for b in j] for a in j])
    return u @ f @ u, -u @ np.diag((j * pi / length) ** 2) @ u


D1, D2 = box(9)
WIDE1, WIDE2 = box(18)
LOWER, FLIP = np.diag(sqrt(np.arange(1, 9)), 1), np.eye(9)[::-1]
B = D1 / sqrt(12) + np.diag(sqrt(3) * X + 0.4)
L = (np.diag(3.5 * 0.7 - 2.8 * exp(-0.7 * (X - 0.3))) + D1) / sqrt(12)
G = sqrt(0.1) * (2 * pi * 0.04) ** -0.25 * exp(-((X - 0.3) ** 2) / 0.16)
SYMMETRISED = {
    "qdq": X,
    "sdq": sin(X),
    "sdq2": sin(X) ** 2,
    "cdq": cos(X),
    "cdq2": cos(X) ** 2,
    "csdq": sin(X) * cos(X),
    "udq": sqrt(1 - X**2),
    "uqdq": X * sqrt(1 - X**2),
    "udq2": 1 - X**2,
}
MATRICES = {
    "dq": D1,
    "dq^2": D2,
    "p": -1j * D1,
    "KE": -D2 / 2,
    "Z2&5": np.outer(np.eye(9)[1], np.eye(9)[4]),
    "S2&2": np.diag(np.eye(9)[1]),
    "AA": LOWER,
    "AD": LOWER.T,
    "AP": LOWER + LOWER.T,
    "AM": LOWER - LOWER.T,
    "Rf": FLIP,
    "Rfm": -FLIP,
    "dqR": D1 @ FLIP,
    "dq2R": D2 @ FLIP,
    "hKEh": -WIDE2[9:, 9:] / 2,
    "hFRh": -WIDE2[9:, 8::-1] / 2,
    "hdqh": WIDE1[9:, 9:],
    "hdqRh": WIDE1[9:, 8::-1],
    "low[2,3,0.4]": B,
    "rai[2,3,0.4]": B.T,
    "num[2,3,0.4]": B.T @ B,
    "lwmorse[2,3,4,0.7,0.3]": L,
    "ramorse[2,3,4,0.7,0.3]": L.T,
    "shift[2]": np.eye(9, k=-2),
    "shift[-3]": np.eye(9, k=3),
    "pgauss[0.2,0.3]": np.outer(G, G),
    **{name: (np.diag(f) @ D1 + D1 @ np.diag(f)) / 2 for name, f in SYMMETRISED.items()},
}
K = np.arange(-2.0, 3)
DOWN = np.diag(sqrt(12 - K[1:] * (K[1:] - 1)), 1)
ON_K = {
    "c_p": np.diag(sqrt(12 - K * (K + 1))),
    "c_m": np.diag(sqrt(12 - K * (K - 1))),
    "jz": np.diag(K),
    "Jz": np.diag(K),
    "Jp": DOWN,
    "Jm": DOWN.T,
    "Jx": (DOWN + DOWN.T) / 2,
    "Jy": (DOWN - DOWN.T) / 2,
}
T, P = np.meshgrid(np.linspace(0.2, 2.7, 6), np.linspace(0.1, 4.1, 5), indexing="ij")
Y = -sqrt(15 / (8 * pi)) * sin(T) * cos(T) * exp(1j * P)
OF_TWO = {
    "coshcosth[2]": cosh(2 * cos(T)),
    "sinhcosth[2]": sinh(2 * cos(T)),
    "cossinthcosphi[2]": cos(2 * sin(T) * cos(P)),
    "cossinthsinphi[2]": cos(2 * sin(T) * sin(P)),
    "sinsinthcosphi[2]": sin(2 * sin(T) * cos(P)),
    "sinsinthsinphi[2]": sin(2 * sin(T) * sin(P)),
    "reY[2,1]": Y.real,
    "imY[2,1]": Y.imag,
    "reY[2,-1]": -Y.real,
    "imY[2,-1]": Y.imag,
    "gauss1d{width=0.7}": exp(-((T - P) ** 2) / 0.98) / (sqrt(2 * pi) * 0.7),
    "gauss1d{width=0.7 periodic}": exp(-(np.angle(exp(1j * (T - P))) ** 2) / 0.98) / (sqrt(2 * pi) * 0.7),
    "coulomb1d{a=2 b=3 c=0.5 d=PI}": 1 / sqrt((2 * T - 3 * P + 0.5) ** 2 + pi),
}
TWO = {"t": "sin 6 0.2 2.7", "p": "sin 5 0.1 4.1"}
ELSEWHERE = "j dth1 dth2 flux p%k gauss2d cpp cmm read1d external1d readsrf"


def test_every_symbol_has_a_case():
    named = {
        catalogue.find(text.split("[")[0].split("{")[0].split("^")[0])[0].name
        for text in (*FUNCTIONS, *MATRICES, *ON_K, *OF_TWO)
    }
    named |= {symbol.name for symbol in ANGULAR}  # in test_angular.py
    assert named | set(ELSEWHERE.split()) == {symbol.name for symbol in catalogue.SYMBOLS}


@pytest.mark.parametrize("text", FUNCTIONS)
def test_function(text):
    close(matrix("f", BOX, labels=f"f = {text}")[0], np.diag(FUNCTIONS[text]), 1e-14)


@pytest.mark.parametrize("text", MATRICES)
def test_matrix(text):
    close(matrix("f", BOX, labels=f"f = {text}")[0], MATRICES[text], 1e-13)


@pytest.mark.parametrize("text", ON_K)
def test_on_k(text):
    close(matrix(text, "K -2 2", parameters="jtot = 3")[0], ON_K[text])


@pytest.mark.parametrize("text", OF_TWO)
def test_function_of_two_modes(text):
    close(
        read(op_text("1 |1&2 V", "t p", labels=f"V = {text}"), basis=TWO).to_dense(),
        np.diag(OF_TWO[text].ravel()),
        1e-14,
    )


def test_functions_of_three_and_four_modes():
    a, b, c, d = np.meshgrid(*[np.arange(-1.0, 2)] * 4, indexing="ij")
    cases = {
        "|1&2&3&4 f": ("gauss2d{width=2}", exp(-((a - c) ** 2 + (b - d) ** 2) / 8) / (8 * pi)),
        "|1&2&4 f": ("cpp{jtot=4,dim=3}", sqrt(20 - (a + b + d) * (a + b + d + 1))),
        "| 1 |& f | q": ("cmm{jtot=4,dim=2}", sqrt(20 - (b + c) * (b + c - 1)) * d),
    }
    for cells, (label, values) in cases.items():
        close(
            read(op_text(f"1 {cells}", "a b c d", labels=f"f = {label}"), basis={"*": "K -1 1"}).to_dense(),
            np.diag(values.ravel()),
            1e-14,
        )


@pytest.mark.parametrize(
    ("cell", "value"), [("dq", 2j), ("dq^3", -8j), ("dq^4", 16), ("p^2", 4), ("p^3", 8), ("p%3", 1), ("p%2", 0)]
)
def test_on_a_plane_wave(cell, value):
    found, x, _ = matrix(cell, "FFT 9 2pi")
    np.testing.assert_allclose(found @ exp(2j * x), value * exp(2j * x), atol=1e-12)


@pytest.mark.parametrize("basis", ["HO 60 0 1 1", "HO 900 0 9 1", "rHO 90 0 2 1", "exp 81 -9 9"])
def test_the_gaussian_projector_is_a_projector(basis):
    found, _, warnings = matrix("f", basis, labels="f = pgauss[0.5,3.5]")
    close(found @ found, found, 1e-8)
    assert not any("norm" in text for text in warnings)


def test_external1d_is_exact_for_a_parabola():
    data = "# x y\n\n" + "".join(f"{x:.2f} {3 * x * x - x:.10e}\n" for x in np.arange(-0.1, 1.0, 0.07))
    found, _, warnings = matrix("f", BOX, labels="f = external1d{v.dat}", files={"v.dat": data})
    close(found, np.diag(3 * X**2 - X), 1e-10)
    assert "differ slightly" in warnings[0]


def test_sparse_matrices_multiply_in_order():
    lower = np.diag(sqrt(np.arange(1, 20)), 1)
    close(
        matrix("NN*AA*q*AD*AD", "sin 20 0 19")[0], np.diag(range(20)) @ lower @ np.diag(range(20)) @ lower.T @ lower.T
    )


@pytest.mark.parametrize(
    ("cell", "labels", "basis"),
    [
        ("q^-2", None, "HO 21 0 1 1"),
        ("f^-1", "f = q[0.3]", "sin 11 0.1 1.1"),
        ("f^-0.5", "f = q[2.136]", "HO 1 2.136 3 1"),
        ("tan", None, "Leg 5 0 all"),
        ("cos^-2", None, "exp 12 2pi"),
        ("sin^-1", None, "exp 3 -PI 1"),
        ("qs^-1", None, "sin 4 -1 0.5"),
        ("f", "f = regcoul[0.3,0]", "sin 11 0.1 1.1"),
        ("q^0.5", None, "HO 4 0 1 1"),
        ("acos", None, "HO 9 0 1 1"),
        ("exp^900", None, "HO 9 0 1 1"),
        ("udq", None, "HO 9 0 1 1"),
        ("f^-1", "f = cos1[1,0]", "exp 5 2pi"),
    ],
)
def test_poles_and_complex_roots_are_errors(cell, labels, basis):
    error = refusal(op_text(f"1 | {cell}", labels=labels), basis={"x": basis})
    assert (error.line, "not finite" in str(error), "mode 'x'" in str(error), "--basis" in str(error)) == (
        3,
        True,
        True,
        True,
    )


def test_a_point_near_a_pole_is_not_on_it():
    close(matrix("f^-1", "sin 3 0 2", labels="f = q[1.0000001]")[0][1, 1], -1e7, 1e-8)
    close(matrix("q^0.5", "sin 4 0 3")[0], np.diag(sqrt(range(4))))


@pytest.mark.parametrize(
    ("definition", "basis", "words"),
    [
        ("cpd{dir}", BOX, "npotminmax"),
        ("my1d[1,2]", BOX, "compiles"),
        ("v:NO", BOX, "compiled"),
        ("h3lsth", BOX, "compiled into MCTDH"),
        ("ACAP[1,2,3]", BOX, "not a fixed"),
        ("j_p", BOX, "angular group"),
        ("ngauss^2", BOX, "prefactor"),
        ("step[0.25]", BOX, "edge"),
        ("read1d{v.dat}", BOX, "binary"),
        ("read1d{v.dat ascii}", BOX, "2 values"),
        ("read1d{w.dat ascii}", BOX, "not there"),
        ("flux[1,1]", BOX, "FFT"),
        ("dq^3", BOX, "FFT"),
        ("p^2", BOX, "FFT"),
        ("KE^2", BOX, "only local"),
        ("j^2", BOX, "has no j^2"),
        ("dq", "Leg 4 0 all", "has no dq"),
        ("dq", "rHO 4 0 1", "has no dq"),
        ("dq", "sin 4 0 1 sdq", "has no dq"),
        ("KE", "el 2", "has no"),
        ("S3&1", "el 2", "outside"),
        ("Z0&1", "el 2", "outside"),
        ("cos[1,2,3]", BOX, "takes 2"),
        ("tanh", BOX, "tanh[a,x0]"),
        ("c_p", "K 0 1", "jtot"),
        ("low[1,1,0]", "FFT 5 0 1", "needs a basis"),
        ("hKEh", "sin 4 1 2", "half a step"),
    ],
)
def test_what_is_not_known_is_refused_with_the_definition(definition, basis, words):
    error = refusal(op_text("1 | f", labels=f"f = {definition}"), basis={"x": basis}, files={"v.dat": "1\n2\n"})
    assert error.line == 3
    assert words in str(error)
    assert f"f = {definition}" in str(error)


@pytest.mark.parametrize(
    ("cell", "labels", "words", "values"),
    [
        ("f", "f = cos[2]", "taken as 0", cos(2 * X)),
        ("f^2", "f = q[0.3]^3", "multiplied", (X - 0.3) ** 6),
        ("leg:1", None, "not in MCTDH's tables", X),
        ("S2&2", None, "not electronic", np.eye(9)[1]),
    ],
)
def test_a_likely_reading_comes_with_a_warning(cell, labels, words, values):
    sop = read(op_text(f"1 | {cell}", labels=labels), basis={"x": BOX})
    assert warned(sop, words)
    close(sop.to_dense(), np.diag(values))


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1.0+2.0*3.0", 7),
        ("a/b*a", 4 / 3),
        ("0.5/a/a", 0.125),
        ("-a^2", -4),
        ("a/b^2", 2 / 9),
        ("a^-0.5", 2**-0.5),
        ("a - b + 1.d-1", -0.9),
        ("2d-1-a", -1.8),
        ("1qd*.5", 2),
        ("PI", pi),
        ("EXP[ -a*b ]", exp(-6)),
        ("LOG[a]", math.log(2)),
        ("LOG10[1d3]", 3),
        ("INT[-2.7]", -2),
        ("ATAN2[a,b]", math.atan2(2, 3)),
        ("MAX[a -b]", 2),
        ("MIN[a-b, 0]", -1),
        ("ABS[-b]", 3),
        ("SIN[a], mH", sin(2) / 1000),
        ("16.1538, AMU", 29446.575980723850),
        ("127.4 , DEG", 2.223549467041),
        ("-0.13545,ev", -4.977696125154e-3),
        ("1,cm-1", 1 / 219474.63137),
        ("2, kcal/mol", 2 / 627.503),
        ("500, nmwl", 2e4 / 219474.63137),
        ("1, Angst", 1 / 0.52917720859),
        ("1, invev", 27.21138386),
    ],
)
def test_arithmetic_and_units(expression, value):
    sop = read(op_text("c | q", parameters=f"a = 2.0  b = 3.0\n1qd = 4\nc = {expression}"))
    assert sop.coefficients[0] == pytest.approx(value, rel=2e-10 if "inv" in expression else 1e-12)
