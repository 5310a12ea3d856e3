import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import opsvc
from opsvc.base import limits
from opsvc.base.notes import Notes
from opsvc.engine import information
from opsvc.engine.coordinates.representation import represent
from opsvc.engine.coordinates.truncation import Norm
from opsvc.engine.reducing.driver import compress
from opsvc.engine.srdm import choice, sparse_route
from opsvc.operators import keys
from tests import dense
from tests.support import SAMPLES, close, op_text, read, warned

ROUTES = ["sparse", "gram", "mpo"]


def smi_by(route, operator, **question):
    if route == "mpo":
        operator, route = opsvc.to_mpo(operator), "auto"
    return information.smi(operator, information.SmiSettings(route=route, **question), Notes())


@pytest.mark.parametrize("route", ROUTES)
@given(case=dense.cases(), of=st.sampled_from(["hamiltonian", "propagator"]), traceless=st.booleans())
def test_each_route_agrees_with_a_dense_calculation(route, case, of, traceless):
    sop, matrix, sizes = case
    one = np.eye(len(matrix))
    bare = matrix - traceless * np.trace(matrix) / len(matrix) * one
    assume(np.linalg.norm(bare) > 1e-2 * np.linalg.norm(matrix))
    wanted = bare if of == "hamiltonian" else one - 0.3j * bare
    found = smi_by(route, sop, of=of, dt=0.3, traceless=traceless)
    assert found.rms == pytest.approx(np.linalg.norm(wanted) / len(matrix) ** 0.5, rel=1e-11)
    for k, values in enumerate(found.spectra):
        reference = dense.spectrum(dense.tensor(wanted, sizes), k)
        np.testing.assert_allclose(dense.padded(values, 9), dense.padded(reference, 9), atol=1e-11, rtol=0)
    np.testing.assert_allclose(found.smi, dense.smi(wanted, sizes), atol=1e-10, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["sparse", "gram"])
@pytest.mark.usefixtures("rough_level_error")
@given(case=dense.cases(), of=st.sampled_from(["hamiltonian", "propagator"]), traceless=st.booleans())
def test_eps_acts_on_h_before_the_propagator_is_formed(route, case, of, traceless):
    sop, matrix, sizes = case
    one = np.eye(len(matrix))
    assume(np.linalg.norm(matrix - np.trace(matrix) / len(matrix) * one) > 1e-2 * np.linalg.norm(matrix))
    natural = opsvc.compress(sop, eps=0.05, traceless=traceless)
    cut = natural.to_dense() - natural.shift * one
    wanted = dense.smi(cut if of == "hamiltonian" else one - 0.3j * cut, sizes)
    np.testing.assert_allclose(smi_by(route, sop, of=of, dt=0.3, eps=0.05, traceless=traceless).smi, wanted, atol=1e-9)
    stored = natural.to_dense()
    wanted = dense.smi(stored if of == "hamiltonian" else one - 0.3j * stored, sizes)
    np.testing.assert_allclose(smi_by(route, natural, of=of, dt=0.3).smi, wanted, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES)
@given(case=dense.cases(), data=st.data())
def test_srdms_are_in_the_basis_of_the_nspos(route, case, data):
    sop, matrix, sizes = case
    assume(len(sizes) > 1)
    pair = data.draw(st.permutations(range(len(sizes))))[:2]
    operator, name = (opsvc.to_mpo(sop), "auto") if route == "mpo" else (sop, route)
    natural = compress(operator, 0.0, None, Norm(), Notes(), name)
    nspos = natural.operators if route == "mpo" else natural.nspos
    bases = [np.array([dense.square(one).ravel() for one in nspos[k]]) / sizes[k] ** 0.5 for k in pair]
    coordinates = np.kron(*bases).conj() @ dense.unfolded(dense.tensor(matrix, sizes), *pair)
    found = information.srdm(represent(operator, 1.0, Notes()), pair, False, name)
    np.testing.assert_allclose(found, coordinates @ coordinates.conj().T, atol=1e-11)


