"""--coriolis, and the dipoles of Gaussian and ORCA."""

import itertools
import re

import numpy as np
import pytest

import opsvc
from opsvc.base.text.source import Source
from opsvc.formats.polynomials.molecule import Molecule, PrintedModes, with_printed_signs
from opsvc.formats.polynomials.polynomial import Polynomial
from tests.formats.polynomials.examples import CM, TEXTS, orca_text, read
from tests.reference.test_other_programs import derivatives, load, lowest, path_of
from tests.servers import Server
from tests.support import close, invoke, warned

AMU, BOHR = 1822.888486, 0.52917721
WATER, FORMALDEHYDE = "gaussian/h2o_g09.log", "gaussian/h2co_g16.log"
PLACES = np.array([[0, 0, 0.1], [0.9, 0.5, 0], [-0.7, 0.7, 0.2], [0.1, -0.4, 1.0]])
MASSES, CHARGES = np.array([14.0, 1, 2, 3]), np.array([-0.6, 0.1, 0.2, 0.3])


def refusal(text, **options):
    with pytest.raises(opsvc.OpsvcError) as caught:
        read(text, points=3, **options)
    return str(caught.value)


def dipole_of(text):
    """The constant, and then each mode's coefficient, as [term, axis]."""
    system = read(text, points=3)
    values = np.zeros((len(system.modes) + 1, 3))
    for name in opsvc.inspect(system).operators[1:]:
        component = read(text, points=3, operator=name)
        for coefficient, term in zip(component.coefficients, component.terms):
            values[term[0][0] + 1 if term else 0, "XYZ".index(name[-1])] = coefficient
    return values


def inertia(places):
    places = places - np.average(places, axis=0, weights=MASSES)
    return sum(mass * (place @ place * np.eye(3) - np.outer(place, place)) for mass, place in zip(MASSES, places))


def orca_with_modes(signs):
    """A file of four point charges without symmetry, its frequencies, and its mass-weighted modes."""
    text = orca_text(PLACES, MASSES)
    hessian = np.reshape([float(row.split()[2]) for row in text.split("12 12\n")[1].splitlines()[:144]], (12, 12))
    roots = np.repeat(np.sqrt(MASSES), 3)
    squares, vectors = np.linalg.eigh(hessian / np.outer(roots, roots) / AMU)
    modes = (vectors[:, 6:] * signs).T.reshape(6, 4, 3)
    text += "# Inertia tensor Derivatives 3N*3x3 in u^1/2*Angs\n"
    for k, step in enumerate(1e-3 * modes / np.sqrt(MASSES)[:, None]):
        change = (inertia(PLACES - step) - inertia(PLACES + step)) / 2e-3
        text += f" {k}\n" + "".join(" {:.9f} {:.9f} {:.9f} \n".format(*row) for row in change)
    text += "\n# Dipole Derivatives[i][j] in (Eh*bohr)^1/2\n12 3\n"
    text += "".join(f" {i} {j} {value:.9f}\n" for (i, j), value in np.ndenumerate(np.kron(CHARGES, np.eye(3)).T))
    return text, np.sqrt(squares[6:]), modes


@pytest.mark.slow
@pytest.mark.parametrize("signs", [(1, 1, 1, 1, 1, 1), (1, -1, -1, 1, -1, 1)])
def test_orcas_terms_and_dipole_follow_the_signs_of_its_modes(signs):
    text, w, modes = orca_with_modes(signs)
    lower = np.diag([1.0], 1)
    q, dq = (
        [np.kron(np.kron(np.eye(2**k), one), np.eye(2 ** (5 - k))) / 2**0.5 for k in range(6)]
        for one in (lower + lower.T, lower - lower.T)
    )
    momenta = sum(
        np.cross(modes[i], modes[j]).sum(axis=0)[:, None, None] * np.sqrt(w[j] / w[i]) * (q[i] @ dq[j])
        for i, j in itertools.permutations(range(6), 2)
    )
    inverse = np.linalg.inv(inertia(PLACES) * AMU / BOHR**2)
    wanted = -np.einsum("ab,aij,bjk->ik", inverse, momenta, momenta) / 2 - np.trace(inverse) / 8 * np.eye(64)
    plain, full = read(text, points=2), read(text, points=2, coriolis=True)
    added = full.to_dense() - plain.to_dense()
    on_grid = np.eye(1)
    for _ in range(6):
        on_grid = np.kron(on_grid, np.array([[1, -1], [1, 1]]) / 2**0.5)
    # On two points dq^2 is not dq*dq, so only the elements that it does not enter are compared.
    changed = np.array([[(row ^ column).bit_count() for column in range(64)] for row in range(64)])
    close((on_grid.T @ added @ on_grid)[changed == 4], wanted[changed == 4], 1e-4)
    slopes = np.einsum("a,kax->kx", CHARGES / np.sqrt(MASSES * AMU), modes) / np.sqrt(w)[:, None]
    close(dipole_of(text)[1:], slopes, 1e-4)


