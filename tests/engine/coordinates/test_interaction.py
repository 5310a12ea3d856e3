"""The interaction SMI, against dense matrices and the dense propagator."""

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.linalg import expm

import opsvc
from opsvc.base.notes import Notes
from opsvc.engine import information
from tests import dense
from tests.support import invoke, op_text, read, warned

OSCILLATORS = "".join(f"{0.1 * k} |{k} KE\n{0.05 * k} |{k} q^2\n" for k in (1, 2, 3, 4))


def interaction(matrix, sizes, densities=None):
    """H less its means over all modes but one, plus the whole mean d − 1 times."""
    densities = densities or [np.eye(size) / size for size in sizes]

    def mean_but(kept):
        values = dense.tensor(matrix, sizes)
        for k in reversed(range(len(sizes))):
            values = values if k == kept else np.tensordot(values, densities[k].T.ravel(), (k, 0))
        return values

    parts = [(-1, {k: mean_but(k).reshape(size, size)}) for k, size in enumerate(sizes)]
    return matrix + dense.whole(sizes, [*parts, ((len(sizes) - 1) * mean_but(None), {})])


@pytest.mark.parametrize("route", ["sparse", "gram", "mpo", "natural"])
@settings(max_examples=20)
@given(case=dense.cases())
def test_each_route_agrees_with_a_dense_calculation(route, case, rough_level_error):
    operator, matrix, sizes = case
    if route in ("mpo", "natural"):
        operator = opsvc.to_mpo(operator) if route == "mpo" else opsvc.compress(operator, eps=0.02)
        matrix, route = operator.to_dense(), "auto"
    found = information.smi(operator, information.SmiSettings(of="interaction", dt=0.3, route=route), Notes())
    wanted = np.eye(len(matrix)) - 0.3j * interaction(matrix, sizes)
    assert found.rms == pytest.approx(np.linalg.norm(wanted) / len(matrix) ** 0.5, rel=1e-11)
    np.testing.assert_allclose(found.smi, dense.smi(wanted, sizes), atol=1e-10, rtol=0)


@pytest.mark.parametrize("weight", [1, 0.3])
def test_modes_that_nothing_couples_have_none(weight):
    sop = read(op_text(OSCILLATORS + "0.02 |3 q^2 |4 q", "a b c d"), points=9)
    found = opsvc.smi(sop, of="interaction", weight=weight)
    assert found.smi[:2].max() < 1e-15 < 1e-6 < found.smi[2, 3]
    alone = opsvc.smi(read(op_text(OSCILLATORS, "a b c d"), points=9), of="interaction", weight=weight)
    assert alone.smi.max() < 1e-15
    assert warned(alone, "limit of resolution") and not warned(found, "limit of resolution")


def test_weights_take_the_means_in_the_reference_states():
    sop = read(op_text(OSCILLATORS + "0.02 |1 q^2 |2 q^2", "a b c d"), points=15)
    weights, q_squared = 0.2 ** np.arange(15), np.diag(sop.modes[0].grid ** 2)
    states = np.linalg.eigh(read(op_text("1 | KE\n0.5 | q^2"), points=15).to_dense())[1]
    density = states * (weights / weights.sum()) @ states.T
    variance = np.trace(density @ q_squared @ q_squared) - np.trace(density @ q_squared) ** 2
    share = (0.1 * 0.02 * variance) ** 2 / (1 + (0.1 * 0.02 * variance) ** 2)  # V is one product of traceless factors
    found = opsvc.smi(sop, of="interaction", weight=0.2)
    assert found.smi[0, 1] == pytest.approx(dense.entropy([share, 1 - share]), rel=1e-8)


def test_it_tends_to_the_smi_of_the_propagator():
    sop = read(op_text(OSCILLATORS + "0.05 |1 q |2 q^2\n0.03 |2 q |3 q |4 q^2", "a b c d"), points=3)
    errors = []
    for dt in (1, 0.1, 0.01):
        wanted = dense.smi(expm(-1j * dt * sop.to_dense()), [3] * 4)
        errors.append(abs(opsvc.smi(sop, of="interaction", dt=dt).smi - wanted).max() / wanted.max())
    assert errors[2] < errors[1] / 30 < errors[0] / 900


def test_a_saved_smi_is_drawn_again(tmp_path):
    result = opsvc.smi(read(op_text(OSCILLATORS + "0.02 |3 q |4 q", "a b c d"), points=3), of="interaction")
    opsvc.save(result, tmp_path / "saved.json")
    opsvc.plot(result, tmp_path / "wanted.svg", omit=["a"])
    assert invoke("smi", "saved.json", "--plot", "found.svg", "--omit", "a", cwd=tmp_path).returncode == 0
    assert (tmp_path / "found.svg").read_text() == (tmp_path / "wanted.svg").read_text()
    assert (
        "cannot apply to a saved" in invoke("smi", "saved.json", "--plot", "x.svg", "--eps", 0.1, cwd=tmp_path).stderr
    )
