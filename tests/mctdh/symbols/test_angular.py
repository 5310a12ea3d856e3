"""The symbols of angular groups, against differential operators, commutators and analytic spectra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lpmv

from opsvc.mctdh.symbols.angular import ANGULAR, STEPS
from tests.support import close, op_text, read, section, warned

KLEG = {"th": "KLeg 4 all", "k": "K -2 2"}
PLEG = {"th": "PLeg 4 all", "k": "exp 5 2pi"}
WIGNER = {"be": "Wigner 3 all", "ga": "K -2 2", "al": "K -2 2"}


def operator(rows, bases, **more):
    lines = "\n".join(f"{name} {line}" for name, line in bases.items())
    return read(op_text(rows, " ".join(bases), **more), section("PBASIS", lines))


def full(rows, bases=KLEG, **more):
    return operator(rows, bases, **more).to_dense()


def counted_levels(matrix, below):
    close(matrix, matrix.conj().T)
    levels = np.linalg.eigvalsh(matrix)
    values, counts = np.unique(levels[levels < below].round(9), return_counts=True)
    return dict(zip(values.tolist(), counts.tolist()))


def test_every_symbol_has_steps():
    named = {name.removesuffix("^2") for steps in STEPS.values() for name in steps}
    assert named | {"cjpm"} == {"j", *(symbol.name for symbol in ANGULAR)}


def test_the_matrices_of_three_points():
    bases = {"th": "KLeg 3 all", "k": "K 0 1"}
    sop = operator("3 | j^2", bases)
    assert [mode.basis for mode in sop.modes] == list(bases.values())
    close(sop.modes[0].grid, [2.4568734506, 1.5707963268, 0.6847192030], 1e-10)
    close(sop.to_dense()[1::2, 1::2], [[22, -10, 4], [-10, 16, -10], [4, -10, 22]])
    a, b, c = 1.2247448714, 1.2909944487, 0.4082482905
    close(full("1 | j_p", bases), np.kron([[a, -b, c], [2 * c, 0, -2 * c], [-c, b, -a]], [[0, 0], [1, 0]]), 1e-10)


@pytest.mark.parametrize(("symmetry", "k"), [("all", 0), ("even", 0), ("odd", 0), ("all", 3), ("even", -1)])
def test_one_k_alone_is_leg(symmetry, k):
    kleg = operator("1 | j^2", {"th": f"KLeg 7 {symmetry}", "k": f"K {k} {k}"})
    leg = operator("1 | j^2", {"th": f"Leg 7 {abs(k)} {symmetry}"})
    close(kleg.modes[0].grid, leg.modes[0].grid)
    close(kleg.to_dense(), leg.to_dense())


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(-4, 3), st.integers(0, 3), st.integers(1, 2))
def test_each_k_has_n_levels_from_its_own_j_on(size, low, count, step):
    ks = range(low, low + count * step + 1, step)
    found = full("1 | j^2\n1 | 1", {"th": f"KLeg {size} all", "k": f"K {low} {ks[-1]} {step}"})
    close(np.linalg.eigvalsh(found), sorted(j * (j + 1) + 1 for k in ks for j in range(abs(k), abs(k) + size)))


@pytest.mark.parametrize(("symmetry", "ks"), [("all", (-2, 2)), ("all", (2, 4)), ("even", (-2, 2))])
def test_j_p_is_its_differential_operator(symmetry, ks):
    sop = operator("1 | j_p", {"th": f"KLeg 8 {symmetry}", "k": f"K {ks[0]} {ks[1]}"})
    theta, values, least = sop.modes[0].grid, sop.modes[1].grid, max(ks[0], 0)
    # The lowest function of the least K is a sine's power, which gives the roots of the weights.
    lowest = np.linalg.eigh(full("1 | j^2", {"th": f"Leg 8 {least} {symmetry}"}))[1][:, 0]
    roots = np.abs(lowest) / np.sin(theta) ** least
    for k in range(*ks):
        here, above, below = (lpmv(k, 4, np.cos(theta + step)) for step in (0, 1e-5, -1e-5))
        wanted = (above - below) / 2e-5 - k * here / np.tan(theta)
        close(sop.to_dense() @ np.kron(roots * here, values == k), np.kron(roots * wanted, values == k + 1), 1e-8)


def test_the_products_on_kleg():
    plus, square, k = full("1 | j_p"), full("1 | j^2"), full("1 | 1 | q")
    close(full("1 | j_m"), plus.T)
    close(full("1 | jm^2"), full("1 | jp^2").T)
    close(full("1 | jpjm"), square - k @ k + k)
    close(full("1 | jmjp"), square - k @ k - k)
    levels, states = np.linalg.eigh(square)
    low = states[:, levels < 13]  # j ≤ 3, which every K holds
    close(full("1 | jp^2") @ low, plus @ plus @ low)


@pytest.mark.parametrize(
    ("rows", "bases"),
    [
        ("-2 | 1 | q^2", {"th": "KLeg 8 all", "k": "K -2 2"}),
        ("2 | 1 | dq^2", {"th": "PLeg 8 all", "k": "exp 5 2pi"}),
    ],
)
def test_coriolis_coupling_gives_the_orbital_momentum(rows, bases):
    found = full(f"6 | 1\n1 | j^2\n-1 | jpm\n{rows}", bases, parameters="jtot = 2")
    assert counted_levels(found, 31) == {0: 1, 2: 3, 6: 5, 12: 5, 20: 5, 30: 5}


def test_c_is_zero_beyond_jtot():
    coupled = operator("1 | jpm", KLEG, parameters="jtot = 1")
    written_out = operator("1 | j_p | c_p\n1 | j_m | c_m", KLEG, parameters="jtot = 1")
    close(coupled.to_dense(), written_out.to_dense())
    assert warned(coupled, "square is negative") and warned(written_out, "square is negative")


def test_the_symbols_with_a_sine():
    for name in ("Jp", "Jm"):
        close(full(f"1 | s{name}", parameters="jtot = 2"), full(f"1 | sin | {name}", parameters="jtot = 2"))
        halves = f"0.5 | sin | {name}*q\n0.5 | sin | q*{name}"
        close(full(f"1 | s{name}k", parameters="jtot = 2"), full(halves, parameters="jtot = 2"))


@pytest.mark.parametrize("symbol", STEPS["PLeg"])
def test_pleg_is_kleg_on_plane_waves(symbol):
    waves = np.kron(np.eye(4), np.exp(1j * np.outer(np.arange(5) * 2 * np.pi / 5, np.arange(-2, 3))) / 5**0.5)
    on_k, on_phi = (full(f"1 | {symbol}", bases, parameters="jtot = 2") for bases in (KLEG, PLEG))
    close(on_phi, waves @ on_k @ waves.conj().T)


def test_a_field_along_x_on_pleg_shifts_the_levels_as_one_along_z():
    bases = {"th": "PLeg 9 all", "ph": "exp 11 2pi"}
    along_x, along_z = (np.linalg.eigvalsh(full(f"1 | j^2\n0.5 | {v}", bases))[:4] for v in ("sin | cos", "cos"))
    close(along_x, along_z, 1e-8)


@pytest.mark.parametrize(("suffix", "column", "sign"), [("", 2, -1), ("s", 3, 1)])
def test_the_algebra_on_wigner(suffix, column, sign):
    def symbol(name):
        return full(f"1 | {name}{suffix}", WIGNER, parameters="jtot = 2")

    plus, minus, z = symbol("j_p"), symbol("j_m"), full(f"1 |{column} q", WIGNER)
    levels, states = np.linalg.eigh(full("1 | j^2", WIGNER))
    low = states[:, levels < 7]  # j ≤ 2, which the ranges hold whole
    assert low.shape[1] == 1 + 9 + 25
    close(minus, plus.T)
    close(z @ plus - plus @ z, sign * plus)
    close((plus @ minus - minus @ plus) @ low, 2 * sign * z @ low)
    parts = {"jp": plus, "jm": minus, "jz": z}
    for name in ("jpjm", "jmjp", "jpjz", "jzjp", "jmjz", "jzjm", "jp^2", "jm^2"):
        close(symbol(name) @ low, parts[name[:2]] @ parts.get(name[2:], parts[name[:2]]) @ low)
    raising = (plus if sign > 0 else minus) @ np.sqrt(6 * np.eye(len(z)) - z @ z - z)
    close(symbol("jpm"), raising + raising.T)


@pytest.mark.parametrize("lines", [("K -1 1", "K -1 1"), ("exp 3 2pi", "K -1 1"), ("exp 3 2pi", "exp 3 2pi")])
def test_an_asymmetric_top(lines):
    """With the constants 7, 4 and 2, the levels of j = 1 are their sums in pairs."""
    rows = "4 | j^2\n1.25 | jp^2\n1.25 | jm^2\n0.25 | jpjm\n0.25 | jmjp"
    found = full(rows, {"be": "Wigner 2 all", "ga": lines[0], "al": lines[1]})
    assert counted_levels(found, 12) == {0: 1, 6: 3, 9: 3, 11: 3}


def test_cjpm_couples_the_sum_of_two_rotors():
    bases = {"t1": "KLeg 3 all", "k1": "K -1 1", "t2": "KLeg 2 all", "k2": "K -1 2"}
    more = {"parameters": "jtot = 2", "labels": "cp = cpp{jtot=2,dim=2}\ncm = cmm{jtot=2,dim=2}"}
    k = full("1 |2 q\n1 |4 q", bases).diagonal()
    raising = full("1 |1 j_p\n1 |3 j_p", bases) * np.sqrt(np.maximum(6 - k * (k + 1), 0))
    written_out = "\n".join(f"1 |{column} j_{way} |2&4 c{way}" for column in (1, 3) for way in "pm")
    for rows in ("1 | cjpm", "1 |1&2&3&4 cjpm", written_out):
        close(full(rows, bases, **more), raising + raising.T)
    assert operator("1 | cjpm", bases, **more)._combined_modes == (("t1", "k1", "t2", "k2"),)
    assert operator(written_out, bases, **more)._combined_modes == (("t1", "k1"), ("t2", "k2"))


def test_the_order_in_a_row():
    plus, cosine, sine, k = (full(f"1 | {cells}") for cells in ("j_p", "cos", "sin", "1 | q"))
    close(full("1 | cos*j_p*sin^2"), cosine @ plus @ sine @ sine)
    close(full("2 | I*j_p | q\n3 | j_p | q^2\n1 | j_p"), plus @ (2j * k + 3 * k @ k + np.eye(20)))
    close(full("1 |2 jz |1 up*f", labels="up = j_p\nf = cos[1,0]"), plus @ cosine @ k)
    close(full("1 | twice", labels="twice = jp^2"), full("1 | jp^2"))
    for spanning in ("1 |1&2 j_p", "1 |& j_p"):
        close(full(spanning), plus)
    close(full("1 | j_p | p", PLEG), full("1 | j_p", PLEG) @ full("1 | 1 | p", PLEG))
    close(full("1 | j^2 | cos", PLEG), full("1 | j^2", PLEG) @ full("1 | 1 | cos", PLEG))


def test_two_groups_and_a_radius_in_one_row():
    kleg, wigner = {"th": "KLeg 2 all", "k": "K 0 1"}, {"be": "Wigner 2 all", "ga": "K 0 1", "al": "K -1 0"}
    found = full("1 | q | j_m | q | j_ps", {"r": "sin 2 1 2"} | kleg | wigner)
    close(found, np.kron(np.diag([1, 2]), np.kron(full("1 | j_m | q", kleg), full("1 | j_ps", wigner))))