def test_what_an_orca_file_does_not_tell_is_refused():
    text = orca_with_modes(1)[0]
    assert "no block '# Inertia" in refusal(TEXTS["orca"], coriolis=True)
    assert "no block '# Dipole" in refusal(TEXTS["orca"], operator="DMX")
    assert "cannot be matched" in refusal(re.sub(r"(?m)^( 2\n) \S+", r"\1 9.0", text), coriolis=True)
    assert "for each mode" in refusal(text.replace("\n 5\n", "\n 6\n"), coriolis=True)
    assert "rows in order" in refusal(text.rpartition(" 11 2")[0], operator="DMX")
    assert "no operator 'DMW'" in refusal(text, operator="DMW")


def test_a_sign_that_matters_and_is_not_told_is_refused():
    """A planar molecule's mode out of the plane leaves the inertia alone; these constants depend on its sign."""
    molecule = Molecule(MASSES, PLACES * [1, 1, 0], np.diag(np.arange(1.0, 13)))
    squares, vectors = molecule.normal_modes()
    field = Polynomial([f"Q{k}" for k in range(1, 7)])
    for mode, square in enumerate(squares, 1):
        field.add_oscillator(mode, square**0.5, 1)
    printed = PrintedModes(Source("x", "x", "line").last_place(), [np.eye(3)], molecule.inertia_derivatives(vectors))
    with_printed_signs(molecule, vectors, printed, field)
    for mode in range(1, 7):
        field.add(1e-4, (mode,) * 3, 1)
    with pytest.raises(opsvc.InputError, match="does not tell the sign"):
        with_printed_signs(molecule, vectors, printed, field)


@pytest.mark.parametrize("name", sorted(set(TEXTS) - {"gaussian", "orca"}))
def test_other_formats_refuse_the_option(name):
    assert "coriolis cannot apply" in refusal(TEXTS[name], coriolis=True)


def test_a_log_without_the_data_is_refused():
    assert "lacks the table CORIOLIS" in refusal(TEXTS["gaussian"], coriolis=True)
    assert "lacks the archive entry" in refusal(TEXTS["gaussian"], operator="DMZ")


@pytest.mark.parametrize(
    ("name", "old", "new", "options", "words"),
    [
        ("gaussian/co2_g16c01.log", "", "", {"coriolis": True}, "linear molecule"),
        ("gaussian/co2_g16c01.log", "", "", {"operator": "DMZ"}, "linear molecule"),
        (WATER, "", "", {"operator": "DMY"}, "DMY is zero"),
        (WATER, "     y   2  1      -0.00960\n", "", {"coriolis": True}, "as it counts"),
        (WATER, "Ce=   9.3620407", "Ce=   9.4620407", {"coriolis": True}, "do not give this matrix"),
        (WATER, "y   2  1      -0.00960", "y   2  1       0.00960", {"operator": "DMX"}, "cannot be matched"),
        (FORMALDEHYDE, "4             0.52115", "4            -0.52115", {"coriolis": True}, "cannot be matched"),
        (FORMALDEHYDE, "NImag=0", "", {"coriolis": True}, "lacks the Hessian"),
        (WATER, "mass  15.99491", "mass  17.99916", {"operator": "DMX"}, "does not give the frequencies"),
    ],
)
def test_what_does_not_fit_in_a_log_is_refused(name, old, new, options, words):
    assert words in refusal(path_of(name).read_text().replace(old, new), **options)


def test_the_axes_of_zeta_come_from_the_x_matrix():
    text = path_of(WATER).read_text()
    renamed = re.sub(r"(?m)^     y(   \d  1 )", r"     z\1", text)
    assert renamed != text
    close(*(read(each, points=4, coriolis=True).to_dense() for each in (text, renamed)))


