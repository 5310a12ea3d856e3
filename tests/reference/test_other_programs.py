"""Public files of other programs give the numbers that those programs printed."""

import itertools
import json
import math

import numpy as np
import pytest

import opsvc
from benchmarks.layout_solvers import contracted
from opsvc.operators.matrices import dense
from tests.formats.polynomials.examples import CM
from tests.support import SHARED, need, warned


def path_of(name):
    path = SHARED / "formats" / name
    need(path.exists(), "the reference data in ../shared")
    return path


def load(name, **options):
    return opsvc.load(path_of(name), **options)


def lowest(operator, count=1):
    return opsvc.levels(operator, count=count).levels * CM


def derivatives(operator):
    """The frequencies, and the full tensors of the third and fourth derivatives, in cm⁻¹."""
    count = len(operator.modes)
    found = {degree: np.zeros((count,) * degree) for degree in (2, 3, 4)}
    for coefficient, term in zip(operator.coefficients, operator.terms):
        powers = {k: int(operator.labels[k][f][2:] or 1) for k, f in term if operator.labels[k][f] != "KE"}
        indices = [k for k, power in powers.items() for _ in range(power)]
        for index in itertools.permutations(indices) if indices else ():
            found[len(index)][index] = coefficient * CM * math.prod(map(math.factorial, powers.values()))
    return found[2].diagonal(), found[3], found[4]


@pytest.mark.parametrize(
    ("name", "zero_point", "shift"),
    [
        ("h2o_g09", 4681.56363, -64.98016),
        ("h2co_g16", 5866.8722, -80.00786),
        ("co2_g16c01", 2430.44763, -4.20284),
        ("co2_g16a03", 2430.44763, -6.91600),  # what its table gives; Gaussian printed −4.49635
    ],
)
def test_gaussians_zero_points_and_second_order_shifts(name, zero_point, shift):
    operator = load(f"gaussian/{name}.log")
    w, cubic, quartic = derivatives(operator)
    sums = w[:, None, None] + w[:, None] + w
    found = (
        np.einsum("iijj", quartic) / 32 - (np.einsum("iik", cubic) ** 2 / w).sum() / 32 - (cubic**2 / sums).sum() / 48
    )
    assert (w.sum() / 2, found) == pytest.approx((zero_point, shift), abs=2e-5)
    assert warned(operator, "symmetry") == (name == "co2_g16a03") and warned(operator, "gradient") == ("co2" in name)
    assert warned(operator, "not those of a linear molecule") == ("co2" in name)  # both have 3a 3a 3a 3b over 60 cm⁻¹


def test_orcas_frequencies_and_anharmonic_constants():
    w, cubic, quartic = derivatives(load("orca-vpt2/h2o_abridged.vpt2"))
    assert w == pytest.approx([1622.825, 3782.328, 3883.276], abs=1e-3)
    found = [
        quartic[i, i, i, i] / 16
        - (cubic[i, i] ** 2 * (8 * w[i] ** 2 - 3 * w**2) / (16 * w * (4 * w[i] ** 2 - w**2))).sum()
        for i in range(3)
    ]
    assert found == pytest.approx([-18.32490, -40.84129, -46.31415], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("gaussian/h2o_g09.log", [4623.66933]),
        ("mop/sindo_h2o.mop", [4685.89169, 4685.89169 + 1579.66587]),
        ("mop/vibsqd_h2o.mop", [4614.24982]),
        ("orca-vpt2/h2o_abridged.vpt2", [4589.62576]),
    ],
)
def test_the_levels_of_water(name, wanted):
    assert lowest(load(name, points=13), len(wanted)) == pytest.approx(wanted, abs=0.01)


