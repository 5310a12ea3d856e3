"""Each solver against dense matrices and analytic values."""

import itertools

import numpy as np
import pytest

import opsvc
from opsvc.base import limits
from opsvc.base.notes import WAVENUMBERS
from opsvc.base.threads import serial_blas
from opsvc.engine.levels import CONVERGED, choice, doubts, whole
from opsvc.engine.levels.landscape import Landscape
from opsvc.tasks.levels import LEVELS

pytestmark = pytest.mark.filterwarnings("ignore::opsvc.OpsvcWarning")


def loaded(folder, modes, rows, points=7):
    (folder / "h.op").write_text(
        "\n".join(
            ["HAMILTONIAN-SECTION", "modes | " + " | ".join(modes), *rows, "end-hamiltonian-section", "end-operator"]
        )
    )
    return opsvc.load(folder / "h.op", points=points)


def oscillators(*frequencies):
    return [row for k, w in enumerate(frequencies, 1) for row in (f"{w} |{k} KE", f"{w / 2} |{k} q^2")]


def solved(method, operator, count):
    solver = {"dense": choice.DENSE, "vci": choice.VCI, "dmrg": choice.DMRG}.get(method, choice.DAVIDSON)
    with serial_blas(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(whole, "_quickest_form", lambda landscape: landscape.mpo if method == "cores" else operator)
        landscape = Landscape(operator, count)
        return doubts.judge(landscape, solver.solve(landscape, choice.allowed_cost(1)))


def check(method, operator, exact):
    judged, tolerance = solved(method, operator, len(exact)), CONVERGED if method in ("dmrg", "vci") else 1e-9
    assert judged.solution.levels == pytest.approx(exact, abs=tolerance, rel=0)
    assert judged.convergence.max() <= tolerance and not judged.edge_modes


METHODS = ["dense", "terms", "cores", "dmrg"]
MODELS = {
    "degenerate": ("abc", [*oscillators(0.004, 0.004, 0.009), "3e-4 |1 q^2 |3 q", "3e-4 |2 q^2 |3 q", "-76.4 |1 1"]),
    "complex": ("abc", [*oscillators(0.004, 0.005, 0.007), "4e-4 |1 q |2 p", "3e-4 |2 q |3 q", "2e-4 |1 q |2 q"]),
    "uncoupled surfaces": (
        ["a", "b", "el"],
        [*oscillators(0.004, 0.005), "0.0052 |3 S2&2", "0.004 |1 q |3 S2&2", "-0.003 |1 q |3 S1&1", "2e-4 |1 q |2 q"],
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
def test_levels_equal_those_of_the_dense_matrix(tmp_path, method, model):
    operator = loaded(tmp_path, *MODELS[model], points=15 if "surfaces" in model else 7)
    check(method, operator, np.linalg.eigvalsh(operator.to_dense())[:6])


@pytest.mark.parametrize("model", ["degenerate", "complex"])
def test_vci_gives_the_levels_of_one_well(tmp_path, model):
    operator = loaded(tmp_path, *MODELS[model], points=11)
    check("vci", operator, np.linalg.eigvalsh(operator.to_dense())[:6])


def test_vci_is_not_content_before_it_reaches_a_coupling_of_many_modes(tmp_path):
    """Up to four quanta nothing changes at all."""
    operator = loaded(tmp_path, "abcde", [*oscillators(*[0.005] * 5), "6e-4 |1 q |2 q |3 q |4 q |5 q"], points=4)
    exact = np.linalg.eigvalsh(operator.to_dense())[:1]
    assert exact[0] < 0.0125 - CONVERGED / 2
    assert solved("vci", operator, 1).solution.levels == pytest.approx(exact, abs=CONVERGED / 20, rel=0)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_spin_ring_has_its_multiplets(method):
    modes = [opsvc.Mode(f"s{k}", 2) for k in range(8)]
    spins = [np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.array([1, -1])]
    ring = opsvc.SOP.from_products(modes, [(1e-3, {f"s{k}": s, f"s{(k + 1) % 8}": s}) for k in range(8) for s in spins])
    check(method, ring, np.linalg.eigvalsh(ring.to_dense())[:5])


def walled(tmp_path, wall_modes):
    smooth = loaded(tmp_path, "abc", [*oscillators(0.004, 0.005, 0.007), "4e-4 |1 q |2 q", "3e-4 |2 q |3 q"])
    step = (np.arange(7) >= 5).astype(float)
    rows = [
        (c, {"abc"[k]: smooth.factors[k][f] for k, f in term}) for c, term in zip(smooth.coefficients, smooth.terms)
    ]
    wall = (1e20, dict.fromkeys(wall_modes, step))
    inside = opsvc.SOP.from_products(smooth.modes, [wall]).to_dense().diagonal() == 0
    exact = np.linalg.eigvalsh(smooth.to_dense()[np.ix_(inside, inside)])[:4]
    return opsvc.SOP.from_products(smooth.modes, [*rows, wall]), exact


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("wall_modes", ["b", "ab"])
def test_a_wall_costs_no_digits(tmp_path, method, wall_modes):
    if (method, wall_modes) == ("dmrg", "ab"):
        with pytest.raises(opsvc.LimitError, match="depend on several modes"):
            solved(method, walled(tmp_path, wall_modes)[0], 4)
    else:
        check(method, *walled(tmp_path, wall_modes))


def coupled_chain(tmp_path, size):
    frequencies, coupling = np.linspace(0.004, 0.008, size), 8e-4
    rows = [*oscillators(*frequencies), *(f"{coupling} |{k} q |{k + 1} q" for k in range(1, size))]
    potential = np.diag(frequencies) + coupling * (np.eye(size, k=1) + np.eye(size, k=-1))
    normal = np.sqrt(np.linalg.eigvalsh(potential * np.sqrt(np.outer(frequencies, frequencies))))
    return loaded(tmp_path, [f"q{k}" for k in range(size)], rows, 15), normal.sum() / 2 + np.r_[0, normal[:2]]


def test_a_large_space_gives_the_normal_modes(tmp_path):
    operator, exact = coupled_chain(tmp_path, 8)
    found = opsvc.levels(operator, count=3)
    assert "whole space" not in found.method and found.warnings == operator.warnings
    assert found.levels == pytest.approx(exact, abs=0.01 / WAVENUMBERS, rel=0)


@pytest.mark.slow
def test_work_that_is_cut_short_is_called_unconverged_and_more_effort_mends_it(tmp_path):
    rows = [f"-8e-4 |{a} q |{b} q" for a, b in itertools.combinations(range(1, 9), 2)]
    operator = loaded(tmp_path, "abcdefgh", oscillators(*[0.0075] * 8) + rows, 21)
    hasty, thorough = (opsvc.levels(operator, count=2, effort=effort) for effort in (1e-4, 1))
    assert hasty.convergence.max() > CONVERGED
    assert "not converged" in hasty.warnings[-1] and "--effort" in hasty.warnings[-1]
    assert "NO" in [row[4] for row in list(LEVELS.summary(hasty))[1].rows]
    soft, stiff = 0.0075 * np.sqrt([1 - 7 * 8 / 75, 1 + 8 / 75])
    assert thorough.levels == pytest.approx((soft + 7 * stiff) / 2 + np.r_[0, soft], abs=CONVERGED, rel=0)


def test_work_beyond_the_budget_is_refused(tmp_path):
    operator = coupled_chain(tmp_path, 8)[0]
    with limits.within(limits.Cost(0.04, 1e9)), pytest.raises(opsvc.LimitError, match="would take"):
        opsvc.levels(operator)


def test_a_hole_is_named(tmp_path):
    found = opsvc.levels(loaded(tmp_path, "ab", [*oscillators(0.004, 0.005), "1e-3 |2 q^3"], 15), count=2)
    assert found.edge_modes == ("b",)
    assert any("hole" in text for text in found.warnings) and "hole" in list(LEVELS.summary(found))[1].rows[0][4]


def test_a_hole_in_a_large_space_is_named(tmp_path):
    found = opsvc.levels(
        loaded(tmp_path, "abcdef", [*oscillators(*[0.005] * 6), "3e-4 |2 q^2 |3 q", "-2e-5 |2 q^2 |4 q^4"], 21), count=1
    )
    assert found.levels == pytest.approx([0.015], abs=1e-4) and not found.in_hole[0]
    assert any("hole" in text for text in found.warnings)


@pytest.mark.parametrize("form", [lambda sop: sop, opsvc.to_mpo])
@pytest.mark.parametrize("wall", [0, 1e20])
def test_an_absorber_is_refused(form, wall):
    rows = [(0.01, {"x": np.ones((4, 4))}), (-1e-3j, {"x": [0, 0, 1, 0]}), (wall, {"x": [0, 0, 0, 1]})]
    with pytest.raises(opsvc.InputError, match="not Hermitian"):
        opsvc.levels(form(opsvc.SOP.from_products([opsvc.Mode("x", 4)], rows)))


def test_a_small_space_gives_all_that_it_has():
    found = opsvc.levels(opsvc.SOP.from_products([opsvc.Mode("x", 2)], [(1, {"x": [[0, 1], [1, 0]]})]))
    assert found.levels == pytest.approx([-1, 1]) and "only 2 levels" in found.warnings[0]


@pytest.mark.parametrize("form", [opsvc.to_mpo, lambda sop: opsvc.compress(sop, eps=0, traceless=True)])
def test_every_form_gives_the_oscillator_levels_and_a_document(tmp_path, form):
    found = opsvc.levels(form(loaded(tmp_path, "abc", oscillators(0.004, 0.004, 0.007), 13)), count=4)
    assert "Davidson" in found.method
    assert found.levels == pytest.approx([0.0075, 0.0115, 0.0115, 0.0145], abs=1e-11)
    opsvc.save(found, tmp_path / "levels.json")
    again = opsvc.load(tmp_path / "levels.json")
    assert np.array_equal(again.levels, found.levels) and again.method == found.method
    assert list(LEVELS.summary(again))[1].rows[3] == (3, "3182.382", "1536.322", "< 0.001", "yes", "1.00", "c(1)")
    assert (again.assignments, again.in_hole, again.sizes) == (found.assignments, (False,) * 4, (13, 13, 13))