def test_srdm_takes_names_and_refuses_others():
    sop = opsvc.load(SAMPLES / "pyrazine4.op")
    single, pair = opsvc.srdm(sop, "el"), opsvc.srdm(sop, "el", 0)
    np.testing.assert_allclose(np.einsum("ijkj->ik", pair.reshape(3, 3, 3, 3)), single, atol=1e-14)
    for modes in (["e1"], [], ["el", "el"], [0, 1, 2], [7]):
        with pytest.raises(opsvc.InputError):
            opsvc.srdm(sop, *modes)


@pytest.mark.parametrize("route", ["sparse", "gram"])
@pytest.mark.parametrize("of", ["hamiltonian", "propagator"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_smaller_side_of_a_large_pair_gives_the_same(route, of, is_complex, monkeypatch):
    monkeypatch.setattr(sparse_route, "_LARGE_DIMENSION", 10)
    sop, matrix, sizes = dense.random_case(5, 4, 9, is_complex, sizes=[3, 4, 4, 2])
    wanted = matrix if of == "hamiltonian" else np.eye(len(matrix)) - 0.1j * matrix
    np.testing.assert_allclose(smi_by(route, sop, of=of).smi, dense.smi(wanted, sizes), atol=1e-11)


def test_many_sparse_states_agree_with_a_dense_calculation():
    random = np.random.default_rng(1)
    rows = [
        f"{random.normal():.6f} |1 {'SZ'[f % 2]}{f}&{i} |{2 + (f * i) % 3} q"
        for f in range(1, 21)
        for i in range(1, 21)
        if (f + 3 * i) % 4 == 0
    ]
    sop = read(op_text("\n".join([*rows, "1 |1 S1&2", "1 |1 Z1&2", "1 |1 Z2&1 |2 dq"]), "el a b c"), points=2)
    np.testing.assert_allclose(opsvc.smi(sop).smi, dense.smi(sop.to_dense(), [20, 2, 2, 2]), atol=1e-12)


@pytest.mark.parametrize("route", ["sparse", "gram"])
def test_corrected_subtracts_the_uncorrelated_part_and_is_not_clipped(route):
    alone = "1 |1 KE\n0.5 |1 q^2\n2 |2 KE\n1 |2 q^2 |4 S1&1\n0.7 |3 q^2\n3 |4 S2&2\n0.4 |1 q |2 q^0"
    coupled = "0.3 |1 q |4 S1&2\n90 |4 S1&2\n0.5 |1 q |2 q\n4 |2 q |3 q |4 S1&1"
    sop, bare = (read(op_text(rows, "a b c el"), points=3) for rows in (f"{alone}\n{coupled}", alone))
    first, second = (dense.smi(np.eye(54) - 0.1j * op.to_dense(), [3, 3, 3, 2]) for op in (sop, bare))
    found = smi_by(route, sop, of="corrected").smi
    np.testing.assert_allclose(found, first - second, atol=1e-12)
    assert found.min() < -1e-6
    assert not smi_by(route, bare, of="corrected").smi.any()


def test_corrected_of_an_operator_without_uncorrelated_terms_is_the_propagators():
    sop = read(op_text("1 |1 q |2 q\n1 |3 q |4 q", "a b c d"), points=3)
    close(opsvc.smi(sop, of="corrected").smi, opsvc.smi(sop, of="propagator").smi)


@pytest.mark.parametrize("make", [opsvc.compress, opsvc.to_mpo])
def test_corrected_needs_the_original_terms(make):
    with pytest.raises(opsvc.InputError, match="H_uncorr"):
        opsvc.smi(make(opsvc.load(SAMPLES / "pyrazine4.op")), of="corrected")


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("rows", ["0.0 |1 q", "1 |1 q |2 q\n-1 |1 q |2 q", "1 |1 sin^2 |2 q\n1 |1 cos^2 |2 q\n-1 |2 q"])
def test_a_zero_operator_is_an_error(route, rows):
    with pytest.raises(opsvc.InputError, match="zero"):
        smi_by(route, read(op_text(rows, "x y")))


@pytest.mark.parametrize("route", ["sparse", "gram"])
def test_traceless_removes_a_large_constant_without_loss(route):
    rows = "0.01 |1 q |2 q\n0.02 |2 q |3 q^2\n0.01 |3 q |4 S1&2"
    small, large = (read(op_text(rows + more, "a b c el")) for more in ("", "\n-2650.5 |4 S1&1\n-2650.5 |4 S2&2"))
    close(smi_by(route, large, traceless=True).smi, smi_by(route, small, traceless=True).smi, 1e-9)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_size_of_the_coefficients_does_not_matter(scale):
    sop = opsvc.load(SAMPLES / "henon-heiles.op")
    scaled = opsvc.SOP(sop.modes, sop.factors, sop.coefficients * scale, sop.terms)
    for route in ROUTES:
        found = smi_by(route, scaled)
        close(found.smi, opsvc.smi(sop).smi, 1e-11)
        assert found.rms == pytest.approx(scale * opsvc.smi(sop).rms)


def test_a_thousand_modes_give_the_analytic_values():
    """For Σ_k q_k, a mode has the spectrum (1 − 1/d, 1/d) and a pair (1 − 2/d, 2/d)."""
    d = 1000
    sop = read(op_text("\n".join(f"1 |{k} q" for k in range(1, d + 1)), " ".join(f"m{k}" for k in range(d))))
    found = opsvc.smi(sop)
    wanted = dense.entropy([1 - 1 / d, 1 / d]) - dense.entropy([1 - 2 / d, 2 / d]) / 2
    np.testing.assert_allclose(found.smi, wanted * (1 - np.eye(d)), atol=1e-13)
    assert found.rms == pytest.approx((10 * d) ** 0.5) == opsvc.to_mpo(sop).rms


def test_terms_that_cancel_on_the_gram_route_are_reported():
    q = np.linspace(-1, 1, 5)
    sop = dense.built([5, 5], [(1, {0: np.exp(1e-4 * q), 1: q}), (-1, {0: np.exp(-1e-4 * q), 1: q})])
    notes = Notes()
    information.smi(sop, information.SmiSettings(route="gram"), notes)
    assert "cancel" in notes.texts()[0]
    assert not warned(opsvc.compress(sop), "cancel")


def test_the_route_follows_the_cost():
    random = np.random.default_rng(0)
    long_terms = dense.built([6] * 12, [(1, {k: random.normal(size=6) for k in range(12)}) for _ in range(30)])
    pairs = [(1.0, {a: np.arange(3.0), b: np.arange(3.0)}) for a in range(40) for b in range(a)]
    for sop, name in ((long_terms, "gram"), (dense.built([3] * 40, pairs), "sparse")):
        assert choice.route_for(represent(sop, 1.0, Notes()).form, pairs=True).name == name


def test_work_past_the_budget_is_refused_with_its_cost():
    sop = opsvc.load(SAMPLES / "pyrazine24.op")
    with (
        limits.within(limits.Cost(1e-4, 1e9)),
        pytest.raises(opsvc.LimitError, match=r"estimated .* s and .* GB(.|\n)*reduce"),
    ):
        opsvc.smi(sop)


def test_the_number_of_threads_does_not_change_a_result(monkeypatch):
    sop = opsvc.load(SAMPLES / "pyrazine24.op")
    monkeypatch.setattr("opsvc.base.threads._WORTH_THREADS", 0)
    results = []
    for count in "13":
        monkeypatch.setenv("OPSVC_THREADS", count)
        results.append([smi_by(route, sop).smi.tobytes() for route in ROUTES])
    assert results[0] == results[1]


def test_a_collision_in_the_sorted_half_of_the_keys_is_resolved(monkeypatch):
    random = keys._random
    monkeypatch.setattr(keys, "_random", lambda count: random(count) & np.array([[3], [2**64 - 1]], dtype=np.uint64))
    sop, matrix, sizes = dense.random_case(3, 5, 14, True)
    np.testing.assert_allclose(smi_by("sparse", sop).smi, dense.smi(matrix, sizes), atol=1e-11)