@pytest.mark.parametrize(("name", "size"), [(WATER, "-10.6 cm⁻¹"), (FORMALDEHYDE, "-0.871 cm⁻¹")])
def test_the_warning_gives_gaussians_shift_of_the_zero_point(name, size):
    assert warned(load(name), "left out", size, "--coriolis")
    assert not warned(load(name, coriolis=True), "left out")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "places", "wanted"),
    [(WATER, [1, 3, 4], [4613.13, 1563.68, 3662.08, 3790.00]), (FORMALDEHYDE, [1, 2], [5786.01, 1161.22, 1226.94])],
)
def test_the_levels_are_those_of_an_independent_vci(name, places, wanted):
    """That took formaldehyde's ζ with the signs of the table's order, which lowers its ν₆ by 0.03 cm⁻¹."""
    levels = lowest(load(name, coriolis=True), places[-1] + 1)
    assert [levels[0], *(levels[places] - levels[0])] == pytest.approx(wanted, abs=0.05)


@pytest.mark.parametrize(
    ("name", "printed"),
    [(WATER, [67.0203, 4.1428, 67.4561]), (FORMALDEHYDE, [69.2972, 63.7924, 11.1216, 7.0200, 95.2415, 9.6925])],
)
def test_the_dipoles_give_gaussians_harmonic_intensities(name, printed):
    text = path_of(name).read_text()
    frequencies = derivatives(load(name))[0]
    intensities = 974.88 * (dipole_of(text)[1:] ** 2).sum(axis=1) * frequencies / CM * AMU
    assert intensities == pytest.approx(printed, rel=1e-3)


def test_the_dipoles_signs_are_those_of_gaussians_transition_moments():
    """The log prints these about other axes, in which its dipole is −2.4114 D along z."""
    values = dipole_of(path_of(FORMALDEHYDE).read_text())
    assert values[0] == pytest.approx([0, 0, 0.9487363])
    assert -values[1:4, 2] / 2**0.5 == pytest.approx([0.0376, -0.0488, -0.0197], abs=0.004)
    assert values[6, 0] / values[5, 0] == pytest.approx(0.0226 / -0.0487, rel=0.15)


def test_the_terms_are_written_and_read_back(tmp_path):
    assert not invoke("convert", path_of(WATER), "--coriolis", "--points", 6, "-o", tmp_path / "h.op").returncode
    matrix = load(WATER, coriolis=True, points=6).to_dense()
    close(opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp").to_dense(), matrix)
    close(matrix, matrix.T.conj())


def test_orcas_water_has_the_terms_of_gaussians():
    """The reference file is abridged; the derivatives of the inertia tensor are ORCA's, rounded."""
    text = path_of("orca-vpt2/h2o_abridged.vpt2").read_text()
    assert "no block '# Inertia" in refusal(text, coriolis=True)
    assert warned(read(text), "left out", "zero point by about -10.")
    matrices = np.diag([1.280, -1.255, 0.025]), np.diag([0.905, 1.773, 2.679]), np.diag([-1.271, 0], 1)
    text += "\n# Inertia tensor Derivatives 3N*3x3 in u^1/2*Angs\n"
    for k, matrix in enumerate(matrices):
        text += f" {k}\n" + "".join(" {:.3f} {:.3f} {:.3f}\n".format(*row) for row in matrix + np.triu(matrix, 1).T)
    plain, full = (np.linalg.eigvalsh(read(text, points=6, coriolis=each).to_dense())[:2] for each in (False, True))
    assert (full - plain) * CM == pytest.approx([4613.13 - 4623.67, 4613.13 + 1563.68 - 4623.67 - 1550.24], abs=0.5)


@pytest.mark.slow
def test_the_options_reach_a_server(tmp_path):
    with Server(tmp_path) as server, opsvc.Client(server.url) as client:
        for options in ({"coriolis": True}, {"operator": "DMZ"}):
            remote = client.load(path_of(WATER), points=4, **options)
            close(remote.to_dense(), load(WATER, points=4, **options).to_dense())


def test_a_written_op_has_the_dipoles_as_named_operators(tmp_path):
    opsvc.save(opsvc.load(path_of(WATER), points=4), tmp_path / "h.op")
    for name in ("DMX", "DMZ"):
        written = opsvc.load(tmp_path / "h.op", inp=tmp_path / "h.basis.inp", operator=name)
        close(written.to_dense(), opsvc.load(path_of(WATER), points=4, operator=name).to_dense())