def test_vhcis_levels_of_chlorine_dioxide():
    printed = np.loadtxt(path_of("vhci/clo2.freqs.dat"), usecols=0)
    wanted = np.r_[printed[0], printed[0] + printed[1:]]
    assert lowest(load("vhci/clo2.inp", points=15), 20) == pytest.approx(wanted, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "points", "printed", "tolerance"),
    [("vhci/ch3cn.inp", 7, 9837.41, 0.01), ("qcmaquis/PES_Ethylene", 6, 11011.6225, 0.2)],
)
def test_the_zero_points_of_twelve_modes(name, points, printed, tolerance):
    assert lowest(load(name, points=points))[0] == pytest.approx(printed, abs=tolerance)


def test_vhcis_ethylene_is_qcmaquis():
    found = opsvc.compare(load("vhci/c2h4.inp", points=7), load("qcmaquis/PES_Ethylene", points=7))
    assert found.distance < 5e-9


def vscf_energy(operator):
    vectors = [np.eye(mode.size)[0] for mode in operator.modes]
    table, stacks = operator.terms.table(len(vectors)), [np.array(list(map(dense, f))) for f in operator.factors]
    means = np.array([stack[row, 0, 0] for stack, row in zip(stacks, table)])
    for k in list(range(len(vectors))) * 8:
        weights = operator.coefficients * np.delete(means, k, axis=0).prod(axis=0)
        values, states = np.linalg.eigh(np.tensordot(weights, stacks[k][table[k]], 1))
        means[k] = (stacks[k] @ states[:, 0] @ states[:, 0])[table[k]]
    return values[0]


def test_the_vscf_zero_points_of_mavi_and_renormalizer():
    assert vscf_energy(contracted(load("mop/sindo_ethylene.mop"), 9, {})) * CM == pytest.approx(11205.7235, abs=0.01)
    assert vscf_energy(contracted(load("mop/midas_azulene_1mr.mop"), 10, {})) == pytest.approx(
        0.147138809967443, abs=0.01 / CM
    )


def at_geometry(operator, coordinates):
    """The electronic matrix of the potential."""
    total = 0
    for coefficient, term in zip(operator.coefficients, operator.terms):
        labels = {k: operator.labels[k][f] for k, f in term if k < len(coordinates)}
        if "KE" not in labels.values():
            matrix = dense(operator.factors[-1][dict(term).get(len(coordinates), 0)])
            total = total + coefficient * matrix * math.prod(
                coordinates[k] ** int(q[2:] or 1) for k, q in labels.items()
            )
    return total


@pytest.mark.parametrize("folder", ["so2_test", "so2_sharc4"])
def test_sharcs_energies(folder):
    operator = load(f"sharc-lvc/{folder}/LVC.template")
    assert np.linalg.eigvalsh(at_geometry(operator, [0, 0, 0]))[:2] == pytest.approx(
        [-3.8832e-6, 0.1231054096], abs=1e-10
    )
    for step in json.loads(path_of("sharc-lvc/so2_test/expected.json").read_text()):
        matrix = at_geometry(operator, step["q_modes_7_8_9"])
        spin_free = np.r_[np.linalg.eigvalsh(matrix[:4, :4]), np.linalg.eigvalsh(matrix[7:10, 7:10])]
        assert spin_free == pytest.approx(step["sharc_spin_free_S1234_T123"], abs=6e-8)
        # The run left out the highest of the adiabatic singlets.
        kept = np.eye(13)
        kept[:4, :4] = np.linalg.eigh(matrix[:4, :4].real)[1]
        kept = np.delete(kept, 3, axis=1)
        wanted = step["sharc_eigenvalues_with_soc_without_4th_singlet"]
        assert np.linalg.eigvalsh(kept.T @ matrix @ kept) == pytest.approx(wanted, abs=6e-8)


def test_qcmaquis_harmonic_pyrazine(tmp_path):
    lines = path_of("qcmaquis/Pyrazine_VibHam_RedDim.txt").read_text().splitlines(keepends=True)
    (tmp_path / "harmonic").write_text("".join(lines[:20]))
    assert lowest(opsvc.load(tmp_path / "harmonic", points=3))[0] == pytest.approx(-2036.1425, abs=1e-4)
